// The earlier releases themselves, built from the repository's history, beside this version on the same stores.
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "uma-macaroons/client";
import { Guard } from "uma-macaroons/resource";
import { openPostgres } from "uma-macaroons/server/postgres";
import { openRedis } from "uma-macaroons/server/redis";
import { openSqlite } from "uma-macaroons/server/sqlite";
import { beforeAll, describe, expect, inject, test } from "vitest";
import { buildCommit } from "../../scripts/commits.ts";
import { command, newDatabase, startRedis } from "../../scripts/databases.ts";
import { eventually } from "../../scripts/scratch.ts";
import { AUDIENCE, EXCHANGE, signedBy } from "../support/access-tokens.js";
import { run, SECRETS, startProcess } from "../support/cli.js";
import { sleep, startServer, times } from "../support/deployment.js";
import { startLoad } from "../support/history.js";
import { cleanupAfterAll, cleanupAfterEach, enrol, ISSUER, lookBusy, rowsOf } from "../support/stores.js";
import { ownerAt, redeem, startProvider } from "../support/uma.js";

const RELEASES = { 0.1: "fdf0b9a", 0.2: "7b1bce2" };
const hasHistory = Object.values(RELEASES).every((commit) => spawnSync("git", ["cat-file", "-e", commit]).status === 0);
const [cleanup, lasting] = [cleanupAfterEach(), cleanupAfterAll()];
const builds = {};

beforeAll(() => {
  for (const [release, commit] of hasHistory ? Object.entries(RELEASES) : [])
    builds[release] = buildCommit(lasting, commit);
}, 360_000);

const STORES = {
  SQLite: async () => [],
  PostgreSQL: async () => ["--database", await newDatabase(inject("urls").postgres)],
  "PostgreSQL and Redis": async () => [...(await STORES.PostgreSQL()), "--redis", inject("urls").redis],
};

async function setUp(release, name, providers = []) {
  const [cwd, stores] = [cleanup.folder(), await STORES[name]()];
  writeFileSync(join(cwd, "providers.json"), JSON.stringify(providers));
  const flags = ["--port", "0", "--issuer", ISSUER, "--data", ".", "--providers", "providers.json", ...stores];
  const start = (more) => startProcess(cleanup, flags, { cwd, ...more });
  return { cwd, stores, start, older: await start({ cli: join(builds[release], "cli.js") }) };
}

const load = async (release) => ({
  ...(await import(join(builds[release], "client.js"))),
  ...(await import(join(builds[release], "resource.js"))),
});

describe.skipIf(!hasHistory).each(Object.keys(RELEASES))("release %s", (release) => {
  test.each(Object.keys(STORES))("goes on serving through an upgrade under load, on %s", async (name) => {
    const { older, start } = await setUp(release, name);
    const nodes = [Object.assign(older, { lacksBatches: release === "0.1" })];
    const traffic = await startLoad(nodes);
    cleanup.add(traffic.stop);
    nodes.push(await start());
    await traffic.progress();
    await traffic.check({ failures: [] });
  });

  test("works in every mix of old and new client, guard and server", async () => {
    const { older, start } = await setUp(release, "SQLite");
    const [versions, nodes] = [
      [await load(release), { Client, Guard }],
      [older, await start()],
    ];
    const service = await cleanup.service();
    const { credentials } = await older.register({ possessor_uri: service.origin });
    const app = await older.register({ scope: "read" });
    // Release 0.1 has no serverUrl.
    const through = (node) => (url, init) => fetch(url.replace(ISSUER, node.url), init);
    for (const node of nodes) {
      for (const [caller, callee] of versions.flatMap((one) => versions.map((other) => [one, other]))) {
        const guard = new callee.Guard({ credentials, fetch: through(node) });
        service.handler = guard.protect({ scope: "read" }, () => new Response("ok"));
        const client = new caller.Client({ credentials: app.credentials, fetch: through(node) });
        const call = async () => (await client.fetch(`${service.origin}/albums?page=2`)).status;
        expect(await times(5, call)).toEqual(Array(5).fill(200));
        // The client must recognise the guard's challenge, or it would not try again with a new grant.
        await node.expecting(200, "/revoke", { as: app, form: { token: await client.grant() } });
        expect(await call()).toBe(200);
      }
    }
  });
});

