// Faults under load, on real processes. See support/history.js for what is checked afterwards.
import { execFileSync } from "node:child_process";
import { statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { command, startPostgres, startRedis, startRedisCluster } from "../../scripts/databases.ts";
import { eventually } from "../../scripts/scratch.ts";
import { startProcess } from "../support/cli.js";
import { sleep, times } from "../support/deployment.js";
import { startLoad } from "../support/history.js";
import { cleanupAfterEach, enrol, ISSUER } from "../support/stores.js";

const cleanup = cleanupAfterEach();

async function underLoad(count, args) {
  const cwd = cleanup.folder();
  const start = () =>
    startProcess(cleanup, ["--port", "0", "--issuer", ISSUER, "--clock-skew", "2", "--data", ".", ...args], { cwd });
  const nodes = await times(count, start);
  const load = await startLoad(nodes);
  cleanup.add(load.stop);
  return { nodes, load, start, cwd };
}

describe("PostgreSQL", () => {
  async function setUp(count = 2) {
    const postgres = await startPostgres(cleanup);
    return { postgres, ...(await underLoad(count, ["--database", postgres.url])) };
  }

  test("four nodes start at once on an empty database, and are killed in turn", async () => {
    const { nodes, load, start } = await setUp(4);
    for (const index of [0, 3]) {
      await nodes[index].stop("SIGKILL");
      await load.progress();
      nodes[index] = await start();
    }
    await load.check({ failures: ["no answer"] });
  });

  test("crashes and restarts", async () => {
    const { postgres, load } = await setUp();
    for (let round = 0; round < 2; round++) {
      await postgres.kill();
      await load.outage();
      await postgres.start();
      await load.progress();
    }
    await load.check();
  });

  test("freezes and thaws", async () => {
    const { postgres, load, nodes } = await setUp();
    postgres.signal("SIGSTOP");
    await load.outage();
    for (const node of nodes)
      expect([(await node.call("/readyz")).status, (await node.call("/healthz")).status]).toEqual([503, 200]);
    postgres.signal("SIGCONT");
    await load.check();
  });
});

describe("Redis", () => {
  async function setUp(redis) {
    return underLoad(2, ["--database", (await startPostgres(cleanup)).url, "--redis", redis.url]);
  }

  test("comes back empty, comes back from an old snapshot, is flushed, and freezes", async () => {
    const redis = await startRedis(cleanup);
    const { load } = await setUp(redis);
    const restart = async () => {
      await redis.kill();
      await load.outage();
      await redis.start();
    };
    await restart();
    await load.progress();
    await command(redis.url, "save");
    await load.progress();
    await restart();
    expect(await command(redis.url, "dbsize")).toBeGreaterThan(1);
    await load.progress();
    await command(redis.url, "flushall");
    await load.outage();
    await load.progress();
    redis.signal("SIGSTOP");
    await load.outage();
    redis.signal("SIGCONT");
    await load.check({ lossy: true });
  });

  test("one shard of a Cluster comes back empty, while the others go on", async () => {
    const cluster = await startRedisCluster(cleanup);
    const { load } = await setUp(cluster);
    for (const shard of cluster.shards.slice(0, 2)) {
      await shard.kill();
      await load.outage();
      await load.progress();
      await shard.start();
    }
    await load.check({ lossy: true });
  });

  test("the pause after a loss covers hand-overs dated up to clockSkew later, and no others", async () => {
    const redis = await startRedis(cleanup);
    const node = await startProcess(cleanup, ["--port", "0", "--redis", redis.url, "--clock-skew", "4"], {
      cwd: cleanup.folder(),
    });
    const { client, rs1, grant, send } = await enrol(node);
    const present = (token) => node.call("/introspect", { as: rs1, form: { token } });
    const ahead = Object.assign(Object.create(node), { clock: () => Date.now() + 3500 }).partyOf(client.credentials);
    const early = ahead.extend(grant).to(rs1.uri);
    expect((await present(early)).body.active).toBe(true);
    await command(redis.url, "flushall");
    const paused = await present(send());
    expect([paused.status, paused.headers.get("retry-after")]).toEqual([503, expect.stringMatching(/^[1-5]$/)]);
    const { paused_until } = (await node.call("/readyz")).body;
    await sleep(Date.parse(paused_until) - Date.now() + 50);
    expect([(await present(early)).body.active, (await present(send())).body.active]).toEqual([false, true]);
  });

  test("that may evict keys is refused, at the start and later", async () => {
    const redis = await startRedis(cleanup, ["--maxmemory", "100mb"]);
    const start = () => startProcess(cleanup, ["--port", "0", "--redis", redis.url], { cwd: cleanup.folder() });
    const node = await start();
    const { rs1, send } = await enrol(node);
    await command(redis.url, "config", "set", "maxmemory-policy", "allkeys-lru");
    await expect(start()).rejects.toThrow("noeviction");
    expect((await node.call("/readyz")).status).toBe(503);
    await expect(node.receive(rs1, send())).rejects.toThrow("503");
  });

  test("taking over from SQL counts as a loss, and stops the nodes that still use SQL", async () => {
    const redis = await startRedis(cleanup);
    const { nodes, load, cwd } = await underLoad(1, []);
    const args = ["--port", "0", "--issuer", ISSUER, "--clock-skew", "2", "--data", ".", "--redis", redis.url];
    nodes.push(await startProcess(cleanup, args, { cwd }));
    await eventually(async () => (await nodes[0].call("/readyz")).status === 503);
    await load.progress();
    nodes.shift();
    await load.check({ lossy: true });
  });
});

// A limit on file size makes the kernel fail the same writes that such a disk would, and needs no privilege.
describe("the disk under SQLite", () => {
  test.each([
    ["is full", (cwd) => statSync(join(cwd, "uma-macaroons.db-wal")).size + 10_000],
    ["takes no write", () => 0],
  ])("%s", async (_, limitIn) => {
    const { nodes, load, cwd, start } = await underLoad(1, []);
    const limit = (bytes) => execFileSync("prlimit", [`--pid=${nodes[0].pid}`, `--fsize=${bytes}:`]);
    limit(limitIn(cwd));
    await load.outage();
    expect((await nodes[0].call("/readyz")).status).toBe(503);
    limit("unlimited");
    await eventually(async () => (await nodes[0].call("/readyz")).status === 200);
    await load.progress();
    await nodes[0].stop("SIGKILL");
    nodes[0] = await start();
    await load.check({ failures: [503, "no answer"] });
  });
});
