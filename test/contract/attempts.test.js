// An introspection that is sent again with its attempt id.
import { randomUUID } from "node:crypto";
import { expect, inject, test } from "vitest";
import { times } from "../support/deployment.js";
import { cleanupAfterEach, deploy, enrol } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const REPLAY = { active: false, replayed: true };

async function setUp() {
  const server = await deploy(cleanup);
  const parties = await enrol(server);
  const ask = (token, attempt, node = server) =>
    node.introspect(parties.rs1, token, { explain: "replayed", ...(attempt && { attempt }) });
  const askMany = (tokens, attempts) =>
    server.call("/introspect/batch", { as: parties.rs1, json: { tokens, attempts } });
  return { server, ...parties, ask, askMany };
}

test("the same id gets the same verdict on any node, and any other id or none is a replay", async () => {
  const { server, client, send, ask } = await setUp();
  const [token, id, other] = [send(), randomUUID(), await server.another()];
  const first = await ask(token, id);
  expect([first.active, await ask(token, id, other)]).toEqual([true, first]);
  const { items } = (await server.admin(`/admin/audit?possessor=${client.uri}`)).body;
  expect(items).toHaveLength(inject("stores")?.spent ? 2 : 1);
  expect([await ask(token, randomUUID()), await ask(token)]).toEqual([{ ...REPLAY, conclusive: true }, REPLAY]);
});

test("a hand-over that was spent without an id is refused to all, and that is not conclusive", async () => {
  const { send, ask } = await setUp();
  const token = send();
  expect([(await ask(token)).active, await ask(token), await ask(token, randomUUID())]).toEqual([true, REPLAY, REPLAY]);
});

test("a repeat passes the other checks anew, and its own earlier sending is no replay", async () => {
  const { server, client, send, ask } = await setUp();
  const [revoked, expiring, id] = [send(), send(), randomUUID()];
  for (const token of [revoked, expiring]) expect((await ask(token, id)).active).toBe(true);
  await server.expecting(200, "/revoke", { as: client, form: { token: revoked } });
  expect(await ask(revoked, id)).toEqual({ active: false, conclusive: true });
  expect(await ask(revoked, randomUUID())).toEqual({ ...REPLAY, conclusive: true });
  server.advance(3600);
  expect((await ask(expiring, id)).active).toBe(false);
});

test("of attempts that race on two nodes, one wins, and every sending of it is accepted", async () => {
  const { server, send, ask } = await setUp();
  const nodes = [server, await server.another()];
  await times(20, async () => {
    const [token, ids] = [send(), [randomUUID(), randomUUID(), randomUUID()]];
    const verdicts = await times(3, (at) => times(2, async (node) => (await ask(token, ids[at], nodes[node])).active));
    expect(verdicts.map(String).sort()).toEqual(["false,false", "false,false", "true,true"]);
  });
});

test("a batch has an id for each token, which holds in another batch and alone", async () => {
  const { send, ask, askMany } = await setUp();
  const [one, two, ids] = [send(), send(), [randomUUID(), randomUUID(), randomUUID()]];
  const activeIn = async (...batch) => (await askMany(...batch)).body.results.map(({ active }) => active);
  expect(await activeIn([one, one, two], ids)).toEqual([true, false, true]);
  expect(await activeIn([two, one, one], ids.toReversed())).toEqual([true, false, true]);
  expect((await ask(two, ids[2])).active).toBe(true);
});

test("ids that are short, odd or too few are refused, and nothing is spent", async () => {
  const { server, rs1, send, askMany } = await setUp();
  const token = send();
  for (const attempt of ["1", "x".repeat(65), `${randomUUID()} `]) {
    expect((await server.call("/introspect", { as: rs1, form: { token, attempt } })).status).toBe(400);
    expect((await askMany([token, token], [randomUUID(), attempt])).status).toBe(400);
  }
  expect([(await askMany([token, token], [randomUUID()])).status, await server.verdict(token)]).toEqual([
    400,
    "active",
  ]);
});