test.skipIf(!hasHistory)("apply works on a server of release 0.2, and says what that ignores", async () => {
  const { cwd, older } = await setUp("0.2", "SQLite");
  const app = { possessor_uri: "https://app.example", credentials_file: "app.json" };
  const apply = (more) => {
    const input = JSON.stringify([{ ...app, ...more }]);
    return run(["apply", "-", "--prune", "--server-url", older.url], { cwd, input, env: SECRETS });
  };
  await older.register({ possessor_uri: app.possessor_uri, software_id: "uma-macaroons apply: unfinished" });
  await older.register({ possessor_uri: "https://old.example" });
  expect((await apply({ scope: "read write" })).stdout).toMatch(/^recreate .*\ndelete .*\n$/);
  expect((await apply({ scope: "read" })).stdout).toMatch(/^update /);
  expect((await apply({ scope: "read" })).stdout).toMatch(/^unchanged .*\n$/);
  expect(await older.grant(JSON.parse(readFileSync(join(cwd, "app.json"))))).toMatch(/^um_/);
  const stderr = expect.stringContaining("did not take max_deferral");
  expect(await apply({ max_deferral: 60 })).toMatchObject({ code: 2, stderr });
});

describe.skipIf(!hasHistory)("a node of release 0.1", () => {
  test.each(["SQLite", "PostgreSQL"])(
    "shares its audit record, and stops once only newer nodes have long been in use, on %s",
    async (name) => {
      const { older, cwd, stores } = await setUp("0.1", name);
      const { client, rs1, send } = await enrol(older);
      const store = await (stores[1] ? openPostgres(stores[1]) : openSqlite(join(cwd, "uma-macaroons.db")));
      const newer = await startServer(cleanup, { issuer: ISSUER, store, purgeInterval: 1 });
      for (const node of [older, newer, older, newer]) expect((await node.introspect(rs1, send())).active).toBe(true);
      const entriesAt = async (node) => (await node.admin(`/admin/audit?possessor=${client.uri}`)).body.items.length;
      expect([await entriesAt(older), await entriesAt(newer)]).toEqual([2, 4]);
      await newer.letPass(400);
      for (const _ of [1, 2, 3]) await newer.purged();
      await newer.letPass(3602);
      await lookBusy({ store, clock: newer.clock });
      await eventually(async () => (await older.call("/readyz")).status === 503);
      expect((await older.call("/introspect", { as: rs1, form: { token: send() } })).status).toBe(503);
    },
  );

  test("has a guard that takes a chain which began with a provider's token, but never the bare grant", async () => {
    const provider = await startProvider(cleanup);
    const providers = [{ issuer: provider.issuer, access_tokens: { [AUDIENCE]: "https://client.example" } }];
    const server = await startServer(cleanup, { providers });
    const { client, rs1 } = await enrol(server);
    const form = { ...EXCHANGE, subject_token: await signedBy(provider, { scope: "read" }) };
    const grant = (await server.expecting(200, "/token", { as: client, form })).access_token;
    const older = await load("0.1");
    const check = ({ credentials, uri }, token) =>
      new older.Guard({ credentials }).check(new Request(uri, { headers: { authorization: `Bearer ${token}` } }));
    const chain = client.extend(grant).claims({ htm: "GET", htu: `${rs1.uri}/` });
    expect(await check(rs1, chain.to(rs1.uri))).toMatchObject({ sub: "bob", scope: ["read"] });
    expect((await check(client, grant)).status).toBe(401);
  });

  test("serves this version's guard", async () => {
    const { older } = await setUp("0.1", "SQLite");
    const { rs1, send } = await enrol(older);
    const reasons = [];
    const edge = { allowProviderTokens: true, onRefusal: ({ reason }) => reasons.push(reason) };
    const guard = new Guard({ credentials: rs1.credentials, serverUrl: older.url, ...edge });
    const refused = await guard.check(new Request(rs1.uri, { headers: { authorization: "Bearer a.b.c" } }));
    expect([refused.status, reasons]).toEqual([401, [expect.stringContaining("only ID tokens are exchanged")]]);
    const htu = `${rs1.uri}/`;
    const check = () =>
      guard.check(new Request(htu, { headers: { authorization: `Bearer ${send({ htm: "GET", htu })}` } }));
    expect((await times(20, check)).map(({ scope }) => scope)).toEqual(Array(20).fill(["read", "print"]));
  });
});

