// One client's load, or a slow provider, does not fail the others.
import { expect, test } from "vitest";
import { Turns } from "../../ts/server/http/turns.ts";
import { AUDIENCE, EXCHANGE, signedBy } from "../support/access-tokens.js";
import { stall, startServer, times } from "../support/deployment.js";
import { cleanupAfterEach, enrol } from "../support/stores.js";
import { ownerAt, startProvider } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const pendingReaches = (server, count) => expect.poll(() => server.metric("pending_requests")).toBe(count + 1);
const statusesOf = (answers) => answers.map(({ status }) => status);

const FLOODS = {
  "full batches": ({ server, rs1, send }) => [
    2,
    () => server.call("/introspect/batch", { as: rs1, json: { tokens: Array.from({ length: 40 }, () => send()) } }),
  ],
  "single tokens": ({ server, rs1, send }) => [
    50,
    () => server.call("/introspect", { as: rs1, form: { token: send() } }),
  ],
  "calls with a PAT": ({ owner }) => [50, () => owner.call("/resources")],
  "reads of its registration": ({ server, rs1 }) => [
    50,
    () => server.call(`/register/${rs1.client_id}`, { bearer: rs1.registration_access_token }),
  ],
  "wrong secrets": ({ server, rs2 }) => [
    50,
    () => server.call("/token", { as: { ...rs2, client_secret: "guess" }, form: {} }),
  ],
};

test.each(Object.keys(FLOODS))("when %s have taken every place, another client still gets its share", async (kind) => {
  const server = await startServer(cleanup, { maxPending: 40 });
  const parties = await enrol(server);
  const { client, grant, rs1, rs2 } = parties;
  const tokens = Array.from({ length: 30 }, () => client.extend(grant).to(rs2.uri));
  // The node has loaded rs2 for its block in a chain, and has not seen its secret.
  await server.verdict(tokens[29]);
  const [count, send] = FLOODS[kind]({ server, ...parties, owner: await ownerAt(server, rs1) });
  await send();
  const release = await stall(server);
  const flood = times(count, send);
  await expect.poll(() => server.metric("pending_requests")).toBeGreaterThanOrEqual(count === 2 ? 3 : 41);
  const honest = server.call("/introspect/batch", { as: rs2, json: { tokens: tokens.slice(0, 20) } });
  const ready = server.call("/readyz");
  await new Promise((resolve) => setTimeout(resolve, 100));
  release();
  expect((await honest).body.results.map(({ active }) => active)).toEqual(Array(20).fill(true));
  expect((await ready).status).toBe(200);
  await flood;
  const named = server.logs.filter(({ event }) => event === "over_share").map(({ holder }) => holder);
  expect(named).toEqual([/secrets|registration/.test(kind) ? "address 127.0.0.1" : rs1.uri]);
});

test("no number of addresses takes the clients' places", async () => {
  const server = await startServer(cleanup, { maxPending: 10, trustProxy: 1 });
  const { client, rs1, send } = await enrol(server);
  await server.receive(rs1, send());
  const release = await stall(server);
  const flood = times(40, (index) =>
    server.call(`/register/${client.client_id}`, {
      bearer: client.registration_access_token,
      headers: { "x-forwarded-for": `192.0.2.${index}` },
    }),
  );
  await pendingReaches(server, 20);
  const honest = times(10, () => server.receive(rs1, send()));
  await pendingReaches(server, 30);
  release();
  expect((await honest).map(({ active }) => active)).toEqual(Array(10).fill(true));
  await flood;
});

test("one client's backlog of writes does not stand before another's", async () => {
  const server = await startServer(cleanup);
  const { rs1, rs2 } = await enrol(server);
  const [busy, other] = [await ownerAt(server, rs1), await ownerAt(server, rs2)];
  await Promise.all([busy.resource(), other.resource()]);
  let done = 0;
  const release = await stall(server);
  const backlog = times(300, () => busy.resource().then(() => done++));
  await pendingReaches(server, 300);
  const doneBefore = other.resource().then(() => done);
  await pendingReaches(server, 301);
  release();
  expect(await doneBefore).toBeLessThan(150);
  await backlog;
});

test("of one client's requests that compute without waiting, two run between polls of the network", async () => {
  const [turns, order] = [new Turns(), []];
  const backlog = times(6, () => turns.take().then(() => order.push("work") && turns.giveBack()));
  setImmediate(() => order.push("other"));
  await backlog;
  expect(order.indexOf("other")).toBeLessThanOrEqual(4);
  expect(order).toContain("other");
});

test("tokens that wait for a provider's keys hold no place, and are bounded apart", async () => {
  const provider = await startProvider(cleanup);
  let answerKeys;
  const asked = new Promise((resolve) => (answerKeys = resolve));
  const { jwks_uri } = await (await fetch(`${provider.issuer}/.well-known/openid-configuration`)).json();
  const keys = await (await fetch(jwks_uri)).text();
  const slow = await cleanup.listen((_, response) => asked.then(() => response.end(keys)));
  const providers = [{ issuer: provider.issuer, jwks_uri: slow, access_tokens: { [AUDIENCE]: "https://rs1.example" } }];
  const server = await startServer(cleanup, { maxPending: 4, providers });
  const { rs1, send } = await enrol(server);
  const form = { ...EXCHANGE, subject_token: await signedBy(provider, { scope: "read" }) };
  const exchange = () => server.call("/token", { as: rs1, form });
  const waiting = times(4, exchange);
  await pendingReaches(server, 4);
  expect([(await exchange()).status, (await server.receive(rs1, send())).active]).toEqual([503, true]);
  answerKeys();
  expect(statusesOf(await waiting)).toEqual(Array(4).fill(200));
});
