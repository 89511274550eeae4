// The change to spent keys in time order, on a database that release 0.1 has used. Here that release's two statements
// stand in for it, and test/stores/older-release.test.js runs the release itself.
import { createHash } from "node:crypto";
import { decode } from "uma-macaroons";
import { expect, inject, test } from "vitest";
import { eventually } from "../../scripts/scratch.ts";
import { cleanupAfterEach, deploy, enrol, lookBusy, rowsOf } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const usesRedis = inject("stores")?.spent !== undefined;

/** Whether a node of release 0.1 would accept the hand-over. It throws where that node would answer 503. */
async function spendAsOlderNode({ store: { db }, clock }, token) {
  const { spent_store } = await db.selectFrom("state").select("spent_store").executeTakeFirst();
  if (spent_store !== "sql") throw new Error("shut out");
  const { nonce, uri, to } = decode(token).blocks.at(-1);
  const id = createHash("sha256").update(`${nonce} ${uri} ${to} 0`).digest("hex").slice(0, 32);
  const insert = db.insertInto("spent").values({ id, until: clock() + 360_000 });
  return (
    (
      await insert
        .onConflict((it) => it.doNothing())
        .returning("id")
        .execute()
    ).length === 1
  );
}

test.skipIf(usesRedis)("a new database has its spent keys in time order from the start", async () => {
  const server = await deploy(cleanup);
  const { rs1, send } = await enrol(server);
  for (let count = 0; count < 10; count++) {
    server.advance(1);
    await server.introspect(rs1, send());
  }
  const rows = await rowsOf(server, "spent");
  expect(rows.map(({ id }) => id).sort()).toEqual(rows.sort((a, b) => a.until - b.until).map(({ id }) => id));
  expect(rows).toHaveLength(10);
});

test.skipIf(usesRedis)("no hand-over is accepted twice, before, during or after the change of keys", async () => {
  const options = { purgeInterval: 1, tokenLifetime: 86_400, clockSkew: 3600 };
  const first = await deploy(cleanup, options);
  const { rs1, send } = await enrol(first);
  await first.store.db.updateTable("state").set({ spent_store: "sql" }).execute();
  const [one, two] = [await first.another(), await first.another()];
  await first.close();
  const lasting = () => send({ exp: one.clock() / 1000 + 80_000 });
  const isActive = async (node, token) => (await node.introspect(rs1, token)).active;
  const finished = () => [...one.logs, ...two.logs].filter(({ event }) => event === "upgrade_finished");
  async function runJobs() {
    for (const round of ["first", "second"]) {
      // A purge goes by the time that the last heartbeat shared, so this row goes only once that has caught up.
      const until = one.clock() - 30_000;
      await one.store.db.insertInto("vault").values({ id: round, box: "", until }).execute();
      await eventually(async () => (await rowsOf(one, "vault")).length === 0);
    }
  }

  const spent = [lasting()];
  expect([await isActive(one, spent[0]), await spendAsOlderNode(one, spent[0])]).toEqual([true, false]);
  // An older node that is in use is not shut out, however long the upgrade takes.
  await one.letPass(3500);
  const byOlder = send();
  expect([await spendAsOlderNode(one, byOlder), await isActive(two, byOlder)]).toEqual([true, false]);
  await one.letPass(200);
  await runJobs();
  expect(finished()).toEqual([]);
  // Its row is purged before the hour begins, or a job that is under way could still meet it at the hour's end.
  await one.letPass(200);
  await runJobs();

  // Nor is one that has only had a quiet hour, like all the others.
  await one.letPass(3601);
  await runJobs();
  expect(finished()).toEqual([]);

  // The furthest ahead that a hand-over can be dated, just before the older nodes are shut out.
  one.time.ahead += 3_599_000;
  spent.push(lasting());
  one.time.ahead -= 3_599_000;
  expect(await isActive(one, spent[1])).toBe(true);
  await lookBusy(one);
  await eventually(() => finished().length > 0);
  await expect(spendAsOlderNode(one, send())).rejects.toThrow("shut out");
  for (const seconds of [0, 3000, 1000]) {
    await one.letPass(seconds);
    spent.push(lasting());
    expect(await isActive(two, spent.at(-1))).toBe(true);
    for (const token of spent)
      expect([await isActive(one, token), await two.verdict(token)]).toEqual([false, "replayed"]);
  }
  await runJobs();
  const keys = (await rowsOf(one, "spent")).map(({ id }) => id.length);
  expect([keys.sort(), finished().length]).toEqual([[24, 32, 32, 32, 32], 1]);
  expect(await isActive(await one.another(), spent[0])).toBe(false);
});
