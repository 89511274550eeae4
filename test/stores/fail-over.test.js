// PostgreSQL's fail-overs, restores and poolers, under load on real processes.
import { execFileSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { openPostgres } from "uma-macaroons/server/postgres";
import { describe, expect, test } from "vitest";
import { program, query, startPgBouncer, startPostgres, startRedis } from "../../scripts/databases.ts";
import { eventually } from "../../scripts/scratch.ts";
import { AUDIENCE, EXCHANGE, signedBy } from "../support/access-tokens.js";
import { sleep, startServer } from "../support/deployment.js";
import { eventsIn, underLoad } from "../support/history.js";
import { copyToPostgres, startOn } from "../support/release-0.2.js";
import { cleanupAfterEach, enrol, ISSUER } from "../support/stores.js";
import { startProvider } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const trusting = ({ issuer }) => [{ issuer, access_tokens: { [AUDIENCE]: "https://client.example" } }];
const lossesAt = (nodes) => nodes.flatMap((node) => eventsIn(node, "data_lost").map(({ cause }) => cause));

async function alter({ url }, setting) {
  await query(url, `alter system set ${setting}`);
  await query(url, "select pg_reload_conf()");
}

async function startPair() {
  const primary = await startPostgres(cleanup);
  const replica = await startPostgres(cleanup, { replicaOf: primary.url });
  return {
    primary,
    replica,
    url: primary.url.replace(/:(\d+)\//, `:$1,${new URL(replica.url).host}/`),
    async cutOff() {
      await alter(replica, "primary_conninfo = ''");
      await eventually(async () => (await query(primary.url, "select from pg_stat_replication")).length === 0);
    },
    promote: () => query(replica.url, "select pg_promote()"),
  };
}

describe("a fail-over", () => {
  test.each(["SIGKILL", "SIGSTOP"])("that loses nothing ends no grant, after %s", async (signal) => {
    const { primary, url, promote } = await startPair();
    await alter(primary, "synchronous_standby_names = '*'");
    const { nodes, load, start } = await underLoad(cleanup, 3, ["--database", url]);
    await nodes.pop().stop("SIGTERM");
    nodes.push(await start());
    await load.progress();
    primary.signal(signal);
    await load.outage();
    await promote();
    await load.check({ failures: [503, "no answer"] });
    expect(lossesAt(nodes)).toEqual([]);
  });

  test("that loses nothing ends no grant even if a node dies with the primary, when commits are synchronous", async () => {
    const { primary, url, promote } = await startPair();
    await alter(primary, "synchronous_standby_names = '*'");
    const { nodes, load, start } = await underLoad(cleanup, 2, ["--database", url]);
    await Promise.all([nodes.pop().stop("SIGKILL"), primary.kill()]);
    await promote();
    nodes.push(await start());
    await load.check({ failures: [503, "no answer"] });
    expect(lossesAt(nodes)).toEqual([]);
  });

  test("to one of two standbys is a loss if a node dies too, since that standby may not have been waited for", async () => {
    const { primary, url, promote } = await startPair();
    await startPostgres(cleanup, { replicaOf: primary.url });
    await alter(primary, "synchronous_standby_names = 'any 1 (*)'");
    const { nodes, load } = await underLoad(cleanup, 2, ["--database", url]);
    await Promise.all([nodes.pop().stop("SIGKILL"), primary.kill()]);
    await promote();
    await load.renewGrant();
    await load.check({ forgetful: true, failures: [503, "no answer"] });
    expect(lossesAt(nodes)).not.toEqual([]);
  });

  test("is not undone when the new primary restarts and the old one still takes writes", async () => {
    const { replica, url, promote } = await startPair();
    await promote();
    const { nodes, load } = await underLoad(cleanup, 1, ["--database", url]);
    await replica.kill();
    await load.outage();
    await replica.start();
    await load.check();
    expect(lossesAt(nodes)).toEqual([]);
  });

  test("finds no revocation acknowledged that was still waiting for its standby", async () => {
    const [{ primary, url, cutOff }, provider] = [await startPair(), await startProvider(cleanup)];
    await alter(primary, "synchronous_standby_names = '*'");
    const store = await openPostgres(`${url}?query_timeout=500`);
    const server = await startServer(cleanup, { store, providers: trusting(provider) });
    const [{ client }, token] = [await enrol(server), await signedBy(provider, { scope: "read" })];
    await server.expecting(200, "/token", { as: client, form: { ...EXCHANGE, subject_token: token } });
    await cutOff();
    const revoke = async () => (await server.call("/revoke", { as: client, form: { token } })).status;
    expect(await revoke()).toBe(503);
    await eventually(async () => (await query(primary.url, "select from revocations")).length > 0);
    expect([await revoke(), await revoke()]).toEqual([503, 503]);
  });

  test.each([
    ["alone", async () => []],
    ["beside Redis", async () => ["--redis", (await startRedis(cleanup)).url]],
  ])("to a replica that lags lets nothing through twice, %s", async (_, more) => {
    const { primary, url, cutOff, promote } = await startPair();
    const { nodes, load } = await underLoad(cleanup, 2, ["--database", url, ...(await more())]);
    await cutOff();
    await load.progress();
    await primary.kill();
    await promote();
    await load.renewGrant();
    await load.check({ forgetful: true });
    expect(lossesAt(nodes)).toContainEqual(expect.stringContaining("lost commits"));
  });

  test("that takes the only node with it is noticed by the next", async () => {
    const { primary, url, cutOff, promote } = await startPair();
    const { nodes, load, start } = await underLoad(cleanup, 1, ["--database", url]);
    await cutOff();
    await load.progress();
    await Promise.all([nodes[0].stop("SIGKILL"), primary.kill()]);
    await promote();
    nodes[0] = await start();
    await load.renewGrant();
    await load.check({ forgetful: true, failures: [503, "no answer"] });
    expect(lossesAt(nodes)).toEqual([expect.stringContaining("has not checked it")]);
  });

  test("is noticed behind PgBouncer, which keeps the nodes' connections open", async () => {
    const { primary, replica, cutOff, promote } = await startPair();
    const pooler = await startPgBouncer(cleanup, primary.url);
    const { nodes, load } = await underLoad(cleanup, 2, ["--database", pooler.url]);
    await cutOff();
    await load.progress();
    await promote();
    await load.pause(() => pooler.pointAt(replica.url));
    await eventually(() => lossesAt(nodes).length > 0);
    await load.renewGrant();
    await load.check({ forgetful: true });
  });
});

describe("a restored dump", () => {
  async function setUp() {
    const [{ url }, file] = [await startPostgres(cleanup), join(cleanup.folder(), "dump")];
    const running = await underLoad(cleanup, 2, ["--database", url]);
    const dump = () => execFileSync(program("pg_dump"), ["-Fc", "-f", file, url]);
    const restore = () => execFileSync(program("pg_restore"), ["--clean", "--single-transaction", "-d", url, file]);
    return { ...running, dump, restore };
  }

  test.each(["go on running", "are stopped for it"])("lets nothing through twice at nodes that %s", async (how) => {
    const { nodes, load, start, dump, restore } = await setUp();
    dump();
    await load.progress();
    await load.pause(async () => {
      if (how === "go on running") return eventually(restore);
      for (const node of nodes.splice(0)) await node.stop("SIGTERM");
      restore();
      nodes.push(await start());
    });
    await eventually(() => lossesAt(nodes).length > 0);
    await load.renewGrant();
    await load.check({ forgetful: true });
  });

  test("is noticed in a new cluster, where its tables get the same ids as they had in the last new one", async () => {
    const file = join(cleanup.folder(), "dump");
    const dump = ({ url }) => execFileSync(program("pg_dump"), ["-Fc", "-f", file, url]);
    async function serveRestored(isRestored = true) {
      const { url } = await startPostgres(cleanup);
      if (isRestored) execFileSync(program("pg_restore"), ["-d", url, file]);
      return { url, server: await startServer(cleanup, { issuer: ISSUER, store: await openPostgres(url) }) };
    }
    const first = await serveRestored(false);
    const { rs1, send } = await enrol(first.server);
    await first.server.close();
    dump(first);
    const [second, token] = [await serveRestored(), send()];
    dump(second);
    expect((await second.server.receive(rs1, token)).active).toBe(true);
    await second.server.close();
    const { server } = await serveRestored();
    expect((await server.receive(rs1, token)).active).toBe(false);
    expect(server.logs.map(({ event }) => event)).toContain("data_lost");
  });

  test("of release 0.2, which leaves this release's tables as they are, is noticed at the next start", async () => {
    const [{ url }, file] = [await startPostgres(cleanup), join(cleanup.folder(), "dump")];
    await copyToPostgres(url);
    execFileSync(program("pg_dump"), ["-Fc", "-f", file, url]);
    const start = async () => startOn(cleanup, await openPostgres(url), "postgres");
    const { server, tokens } = await start();
    expect((await server.admin("/admin/revoke", { json: { token: tokens.exchanged } })).status).toBe(200);
    await server.close();
    execFileSync(program("pg_restore"), ["--clean", "-d", url, file]);
    const next = (await start()).server;
    expect(await next.verdict(tokens.exchanged)).not.toBe("active");
    expect(next.logs.map(({ event }) => event)).toContain("data_lost");
  });

  test("ends nothing if it was made while no node ran", async () => {
    const { nodes, load, start, dump, restore } = await setUp();
    await load.pause(async () => {
      for (const node of nodes.splice(0)) await node.stop("SIGTERM");
      dump();
      restore();
      nodes.push(await start());
    });
    await load.check();
    expect(lossesAt(nodes)).toEqual([]);
  });
});

test("through PgBouncer, a crash loses nothing even if commits are not synced by default", async () => {
  const postgres = await startPostgres(cleanup);
  await alter(postgres, "synchronous_commit = off");
  const pooler = await startPgBouncer(cleanup, postgres.url, "default_pool_size = 4\nserver_lifetime = 1");
  const { nodes, load } = await underLoad(cleanup, 2, ["--database", pooler.url]);
  for (const part of [postgres, pooler, postgres]) {
    await sleep(1500);
    await part.kill();
    await part.start();
    await load.progress();
  }
  await load.check();
  expect(lossesAt(nodes)).toEqual([]);
});

test.each(["directly", "through PgBouncer"])(
  "sessions and sockets stay bounded while every commit waits for a standby, %s",
  async (how) => {
    const postgres = await startPostgres(cleanup);
    const { url } = how === "directly" ? postgres : await startPgBouncer(cleanup, postgres.url);
    const { nodes, load } = await underLoad(cleanup, 1, ["--database", `${url}?query_timeout=300`]);
    const files = () => readdirSync(`/proc/${nodes[0].pid}/fd`).length;
    const before = files();
    await alter(postgres, "synchronous_standby_names = 'missing'");
    await load.outage();
    await sleep(8000);
    const sessions = await query(postgres.url, "select from pg_stat_activity where backend_type = 'client backend'");
    expect(sessions.length).toBeLessThanOrEqual(2 * 10 + 1);
    expect(files()).toBeLessThanOrEqual(before + 10);
    await alter(postgres, "synchronous_standby_names = ''");
    await load.check();
    expect(lossesAt(nodes)).toEqual([]);
  },
);
