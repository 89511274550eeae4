// Real PostgreSQL and Redis servers on free loopback ports, for the tests and the benchmarks.
import { type ChildProcess, execFileSync, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, readdirSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { delimiter, join } from "node:path";
import { Redis } from "ioredis";
import pg from "pg";
import { eventually, freePort, type Scratch } from "./scratch.ts";

export interface Daemon {
  url: string;
  /** The server's, and its children's. */
  pids(): number[];
  signal(name: NodeJS.Signals): void;
  start(): Promise<void>;
  kill(): Promise<void>;
}

export function program(name: string): string {
  const debian = existsSync("/usr/lib/postgresql") ? readdirSync("/usr/lib/postgresql") : [];
  const folders = [
    ...debian.map((version) => `/usr/lib/postgresql/${version}/bin`),
    ...(process.env.PATH ?? "").split(delimiter),
    "/usr/sbin",
  ];
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  if (!path) throw new Error(`${name} is not installed; this needs PostgreSQL, PgBouncer and Redis`);
  return path;
}

/** A server process that can be killed, frozen and started again on the same port. */
function daemon(
  cleanup: Scratch,
  path: string,
  args: string[],
  options: SpawnOptions,
  isUp: () => Promise<unknown>,
): Omit<Daemon, "url"> {
  let child: ChildProcess | undefined;
  let exited: Promise<unknown> | undefined;
  const runningPid = (): number | undefined => (child?.exitCode === null && !child.signalCode ? child.pid : undefined);
  function pids(): number[] {
    const pid = runningPid();
    if (!pid) return [];
    // PostgreSQL's children each lead a process group of their own.
    return [
      pid,
      ...execFileSync("sh", ["-c", `pgrep -P ${pid} || true`], { encoding: "utf8" })
        .split("\n")
        .filter(Boolean)
        .map(Number),
    ];
  }
  function signal(name: NodeJS.Signals): void {
    for (const pid of pids()) {
      try {
        process.kill(pid, name);
      } catch {
        // It has just exited.
      }
    }
  }
  async function start(): Promise<void> {
    await eventually(() => {
      if (!runningPid()) {
        child = spawn(path, args, { ...options, stdio: "ignore" });
        exited = once(child, "close");
      }
      return isUp();
    });
  }
  async function kill(): Promise<void> {
    signal("SIGKILL");
    await exited;
  }
  cleanup.add(kill);
  return { pids, signal, start, kill };
}

export async function query(url: string, text: string): Promise<Record<string, unknown>[]> {
  const client = new pg.Client(url).on("error", () => {});
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

export async function newDatabase(serverUrl: string): Promise<string> {
  const name = `test_${crypto.randomUUID().slice(0, 8)}`;
  await query(serverUrl, `create database ${name}`);
  return new URL(name, serverUrl).href;
}

/** PostgreSQL and PgBouncer refuse to run as root. */
function unprivileged(cleanup: Scratch): { cwd: string; uid?: number; gid?: number } {
  const cwd = cleanup.folder();
  if (process.getuid?.() !== 0) return { cwd };
  chownSync(cwd, 65_534, 65_534);
  return { cwd, uid: 65_534, gid: 65_534 };
}

interface PostgresOptions {
  /** Makes it a streaming replica of the server with this URL. */
  replicaOf?: string;
  /** Runs before the first start, with the data folder. */
  prepare?(folder: string): void;
  env?: NodeJS.ProcessEnv;
}

export async function startPostgres(
  cleanup: Scratch,
  { replicaOf, prepare, env }: PostgresOptions = {},
): Promise<Daemon & { socketFolder: string }> {
  const options = unprivileged(cleanup);
  const { cwd } = options;
  const [maker, ...how] = replicaOf
    ? ["pg_basebackup", "-d", replicaOf, "-R", "-c", "fast"]
    : ["initdb", "-U", "uma", "-A", "trust", "-E", "UTF8"];
  execFileSync(program(maker), ["-D", "data", "--no-sync", ...how], { ...options, stdio: "pipe" });
  prepare?.(join(cwd, "data"));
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
    cwd,
    "-c",
    "shared_memory_type=mmap",
    "-c",
    "dynamic_shared_memory_type=mmap",
  ];
  const control = daemon(cleanup, program("postgres"), args, { ...options, env }, () => query(url, "select 1"));
  await control.start();
  return { ...control, url, socketFolder: cwd };
}

/** In transaction mode. `settings` are further lines of its configuration. Its URL names the server's database. */
export async function startPgBouncer(
  cleanup: Scratch,
  serverUrl: string,
  settings = "",
): Promise<Daemon & { pointAt(serverUrl: string): Promise<void> }> {
  const [options, port] = [unprivileged(cleanup), await freePort()];
  const url = Object.assign(new URL(serverUrl), { port }).href;
  const own = `listen_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =\nauth_type = any\nserver_login_retry = 1`;
  const configure = (target: string): void =>
    writeFileSync(
      join(options.cwd, "pgbouncer.ini"),
      `[databases]\n* = host=127.0.0.1 port=${new URL(target).port} user=uma
[pgbouncer]\npool_mode = transaction\n${own}\n${settings}`,
    );
  configure(serverUrl);
  const control = daemon(cleanup, program("pgbouncer"), ["pgbouncer.ini"], options, () => query(url, "select 1"));
  await control.start();
  async function pointAt(target: string): Promise<void> {
    configure(target);
    control.signal("SIGHUP");
    await eventually(async () => (await query(url, "show port"))[0].port === new URL(target).port);
  }
  return { ...control, url, pointAt };
}

export async function command(url: string, name: string, ...words: (string | number)[]): Promise<unknown> {
  const redis = new Redis(url, { lazyConnect: true, retryStrategy: null }).on("error", () => {});
  await redis.connect();
  return redis.call(name, ...words).finally(() => redis.disconnect());
}

/** It saves nothing by itself, so a restart brings it back empty. */
export async function startRedis(
  cleanup: Scratch,
  more: string[] = [],
  env?: NodeJS.ProcessEnv,
): Promise<Daemon & { port: number }> {
  const port = await freePort();
  const url = `redis://127.0.0.1:${port}`;
  const args = ["--bind", "127.0.0.1", "--port", String(port), "--save", "", ...more];
  const control = daemon(cleanup, program("redis-server"), args, { cwd: cleanup.folder(), env }, () =>
    command(url, "ping"),
  );
  await control.start();
  return { ...control, url, port };
}

/** It watches the primary under the name "main", and decides alone. `settings` are further lines of its configuration. */
export async function startSentinel(
  cleanup: Scratch,
  primaryPort: number,
  settings = "",
): Promise<Daemon & { port: number }> {
  const [cwd, port] = [cleanup.folder(), await freePort()];
  const url = `redis://127.0.0.1:${port}`;
  const watching = `sentinel monitor main 127.0.0.1 ${primaryPort} 1\nsentinel down-after-milliseconds main 1000`;
  writeFileSync(
    join(cwd, "sentinel.conf"),
    `bind 127.0.0.1\nport ${port}\n${watching}\nsentinel failover-timeout main 3000\n${settings}`,
  );
  const control = daemon(cleanup, program("redis-server"), ["sentinel.conf", "--sentinel"], { cwd }, () =>
    once(connect(port, "127.0.0.1").end(), "connect"),
  );
  await control.start();
  return { ...control, url, port };
}

/** `argumentsOf` gives each shard's further arguments. */
export async function startRedisCluster(
  cleanup: Scratch,
  argumentsOf: (index: number) => string[] = () => [],
): Promise<{ url: string; shards: Daemon[] }> {
  const shards = await Promise.all(
    [0, 1, 2].map(async (index) => {
      const bus = await freePort();
      const args = ["--cluster-enabled", "yes", "--cluster-port", String(bus), ...argumentsOf(index)];
      return { ...(await startRedis(cleanup, args)), bus };
    }),
  );
  const bounds = [0, 5461, 10_922, 16_384];
  for (const [index, { url }] of shards.entries()) {
    await command(url, "cluster", "addslotsrange", bounds[index], bounds[index + 1] - 1);
    await command(url, "cluster", "set-config-epoch", index + 1);
    if (index > 0) await command(url, "cluster", "meet", "127.0.0.1", shards[0].port, shards[0].bus);
  }
  for (const { url } of shards)
    await eventually(async () => String(await command(url, "cluster", "info")).includes("cluster_state:ok"));
  return { url: shards[0].url, shards };
}
