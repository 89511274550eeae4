// An app that sends steadily to two instances of a guarded service, while its server's nodes fail behind HAProxy.
import { spawn } from "node:child_process";
import { mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "uma-macaroons/client";
import { Guard } from "uma-macaroons/resource";
import { describe, expect, inject, test } from "vitest";
import { newDatabase, query } from "../../scripts/databases.ts";
import { eventually } from "../../scripts/scratch.ts";
import { freePort, run, startProcess } from "../support/cli.js";
import { Api, sleep, times } from "../support/deployment.js";
import { page } from "../support/manual.js";
import { cleanupAfterEach, enrol } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const [, HAPROXY] = /^```haproxy\n(.*?)^```/ms.exec(page("docs/operations.md"));

/** The manual's file, with this test's addresses. A node that is not there loses its line. */
async function startBalancer(port, nodePorts) {
  const path = join(cleanup.folder(), "haproxy.cfg");
  const lines = HAPROXY.replace(/bind .*/, `bind 127.0.0.1:${port}`).replace(
    /^(.*)10\.0\.0\.(\d):8400(.*)$/gm,
    (_, before, node, after) => (nodePorts[node - 1] ? `${before}127.0.0.1:${nodePorts[node - 1]}${after}` : ""),
  );
  writeFileSync(path, lines);
  const child = spawn("/usr/sbin/haproxy", ["-db", "-f", path], { stdio: "ignore" });
  cleanup.add(() => child.kill("SIGKILL"));
}

async function deployNodes(count) {
  const [cwd, port, ports] = [cleanup.folder(), await freePort(), await times(count, freePort)];
  const database = count > 1 ? await newDatabase(inject("urls").postgres) : undefined;
  const server = new Api(`http://127.0.0.1:${port}`);
  const flags = ["--issuer", server.url, "--trust-proxy", "1", ...(database ? ["--database", database] : [])];
  const start = (index) => startProcess(cleanup, ["--port", String(ports[index]), ...flags], { cwd });
  const nodes = await times(count, start);
  await startBalancer(port, ports);
  const checksOf = (node) => node.metric('http_requests_total{endpoint="readiness",status="200"}');
  await eventually(async () => (await Promise.all(nodes.map(checksOf))).every((checks) => checks >= 2));
  return { server, nodes, start, database, ...(await enrol(server)) };
}

const guardedBy = (options) => {
  const guard = new Guard(options);
  return async (authorization) =>
    (await guard.check(new Request("https://rs1.example/", { headers: { authorization } }))).status ?? 200;
};

/** Fifty requests a second while `fault` runs. Each of `instances` gives its status for an Authorization value. */
async function expectNoFailure(
  { server, client, rs1 },
  fault,
  instances = [0, 1].map(() => guardedBy({ credentials: rs1.credentials })),
  reach = {},
) {
  const newApp = () => new Client({ credentials: client.credentials, ...reach });
  const [app, revoked] = [newApp(), await server.grant(client)];
  await server.expecting(200, "/revoke", { as: client, form: { token: revoked } });
  const [history, sent] = [[], []];

  async function request(index) {
    const [one, other] = index % 2 ? instances : instances.toReversed();
    // Some requests need a new grant, some are replayed at the other instance at once, and some have been revoked.
    const authorization = await (index % 7 ? app : newApp()).authorization("GET", `${rs1.uri}/`);
    sent.push(authorization);
    if (index % 5 === 0) return `raced ${(await Promise.all([one(authorization), other(authorization)])).sort()}`;
    if (index % 5 !== 1) return `honest ${await one(authorization)}`;
    const dead = client
      .extend(revoked)
      .claims({ htm: "GET", htu: `${rs1.uri}/` })
      .to(rs1.uri);
    return `honest and revoked ${await Promise.all([one(authorization), other(`Bearer ${dead}`)])}`;
  }

  const sender = setInterval(() => history.push(request(history.length).catch(String)), 20);
  try {
    await sleep(1000);
    await fault();
    await sleep(2000);
  } finally {
    clearInterval(sender);
  }
  expect([...new Set(await Promise.all(history))].sort()).toEqual([
    "honest 200",
    "honest and revoked 200,401",
    "raced 200,401",
  ]);
  for (let at = 0; at < sent.length; at += 50)
    expect(new Set(await Promise.all(sent.slice(at, at + 50).map(instances[1])))).toEqual(new Set([401]));
}

test.each(["SIGTERM", "SIGKILL"])("the only node restarts after %s", async (signal) => {
  const deployment = await deployNodes(1);
  await expectNoFailure(deployment, () => deployment.nodes[0].stop(signal).then(() => deployment.start(0)));
});

const FAULTS = {
  "gets SIGTERM": ({ nodes, start }) => nodes[0].stop("SIGTERM").then(() => start(0)),
  "is killed": ({ nodes }) => nodes[0].stop("SIGKILL").then(() => sleep(2000)),
  // The worst moment is inside a transaction, whose rows the other node then has to wait for.
  async freezes({ nodes, database }) {
    const holding =
      "select 1 from pg_stat_activity where datname = current_database() and state = 'idle in transaction' and backend_xid is not null and state_change < now() - interval '40 ms'";
    await eventually(async () => {
      process.kill(nodes[0].pid, "SIGSTOP");
      await sleep(50);
      return (await query(database, holding)).length > 0 || !process.kill(nodes[0].pid, "SIGCONT");
    }, 90);
    await sleep(8000);
    process.kill(nodes[0].pid, "SIGCONT");
  },
};

describe.each(Object.keys(FAULTS))("one of two nodes %s", (fault) => {
  test("behind the balancer", async () => {
    const deployment = await deployNodes(2);
    await expectNoFailure(deployment, () => FAULTS[fault](deployment));
  });

  test("and the guard and the app have a list of both", async () => {
    const deployment = await deployNodes(2);
    const reach = { serverUrl: deployment.nodes.map(({ url }) => url) };
    const instances = [0, 1].map(() => guardedBy({ credentials: deployment.rs1.credentials, ...reach }));
    await expectNoFailure(deployment, () => FAULTS[fault](deployment), instances, reach);
  });
});

test("after SIGTERM, even a caller that does not repeat loses nothing", async () => {
  const { server, nodes, rs1, send } = await deployNodes(2);
  let hasStopped = false;
  const stopped = nodes[0]
    .stop("SIGTERM")
    .then(() => sleep(1000))
    .then(() => (hasStopped = true));
  while (!hasStopped)
    expect((await times(3, () => server.receive(rs1, send()))).map(({ active }) => active)).toEqual([true, true, true]);
  await stopped;
});

test("another client floods the server with full batches", async () => {
  const deployment = await deployNodes(1);
  const { server, nodes, client, grant, rs2 } = deployment;
  const json = { tokens: Array.from({ length: 256 }, () => client.extend(grant).to(rs2.uri)) };
  await expectNoFailure(deployment, async () => {
    const end = Date.now() + 6000;
    await times(8, async () => {
      while (Date.now() < end) await server.call("/introspect/batch", { as: rs2, json });
    });
  });
  const named = nodes[0].lines.filter((line) => line.includes('"over_share"')).map((line) => JSON.parse(line).holder);
  expect([named, await nodes[0].metric('http_requests_total{endpoint="readiness",status="503"}')]).toEqual([
    [rs2.uri],
    0,
  ]);
});

test.each(["3", "0"])(
  "a key and a secret are rotated with a grace of %s s, under a service and a sidecar",
  async (grace) => {
    const deployment = await deployNodes(2);
    const cwd = cleanup.folder();
    writeFileSync(join(cwd, "admin.json"), JSON.stringify(deployment.rs1.credentials));
    // Kubernetes writes a new folder, and then switches a link to it.
    function publish(version) {
      mkdirSync(join(cwd, version));
      writeFileSync(join(cwd, version, "own.json"), readFileSync(join(cwd, "admin.json")));
      symlinkSync(version, join(cwd, "..next"));
      renameSync(join(cwd, "..next"), join(cwd, "..data"));
    }
    publish("first");
    symlinkSync("..data/own.json", join(cwd, "own.json"));
    const sidecar = await startProcess(cleanup, ["-c", "own.json", "--port", "0"], { cwd, command: "sidecar" });
    const forwarded = { "x-forwarded-method": "GET", "x-forwarded-uri": "/" };
    const instances = [
      guardedBy({ credentials: () => readFileSync(join(cwd, "own.json")) }),
      async (authorization) => (await sidecar.call("/check", { headers: { authorization, ...forwarded } })).status,
    ];
    async function rotate() {
      for (const what of ["key", "secret"]) {
        expect((await run(["rotate", what, "-c", "admin.json", "--grace", grace], { cwd })).code).toBe(0);
        publish(what);
      }
      await sleep(1000 * grace);
    }
    await expectNoFailure(deployment, rotate, instances);
    await sidecar.expecting(200, "/readyz");
  },
);
