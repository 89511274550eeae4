// Faults under load, on real processes. See support/history.js for what is checked afterwards.
import { execFileSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { Possessor } from "uma-macaroons";
import { describe, expect, test } from "vitest";
import { command, startPostgres, startRedis, startRedisCluster, startSentinel } from "../../scripts/databases.ts";
import { eventually, freePort } from "../../scripts/scratch.ts";
import { SECRETS, startProcess } from "../support/cli.js";
import { sleep, times } from "../support/deployment.js";
import { eventsIn, underLoad } from "../support/history.js";
import { lockPostgres } from "../support/locks.js";
import { cleanupAfterEach, enrol, ISSUER } from "../support/stores.js";

const cleanup = cleanupAfterEach();

describe("PostgreSQL", () => {
  async function setUp(count = 2) {
    const postgres = await startPostgres(cleanup);
    return { postgres, ...(await underLoad(cleanup, count, ["--database", postgres.url])) };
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
    return underLoad(cleanup, 2, ["--database", (await startPostgres(cleanup)).url, "--redis", redis.url]);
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

  test("a shard that freezes holds a bounded number of sockets, and the node goes on after it", async () => {
    const cluster = await startRedisCluster(cleanup);
    const { load, nodes } = await setUp(cluster);
    const files = () => readdirSync(`/proc/${nodes[0].pid}/fd`).length;
    const before = files();
    cluster.shards[1].signal("SIGSTOP");
    await sleep(12_000);
    expect(files()).toBeLessThanOrEqual(before + 20);
    cluster.shards[1].signal("SIGCONT");
    await load.check({ lossy: true });
  });

  test.each([
    ["is flushed", (redis) => command(redis.url, "flushall")],
    ["restarts", (redis) => redis.kill().then(redis.start)],
  ])("that %s pauses for two seconds, and no hand-over works twice, however far ahead it is dated", async (_, lose) => {
    const redis = await startRedis(cleanup);
    const node = await startProcess(cleanup, ["--port", "0", "--redis", redis.url, "--clock-skew", "6"], {
      cwd: cleanup.folder(),
    });
    const { client, rs1, grant, send } = await enrol(node);
    const present = (token) => node.call("/introspect", { as: rs1, form: { token } });
    const datedAhead = (ms) =>
      new Possessor({ uri: client.uri, key: client.possessor_key, clock: () => Date.now() + ms })
        .extend(grant)
        .to(rs1.uri);
    const accepted = [0, 900, 1100, 2500, 4000, 5900].map(datedAhead);
    for (const token of accepted) expect((await present(token)).body.active).toBe(true);
    await lose(redis);
    let pausedUntil;
    await eventually(async () => (pausedUntil = (await node.call("/readyz")).body.paused_until));
    expect(Date.parse(pausedUntil)).toBeLessThanOrEqual(Date.now() + 2000);
    expect((await present(accepted[0])).status).toBe(503);
    // Each is tried while it is still ahead, and again once it is not.
    for (const last = Date.now() + 6000; Date.now() < last; await sleep(500)) {
      for (const token of accepted) expect((await present(token)).body.active).not.toBe(true);
      await command(
        redis.url,
        "eval",
        "for _, it in ipairs(redis.call('keys', '*')) do if #it > 40 then redis.call('del', it) end end",
        0,
      );
    }
    expect([(await present(send())).body.active, (await present(datedAhead(5000))).body.active]).toEqual([true, true]);
    expect(eventsIn(node, "redis_lost_data")).toHaveLength(1);
  });

  test("that dies with the only node, whose heartbeat was held up, lets nothing through twice", async () => {
    const [redis, { url }] = [await startRedis(cleanup), await startPostgres(cleanup)];
    const args = ["--port", "0", "--issuer", ISSUER, "--database", url, "--redis", redis.url];
    const start = () => startProcess(cleanup, args, { cwd: cleanup.folder() });
    let node = await start();
    const { rs1, send } = await enrol(node);
    const release = await lockPostgres(cleanup, url, "lock table uma_nodes");
    await sleep(7000);
    const present = async (token) => (await node.call("/introspect", { as: rs1, form: { token } })).body.active;
    const token = send();
    expect(await present(token)).toBe(true);
    await Promise.all([node.stop("SIGKILL"), redis.kill()]);
    await Promise.all([release(), redis.start()]);
    node = await start();
    expect(await present(token)).not.toBe(true);
  });

  test("fails over under Sentinel, when the primary dies and when it goes on running", async () => {
    const primary = await startRedis(cleanup, ["--repl-diskless-sync-delay", "0"]);
    const following = ["--repl-diskless-sync-delay", "0", "--replicaof", "127.0.0.1", String(primary.port)];
    await times(2, () => startRedis(cleanup, following));
    await eventually(
      async () => (await command(primary.url, "info", "replication")).match(/state=online/g).length === 2,
    );
    const sentinel = await startSentinel(cleanup, primary.port);
    const primaryPort = async () => (await command(sentinel.url, "sentinel", "get-master-addr-by-name", "main"))[1];
    const { load } = await setUp({
      url: `redis+sentinel://127.0.0.1:${await freePort()},127.0.0.1:${sentinel.port}/main/2`,
    });
    await primary.kill();
    await load.outage();
    await load.progress();
    const second = await primaryPort();
    await eventually(() => command(sentinel.url, "sentinel", "failover", "main"));
    await eventually(async () => (await primaryPort()) !== second);
    await load.outage();
    await load.check({ lossy: true });
  });

  test("that is not the same for all nodes stops them, until it is", async () => {
    const [first, second] = await times(2, () => startRedis(cleanup));
    const { nodes, load, cwd } = await underLoad(cleanup, 1, ["--redis", first.url]);
    const args = ["--port", "0", "--issuer", ISSUER, "--data", ".", "--redis", second.url];
    nodes.push(await startProcess(cleanup, args, { cwd }));
    await load.outage();
    await sleep(4000);
    await nodes.pop().stop("SIGKILL");
    await load.check({ lossy: true, failures: [503, "no answer"] });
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
    const { nodes, load, cwd } = await underLoad(cleanup, 1, ["--clock-skew", "2"]);
    const args = ["--port", "0", "--issuer", ISSUER, "--clock-skew", "2", "--data", ".", "--redis", redis.url];
    nodes.push(await startProcess(cleanup, args, { cwd }));
    await eventually(async () => (await nodes[0].call("/readyz")).status === 503);
    await load.progress();
    nodes.shift();
    await load.check({ lossy: true });
  });
});

test.each([
  ["PostgreSQL", startPostgres, "--database"],
  ["Redis", startRedis, "--redis"],
])("a node's memory does not grow while %s is frozen", async (_, startStore, flag) => {
  const store = await startStore(cleanup);
  const probe = pathToFileURL("bench/soak/probe.ts");
  const env = {
    ...SECRETS,
    NODE_OPTIONS: `--expose-gc --import ${pathToFileURL("node_modules/tsx/dist/loader.mjs")} --import ${probe}`,
  };
  const node = await startProcess(cleanup, ["--port", "0", flag, store.url], { cwd: cleanup.folder(), env });
  const { rs1, send } = await enrol(node);
  const json = { tokens: Array.from({ length: 100 }, () => rs1.extend(send()).finish()) };
  async function liveBytesAfter(waves) {
    for (let wave = 0; wave < waves; wave++) {
      const answers = await times(10, () => node.call("/introspect/batch", { as: rs1, json }));
      expect(answers.map(({ status }) => status)).toEqual(Array(10).fill(503));
    }
    node.lines.length = 0;
    process.kill(node.pid, "SIGUSR2");
    return JSON.parse(await eventually(() => node.lines.find((line) => line.includes('"memory"')))).memory.live;
  }
  store.signal("SIGSTOP");
  const before = await liveBytesAfter(2);
  // A waiting token holds over a kilobyte, and 4,000 more are sent.
  expect((await liveBytesAfter(4)) - before).toBeLessThan(1e6);
});

test("a backup of SQLite is restored under two nodes", async () => {
  const { nodes, load, cwd } = await underLoad(cleanup, 2, []);
  const sqlite = (order) => execFileSync("sqlite3", ["-cmd", ".timeout 5000", "uma-macaroons.db", order], { cwd });
  await load.pause(() => sqlite("vacuum into 'copy.db'"));
  await load.progress();
  await load.pause(() => sqlite(".restore copy.db"));
  await eventually(() => nodes.every((node) => eventsIn(node, "data_lost").length === 1));
  await load.renewGrant();
  await load.check({ forgetful: true });
});

// A limit on file size makes the kernel fail the same writes that such a disk would, and needs no privilege.
describe("the disk under SQLite", () => {
  test.each([
    ["is full", (cwd) => statSync(join(cwd, "uma-macaroons.db-wal")).size + 10_000],
    ["takes no write", () => 0],
  ])("%s", async (_, limitIn) => {
    const { nodes, load, cwd, start } = await underLoad(cleanup, 1, []);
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
