// Redis as it is found in use: with replicas, TLS and access control.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createServer } from "node:tls";
import { openRedis } from "uma-macaroons/server/redis";
import { describe, expect, test } from "vitest";
import { command, startRedis, startRedisCluster, startSentinel } from "../../scripts/databases.ts";
import { eventually, freePort } from "../../scripts/scratch.ts";
import { certificateFor } from "../support/certificates.js";
import { SECRETS, startProcess } from "../support/cli.js";
import { sleep, startServer, times } from "../support/deployment.js";
import { page } from "../support/manual.js";
import { cleanupAfterEach, enrol } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const serveOn = async (url, options) => startServer(cleanup, { spent: await openRedis(url), ...options });

/** Enough of them to reach every shard of a Cluster. */
async function expectAcceptedOnce(server) {
  const { rs1, send } = await enrol(server);
  const tokens = Array.from({ length: 40 }, () => send());
  for (const active of [true, false]) {
    const answers = await times(40, (index) => server.receive(rs1, tokens[index]));
    expect(answers.map((answer) => answer.active)).toEqual(tokens.map(() => active));
  }
  expect(await server.verdict(tokens[0])).toBe("replayed");
}

describe("replication", () => {
  const startMember = () => startRedis(cleanup, ["--repl-diskless-sync-delay", "0"]);
  async function follow(replica, primary) {
    await command(replica.url, "replicaof", "127.0.0.1", primary.port);
    await eventually(async () => (await command(replica.url, "info", "replication")).includes("link_status:up"));
  }
  const promote = ({ url }) => command(url, "replicaof", "no", "one");

  test("a fail-over and back counts as a loss, and a first replica does not", async () => {
    const [primary, replica] = await times(2, startMember);
    const server = await serveOn(primary.url);
    const { rs1, send } = await enrol(server);
    const present = (token) => server.call("/introspect", { as: rs1, form: { token } });
    await follow(replica, primary);
    await promote(replica);
    const token = send();
    expect((await present(token)).body.active).toBe(true);
    await follow(primary, replica);
    await promote(primary);
    await eventually(async () => (await server.call("/readyz")).status === 200);
    expect((await present(token)).status).toBe(503);
    await sleep(2100);
    expect([(await present(token)).body.active, (await present(send())).body.active]).toEqual([false, true]);
  });

  test("a replica is not used, even one that takes writes", async () => {
    const [primary, other] = await times(2, startMember);
    const server = await serveOn(primary.url);
    const { rs1, send } = await enrol(server);
    await command(primary.url, "config", "set", "replica-read-only", "no");
    await follow(primary, other);
    await expect(server.receive(rs1, send())).rejects.toThrow("503");
    await expect(serveOn(primary.url)).rejects.toThrow("replica");
  });

  test("what release 0.1 keeps in Redis is taken over without a pause", async () => {
    const redis = await startMember();
    const server = await serveOn(redis.url);
    const [marker] = await command(redis.url, "keys", "*:marker");
    const [, runId] = /run_id:(\w+)/.exec(await command(redis.url, "info", "server"));
    await command(
      redis.url,
      "eval",
      "redis.call('flushall') redis.call('set', KEYS[1], ARGV[1])",
      1,
      marker,
      `${runId}0`,
    );
    await expectAcceptedOnce(server);
    expect(await command(redis.url, "get", marker)).toBe(`${runId}0`);
  });
});

test.each([
  ["maxmemory", "1"],
  ["min-replicas-to-write", "1"],
])("the server is not ready while %s %s makes Redis refuse writes", async (name, value) => {
  const redis = await startRedis(cleanup);
  const server = await serveOn(redis.url);
  await command(redis.url, "config", "set", name, value);
  expect((await server.call("/readyz")).status).toBe(503);
  await command(redis.url, "config", "set", name, "0");
  expect((await server.call("/readyz")).status).toBe(200);
});

describe("TLS", () => {
  const trusting = ({ cert }, url) =>
    startProcess(cleanup, ["--port", "0", "--redis", url], {
      cwd: cleanup.folder(),
      env: { ...SECRETS, NODE_EXTRA_CA_CERTS: cert },
    });
  const tlsArguments = ({ cert, key }, port) =>
    `--tls-port ${port} --tls-cert-file ${cert} --tls-key-file ${key} --tls-ca-cert-file ${cert} --tls-auth-clients no`.split(
      " ",
    );

  test.each(["rediss", "REDISS"])("%s:// names the host in the handshake", async (scheme) => {
    const { cert, key } = certificateFor(cleanup, "DNS:localhost");
    const names = [];
    const SNICallback = (name, done) => done(null, void names.push(name));
    const listener = createServer({ cert: readFileSync(cert), key: readFileSync(key), SNICallback });
    await once(listener.listen(0, "127.0.0.1"), "listening");
    cleanup.add(() => listener.close());
    await expect(openRedis(`${scheme}://localhost:${listener.address().port}`)).rejects.toThrow("self-signed");
    expect(names).toEqual(["localhost"]);
  });

  test("works by the name in the certificate, and by no other", async () => {
    const [certificate, port] = [certificateFor(cleanup, "DNS:localhost"), await freePort()];
    await startRedis(cleanup, tlsArguments(certificate, port));
    await expectAcceptedOnce(await trusting(certificate, `rediss://localhost:${port}`));
    await expect(trusting(certificate, `rediss://127.0.0.1:${port}`)).rejects.toThrow("does not match");
  });

  test.each([
    ["addresses", []],
    ["host names", ["--cluster-announce-hostname", "localhost", "--cluster-preferred-endpoint-type", "hostname"]],
  ])("works for a Cluster whose shards announce %s", async (_, more) => {
    const [certificate, ports] = [certificateFor(cleanup, "DNS:localhost"), await times(3, freePort)];
    await startRedisCluster(cleanup, (at) => [
      ...tlsArguments(certificate, ports[at]),
      "--tls-cluster",
      "yes",
      ...more,
    ]);
    await expectAcceptedOnce(await trusting(certificate, `rediss://localhost:${ports[0]}`));
  });
});

