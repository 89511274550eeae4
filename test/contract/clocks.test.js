// Clocks that jump, on a node that is given its clock. test/stores/clocks.test.js changes the system's.
import { decode } from "uma-macaroons";
import { expect, inject, test } from "vitest";
import { eventually } from "../../scripts/scratch.ts";
import { cleanupAfterEach, contentsOf, deploy, enrol, rowsOf } from "../support/stores.js";
import { outcomeOf, ownerAt, redeem } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const DAY_MS = 86_400_000;

test.each(["jumps", "starts"])("a node whose clock %s ahead deletes nothing", async (how) => {
  const server = await deploy(cleanup, { purgeInterval: 1 });
  const { client, rs1, send } = await enrol(server);
  const [spent, revoked, owner] = [send(), send(), await ownerAt(server, rs1)];
  await server.receive(rs1, spent);
  await server.call("/revoke", { as: client, form: { token: revoked } });
  await owner.ticket(await owner.resource());
  await server.admin("/admin/issuer-key", { json: { grace: 600 } });
  const kept = async () => {
    const { spent, revocations, audit, vault, keys } = await contentsOf(server);
    return { spent, revocations, audit, vault, keys };
  };
  const before = await kept();
  if (how === "jumps") server.time.error = 8 * DAY_MS;
  else await server.another({ time: { ahead: 8 * DAY_MS } });
  for (const _ of [1, 2, 3]) await server.purged();
  expect(await kept()).toEqual(before);
  server.time.error = 0;
  const verdicts = await Promise.all([spent, revoked, send()].map((token) => server.verdict(token)));
  expect(verdicts).toEqual(["replayed", "revoked", "active"]);
});

test("a clock that goes back brings back nothing that has ended, even after a restart", async () => {
  const first = await deploy(cleanup, { purgeInterval: 1, tokenLifetime: 5000 });
  const { client, rs1, rs2, send } = await enrol(first);
  const [spent, unspent, owner] = [send(), send(), await ownerAt(first, rs1)];
  const ticket = await owner.ticket(await owner.resource());
  await first.receive(rs1, spent);
  await first.admin(`/register/${rs2.client_id}/secret`, { json: { grace: 60 } });
  await first.letPass(3600);
  await eventually(async () => (await rowsOf(first, "vault")).length === 0);
  first.time.error = -3_600_000;
  for (const restarts of [false, true]) {
    if (restarts) await first.close();
    const server = restarts ? await first.another() : first;
    const verdicts = await Promise.all([spent, unspent, send()].map((token) => server.verdict(token)));
    expect(verdicts).toEqual(["expired", "expired", "active"]);
    expect(outcomeOf(await redeem(server, client, ticket))).toBe("400 invalid_grant");
    await expect(server.grant(rs2)).rejects.toThrow("invalid_client");
  }
});

test("what was spent or revoked under a clock that was ahead stays so when that time comes", async () => {
  const server = await deploy(cleanup, { purgeInterval: 1 });
  const { client, rs1 } = await enrol(server);
  server.advance(8 * 86_400);
  const [kept, revoked] = [await server.grant(client), await server.grant(client)];
  const spent = client.extend(kept).to(rs1.uri);
  expect((await server.receive(rs1, spent)).active).toBe(true);
  server.advance(-8 * 86_400);
  await server.admin("/admin/revoke", { json: { grant: decode(revoked).blocks[0].nonce } });
  await server.letPass(8 * 86_400);
  for (const _ of [1, 2, 3]) await server.purged();
  expect([await server.verdict(spent), await server.verdict(revoked)]).toEqual(["replayed", "revoked"]);
  expect(await rowsOf(server, "spent")).toHaveLength(1);
});

test("a node that was retired while its clocks stood still accepts nothing that others have purged", async () => {
  const server = await deploy(cleanup);
  const { rs1, send } = await enrol(server);
  const spent = send();
  await server.receive(rs1, spent);
  // This is what the others do in an hour.
  await server.store.uncheckedTransaction(async (db) => {
    await db
      .updateTable("uma_nodes")
      .set({ copy: null, steady: server.clock() + 3_600_000 })
      .execute();
    for (const table of ["uma_commits", "spent"]) await db.deleteFrom(table).execute();
  });
  expect((await server.call("/introspect", { as: rs1, form: { token: spent } })).body.active).not.toBe(true);
  await eventually(async () => (await server.verdict(spent)) === "expired");
  expect(server.logs.filter(({ event }) => event === "data_lost")).toEqual([]);
});

test.runIf(inject("stores")?.database)("a node whose clock option is off is not ready, and says why", async () => {
  const server = await deploy(cleanup);
  server.time.error = 120_000;
  const { status, body } = await server.call("/readyz");
  expect([status, JSON.stringify([body, server.logs])]).toEqual([503, expect.stringContaining("s off the database's")]);
  server.time.error = 0;
  await eventually(async () => (await server.call("/readyz")).status === 200);
});

test("a leap of the steady time retires no node that is running", async () => {
  const one = await deploy(cleanup);
  const [two, { rs1, send }] = [await one.another(), await enrol(one)];
  one.advance(60);
  const own = one.store.db.updateTable("uma_nodes").where("id", "=", one.store.commits.node);
  await own.set({ steady: one.clock() }).execute();
  // This node beats first.
  one.store.commits.isAlarmed = true;
  const others = async () => (await rowsOf(one, "uma_nodes")).filter(({ id }) => id !== one.store.commits.node);
  await eventually(async () => (await others())[0].steady > one.clock() - 10_000);
  expect([(await others())[0].copy === null, (await two.receive(rs1, send())).active]).toEqual([false, true]);
});