describe.skipIf(!hasHistory)("release 0.2", () => {
  test.each(["SQLite", "PostgreSQL"])("shares exchanges and sign-outs with this version, on %s", async (name) => {
    const provider = await startProvider(cleanup);
    const providers = [{ issuer: provider.issuer, access_tokens: { [AUDIENCE]: "https://client.example" } }];
    const { older, start } = await setUp("0.2", name, providers);
    const [newer, { client, rs1 }] = [await start(), await enrol(older)];
    const owner = await ownerAt(newer, rs1);
    const resource = await owner.resource();
    await owner.allow(resource, { anyone: true });
    for (const [one, other] of [
      [older, newer],
      [newer, older],
    ]) {
      const subject_token = await signedBy(provider, { scope: "read", jti: one.url });
      const exchange = (node) => node.call("/token", { as: client, form: { ...EXCHANGE, subject_token } });
      const answers = [
        await exchange(one),
        await redeem(newer, client, await owner.ticket(resource), { subject_token }),
      ];
      await other.expecting(200, "/revoke", { as: client, form: { token: subject_token } });
      for (const node of [one, other]) {
        for (const { body } of answers) expect(await node.verdict(body.access_token)).toBe("revoked");
        expect((await exchange(node)).status).toBe(400);
      }
    }
  });

  test("gives a newer guard the claims of a grant, and none of its services a program's grant", async () => {
    const provider = await startProvider(cleanup);
    const { older, start, cwd } = await setUp("0.2", "SQLite");
    const entry = { issuer: provider.issuer, access_tokens: { [AUDIENCE]: "https://client.example" } };
    writeFileSync(
      join(cwd, "providers.json"),
      JSON.stringify([{ ...entry, claims: { org: "/org" }, allow_programs: true }]),
    );
    const [newer, { client, rs1 }] = [await start(), await enrol(older)];
    const edge = new Client({ credentials: client.credentials, serverUrl: newer.url });
    async function seenBy(guard, claims) {
      const accessToken = await signedBy(provider, { scope: "read", org: "a", ...claims });
      const authorization = await edge.forParty({ accessToken }).authorization("GET", rs1.uri);
      const { status, claims: seen, program } = await guard.check(new Request(rs1.uri, { headers: { authorization } }));
      return status ?? [seen, program?.sub];
    }
    for (const { url: serverUrl } of [older, newer]) {
      const options = { credentials: rs1.credentials, serverUrl };
      const [released, present] = [
        new (await load("0.2")).Guard(options),
        new Guard({ ...options, allowPrograms: true }),
      ];
      expect([await seenBy(released, {}), await seenBy(released, { azp: "bob" })]).toEqual([
        [undefined, undefined],
        401,
      ]);
      expect(await seenBy(present, { azp: "bob" })).toEqual([{ org: "a" }, "bob"]);
    }
  });

  test("goes on verifying RPTs, which read the most tables, while a newer node migrates PostgreSQL", async () => {
    for (let round = 0; round < 4; round++) {
      const { older, start } = await setUp("0.2", "PostgreSQL");
      const { client, rs1 } = await enrol(older);
      const owner = await ownerAt(older, rs1);
      const resource = await owner.resource();
      await owner.allow(resource, { anyone: true });
      const rpt = (await redeem(older, client, await owner.ticket(resource))).body.access_token;
      let hasStarted = false;
      const callers = times(4, async () => {
        while (!hasStarted) expect((await older.receive(rs1, client.extend(rpt).to(rs1.uri))).active).toBe(true);
      });
      await Promise.all([start().finally(() => (hasStarted = true)), callers]);
      await cleanup.run();
    }
  });

  test.each(Object.keys(STORES))(
    "starts again after the upgrade, and a lost answer beside it gives 503, on %s",
    async (name) => {
      const { older, start } = await setUp("0.2", name);
      const [newer, { rs1, send }] = [await start(), await enrol(older)];
      await older.stop("SIGTERM");
      const restarted = await start({ cli: join(builds["0.2"], "cli.js") });
      const statuses = [];
      for (const order of [
        [restarted, newer],
        [newer, restarted],
        [restarted, restarted],
        [newer, newer],
      ]) {
        async function losingFirstAnswer(url, init) {
          const node = url.endsWith("/introspect") ? order.shift() : newer;
          const response = await fetch(url.replace(ISSUER, node.url), init);
          return order.length === 1 ? new Response(null, { status: 502 }) : response;
        }
        const guard = new Guard({ credentials: rs1.credentials, fetch: losingFirstAnswer, onError() {} });
        const headers = { authorization: `Bearer ${send({ htm: "GET", htu: `${rs1.uri}/` })}` };
        statuses.push((await guard.check(new Request(rs1.uri, { headers }))).status ?? 200);
      }
      expect(statuses).toEqual([503, 503, 503, 200]);
    },
  );

  test("keeps the pause after a loss long while it uses Redis, and is stopped once it has long been quiet", async () => {
    const [cwd, redis] = [cleanup.folder(), await startRedis(cleanup)];
    const flags = ["--port", "0", "--issuer", ISSUER, "--data", ".", "--redis", redis.url];
    const startOlder = () => startProcess(cleanup, flags, { cwd, cli: join(builds["0.2"], "cli.js") });
    const older = await startOlder();
    const stores = { store: await openSqlite(join(cwd, "uma-macaroons.db")), spent: await openRedis(redis.url) };
    const newer = await startServer(cleanup, { issuer: ISSUER, purgeInterval: 1, ...stores });
    const pauseAt = async (node) => Date.parse((await node.call("/readyz")).body.paused_until) - node.clock();
    await command(redis.url, "flushall");
    expect(await pauseAt(newer)).toBeGreaterThan(50_000);
    await eventually(async () => (await command(redis.url, "keys", "*:watch")).length > 0);
    const [promotion, watch] = [
      ...(await command(redis.url, "keys", "*:promotion")),
      ...(await command(redis.url, "keys", "*:watch")),
    ];
    await eventually(async () => (await command(redis.url, "ttl", promotion)) === -1);
    process.kill(older.pid, "SIGSTOP");
    await command(redis.url, "del", watch);
    await eventually(async () => (await command(redis.url, "ttl", promotion)) > 0);
    await command(redis.url, "pexpire", promotion, 1);
    await eventually(() => newer.logs.some(({ event }) => event === "upgrade_finished"));
    process.kill(older.pid, "SIGCONT");
    await eventually(async () => (await older.call("/readyz")).status === 503);
    await newer.letPass(62);
    await eventually(async () => !(await newer.call("/readyz")).body.paused_until);
    await sleep(1100);
    await command(redis.url, "flushall");
    expect(await pauseAt(newer)).toBeLessThanOrEqual(2000);
    // Going back to the older release is safe too.
    await startOlder();
    await eventually(async () => (await rowsOf(newer, "state"))[0].spent_store === "redis");
  });

  test("has a client that does not repeat a POST which this version's guard refuses as a replay", async () => {
    const [server, proxy] = [await startServer(cleanup), await cleanup.service()];
    const guard = new Guard({ credentials: (await server.register({ possessor_uri: proxy.origin })).credentials });
    let runs = 0;
    const instance = guard.protect({}, () => Response.json(++runs));
    proxy.handler = (request) => instance(request.clone()).then(() => instance(request));
    const client = new (await load("0.2")).Client({ credentials: (await server.register()).credentials });
    expect([(await client.fetch(proxy.origin, { method: "POST" })).status, runs]).toEqual([401, 1]);
  });
});
