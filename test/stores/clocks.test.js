// Wrong clocks under load, on real processes whose system clock libfaketime changes.
import { chmodSync, existsSync, readdirSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { query, startPostgres, startRedis } from "../../scripts/databases.ts";
import { eventually } from "../../scripts/scratch.ts";
import { startProcess } from "../support/cli.js";
import { sleep } from "../support/deployment.js";
import { eventsIn, MOST_UNDER_WAY, underLoad } from "../support/history.js";
import { cleanupAfterEach, enrol } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const LIBRARY = readdirSync("/usr/lib")
  .map((folder) => `/usr/lib/${folder}/faketime/libfaketimeMT.so.1`)
  .find(existsSync);
/** The nodes purge every five seconds. */
const PURGED_MS = 6500;

/** A process that has its `env` shows the time that `set` gives, such as "+10m". */
function wrongClock() {
  if (!LIBRARY) throw new Error("libfaketime is not installed");
  const folder = cleanup.folder();
  const [file, draft] = [join(folder, "offset"), join(folder, "draft")];
  chmodSync(folder, 0o755);
  function set(offset) {
    writeFileSync(draft, `${offset}\n`);
    renameSync(draft, file);
  }
  set("+0");
  const settings = { FAKETIME_TIMESTAMP_FILE: file, FAKETIME_CACHE_DURATION: "1", FAKETIME_DONT_FAKE_MONOTONIC: "1" };
  return { set, env: { ...settings, LD_PRELOAD: LIBRARY } };
}

const auditedAt = async (node) =>
  (await node.admin("/admin/audit?possessor=https://client.example&limit=1")).body.items.length;

test.each(["+10m", "-2m"])("a second node whose clock is %s corrects itself, after a jump too", async (offset) => {
  const [{ url }, clock] = [await startPostgres(cleanup), wrongClock()];
  const { nodes, load, start } = await underLoad(cleanup, 1, ["--database", url], (index) => index && clock.env);
  clock.set(offset);
  nodes.push(await start(1));
  await sleep(PURGED_MS);
  const { headers } = await nodes[1].call("/readyz");
  expect(Math.abs(Date.parse(headers.get("date")) - Date.now())).toBeLessThan(3000);
  const expired = () => nodes[1].metric('introspections_total{outcome="expired"}');
  expect(await expired()).toBe(0);
  clock.set("+8d");
  await sleep(3000);
  // A node cannot tell a jump from a long wait, so it refuses what is at the store in that very moment.
  const caught = await expired();
  expect(caught).toBeLessThanOrEqual(MOST_UNDER_WAY);
  await load.check({ failures: [], mayLose: caught });
  expect(await expired()).toBe(caught);
  expect(eventsIn(nodes[1], "clock_differs")[0]).toMatchObject({ corrected: true });
});

test.each([
  ["on SQLite", async () => []],
  ["with Redis", async () => ["--redis", (await startRedis(cleanup)).url]],
  ["with PostgreSQL's", async ({ env }) => ["--database", (await startPostgres(cleanup, { env })).url]],
])("a lone node's clock jumps ahead and back, %s", async (_, storesWith) => {
  const clock = wrongClock();
  const { nodes, load } = await underLoad(cleanup, 1, await storesWith(clock), () => clock.env);
  clock.set("+8d");
  await sleep(PURGED_MS);
  await load.pause(async () => {
    clock.set("+0");
    await eventually(async () => (await auditedAt(nodes[0])) === 1, 5);
  });
  await load.progress();
  clock.set("-1h");
  await sleep(1500);
  await load.progress();
  clock.set("+0");
  await load.check({ lossy: true });
  expect(eventsIn(nodes[0], "clock_jumped")[0].seconds_ahead).toBeGreaterThan(7 * 86_400);
});

test("Redis's clock jumps ahead, which expires its keys, and back", async () => {
  const clock = wrongClock();
  // Redis's own allocator asks for the time while libfaketime is still starting.
  const redis = await startRedis(cleanup, [], { ...clock.env, LD_PRELOAD: `libc_malloc_debug.so.0 ${LIBRARY}` });
  const { url } = await startPostgres(cleanup);
  const { load } = await underLoad(cleanup, 2, ["--database", url, "--redis", redis.url]);
  clock.set("+1h");
  await load.outage();
  await load.progress();
  clock.set("+0");
  await load.check({ lossy: true });
  expect(await query(url, "select from state where redis_losses <> '{}'")).toHaveLength(1);
});

test("a lone node that was frozen does not take the time that has passed for a jump of Redis's clock", async () => {
  const args = ["--port", "0", "--redis", (await startRedis(cleanup)).url];
  const node = await startProcess(cleanup, args, { cwd: cleanup.folder() });
  const { rs1, send } = await enrol(node);
  const waiting = send();
  process.kill(node.pid, "SIGSTOP");
  await sleep(22_000);
  process.kill(node.pid, "SIGCONT");
  await eventually(async () => (await node.call("/healthz")).status === 200);
  expect([(await node.receive(rs1, send())).active, (await node.receive(rs1, waiting)).active]).toEqual([true, true]);
});
