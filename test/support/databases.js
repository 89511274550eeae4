// Real PostgreSQL and Redis servers, on free loopback ports.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { Redis } from "ioredis";
import pg from "pg";
import { freePort } from "./cli.js";
import { sleep, times } from "./deployment.js";

function program(name) {
  const debian = existsSync("/usr/lib/postgresql") ? readdirSync("/usr/lib/postgresql") : [];
  const folders = [
    ...debian.map((version) => `/usr/lib/postgresql/${version}/bin`),
    ...process.env.PATH.split(delimiter),
  ];
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  if (!path) throw new Error(`${name} is not installed; these tests need PostgreSQL and Redis`);
  return path;
}

/** Tries until `attempt` resolves to something truthy. */
export async function eventually(attempt, seconds = 30) {
  const deadline = Date.now() + 1000 * seconds;
  for (let failure; ; await sleep(50)) {
    try {
      const result = await attempt();
      if (result) return result;
    } catch (error) {
      failure = error;
    }
    if (Date.now() > deadline) throw new Error(`not within ${seconds} s: ${attempt}`, { cause: failure });
  }
}

/** A server process that can be killed, frozen and started again on the same port. */
function daemon(cleanup, path, args, options, isUp) {
  let child;
  let exited;
  function signal(name) {
    if (child.exitCode !== null || child.signalCode !== null) return;
    // PostgreSQL's children each lead a process group of their own.
    const children = readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, "utf8").split(" ").filter(Boolean);
    for (const pid of [child.pid, ...children.map(Number)]) if (existsSync(`/proc/${pid}`)) process.kill(pid, name);
  }
  const control = {
    signal,
    async start() {
      await eventually(async () => {
        if (!child || child.exitCode !== null || child.signalCode !== null) {
          child = spawn(path, args, { ...options, stdio: "ignore" });
          exited = once(child, "close");
        }
        return isUp();
      });
    },
    async kill() {
      signal("SIGKILL");
      await exited;
    },
  };
  cleanup.add(control.kill);
  return control;
}

export async function query(url, text) {
  const client = new pg.Client(url).on("error", () => {});
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

export async function newDatabase(serverUrl) {
  const name = `test_${crypto.randomUUID().slice(0, 8)}`;
  await query(serverUrl, `create database ${name}`);
  return new URL(name, serverUrl).href;
}

export async function startPostgres(cleanup) {
  const cwd = cleanup.folder();
  // PostgreSQL refuses to run as root.
  const user = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};
  if (user.uid) chownSync(cwd, user.uid, user.gid);
  execFileSync(program("initdb"), ["-D", "data", "-U", "uma", "-A", "trust", "-E", "UTF8", "--no-sync"], {
    cwd,
    ...user,
    stdio: "pipe",
  });
  const port = await freePort();
  const url = `postgres://uma@127.0.0.1:${port}/postgres`;
  const args = [
    "-D",
    "data",
    "-h",
    "127.0.0.1",
    "-p",
    String(port),
    "-k",
    "",
    "-c",
    "shared_memory_type=mmap",
    "-c",
    "dynamic_shared_memory_type=mmap",
  ];
  const control = daemon(cleanup, program("postgres"), args, { cwd, ...user }, () => query(url, "select 1"));
  await control.start();
  return { ...control, url };
}

export async function command(url, ...words) {
  const redis = new Redis(url, { lazyConnect: true, retryStrategy: null }).on("error", () => {});
  await redis.connect();
  return redis.call(...words).finally(() => redis.disconnect());
}

/** It saves nothing by itself, so a restart brings it back empty. */
export async function startRedis(cleanup, more = []) {
  const port = await freePort();
  const url = `redis://127.0.0.1:${port}`;
  const args = ["--bind", "127.0.0.1", "--port", String(port), "--save", "", ...more];
  const control = daemon(cleanup, program("redis-server"), args, { cwd: cleanup.folder() }, () => command(url, "ping"));
  await control.start();
  return { ...control, url, port };
}

export async function startRedisCluster(cleanup) {
  const shards = await times(3, async () => {
    const bus = await freePort();
    return { ...(await startRedis(cleanup, ["--cluster-enabled", "yes", "--cluster-port", String(bus)])), bus };
  });
  const bounds = [0, 5461, 10_922, 16_384];
  for (const [index, { url }] of shards.entries()) {
    await command(url, "cluster", "addslotsrange", bounds[index], bounds[index + 1] - 1);
    await command(url, "cluster", "set-config-epoch", index + 1);
    if (index > 0) await command(url, "cluster", "meet", "127.0.0.1", shards[0].port, shards[0].bus);
  }
  for (const { url } of shards)
    await eventually(async () => (await command(url, "cluster", "info")).includes("cluster_state:ok"));
  return { url: shards[0].url, shards };
}