test("an error names its cause, and nothing of the script", async () => {
  const redis = await startRedis(cleanup);
  const failureOf = (url) => serveOn(url).then(expect.unreachable, ({ message }) => message);
  const sentinel = await startSentinel(cleanup, redis.port, "requirepass hunter2");
  const watched = `redis+sentinel://127.0.0.1:${sentinel.port}`;
  await expectAcceptedOnce(await serveOn(`${watched}/main?sentinelPassword=hunter2`));
  const messages = [
    await failureOf(sentinel.url.replace("//", "//:hunter2@")),
    await failureOf(`${watched}/main`),
    await failureOf(`${watched}/other?sentinelPassword=hunter2`),
    await failureOf((await startRedis(cleanup, ["--rename-command", "eval", ""])).url),
    await failureOf((await startRedis(cleanup, ["--maxmemory", "1"])).url),
    await failureOf((await startRedis(cleanup, ["--min-replicas-to-write", "1"])).url),
  ];
  const causes = [/this is a Sentinel/, /NOAUTH/, /No such master/, /unknown command/, /OOM/, /NOREPLICAS/];
  expect(messages).toEqual(causes.map((cause) => expect.stringMatching(cause)));
  expect(messages.join()).not.toMatch(/script|local |hunter2/);
});

describe("access control", () => {
  const RULES = /ACL SETUSER uma on >\S+ (.*)/.exec(page("docs/operations.md"))?.[1].split(" ");
  const allow = ({ url }, ...more) => command(url, "acl", "setuser", "uma", "reset", "on", ">p@ss", ...RULES, ...more);
  const asUser = ({ url }) => url.replace("//", "//uma:p%40ss@");

  test("the manual's rules are enough, for one Redis and for a Cluster", async () => {
    const [single, cluster] = [await startRedis(cleanup), await startRedisCluster(cleanup)];
    for (const member of [single, ...cluster.shards]) await allow(member);
    for (const url of [`${asUser(single)}/3`, asUser(cluster)]) await expectAcceptedOnce(await serveOn(url));
  });

  test("the manual's rules let a node hear a Sentinel's announcements", async () => {
    const [, rules] = /user\s+needs `([^`]+)`/.exec(page("docs/operations.md"));
    const sentinel = await startSentinel(cleanup, (await startRedis(cleanup)).port, `user watcher on >word ${rules}`);
    await serveOn(`redis+sentinel://127.0.0.1:${sentinel.port}/main?sentinelUsername=watcher&sentinelPassword=word`);
    await eventually(async () => / sub=1 .*user=watcher/.test(await command(sentinel.url, "client", "list")));
  });

  test("each command that is missing stops the start", async () => {
    const redis = await startRedis(cleanup);
    for (const rule of RULES.filter((it) => /^\+\w+$/.test(it))) {
      await allow(redis, rule.replace("+", "-"));
      await expect(serveOn(`${asUser(redis)}/3`), rule).rejects.toThrow(/NOPERM|can't run this command/);
    }
  });
});

test("a URL's database, key prefix and socket are used, or stop the start", async () => {
  const socket = join(cleanup.folder(), "redis.sock");
  const [redis, cluster] = [await startRedis(cleanup, ["--unixsocket", socket]), await startRedisCluster(cleanup)];
  await expectAcceptedOnce(await serveOn(`redis://?path=${socket}&db=2&keyPrefix=own:&commandTimeout=3000`));
  expect([await command(redis.url, "dbsize"), await command(`${redis.url}/2`, "randomkey")]).toEqual([
    0,
    expect.stringMatching(/^own:um:/),
  ]);
  await expectAcceptedOnce(await serveOn(`${cluster.url}/0/?connectionName=own`));
  await expect(openRedis(`${cluster.url}?keyPrefix=own:`)).rejects.toThrow("keyPrefix is not supported for a Cluster");
  await expect(openRedis(`${redis.url}?connectionName=a%20b`)).rejects.toThrow("cannot contain spaces");
  await expect(openRedis(`${redis.url}/99`)).rejects.toThrow("DB index is out of range");
  await expect(openRedis(`${cluster.url}/1`)).rejects.toThrow("cluster mode");
});
