// Another process holds SQLite's write lock. stores/locks.test.js tries every kind of write against it.
import { join } from "node:path";
import { expect, test } from "vitest";
import { startProcess } from "../support/cli.js";
import { sleep, times } from "../support/deployment.js";
import { lockSqlite } from "../support/locks.js";
import { cleanupAfterEach, enrol, ISSUER } from "../support/stores.js";

const cleanup = cleanupAfterEach();

async function setUp() {
  const cwd = cleanup.folder();
  const start = () => startProcess(cleanup, ["--port", "0", "--issuer", ISSUER, "--data", "."], { cwd });
  const server = await start();
  const parties = await enrol(server);
  const present = () => server.call("/introspect", { as: parties.rs1, form: { token: parties.send() } });
  return { server, start, ...parties, present, lock: () => lockSqlite(cleanup, join(cwd, "uma-macaroons.db")) };
}

test("a revocation that is acknowledged after a write met the lock survives kill -9", async () => {
  const { server, start, client, grant, present, lock } = await setUp();
  const release = await lock();
  expect((await present()).status).toBe(503);
  await release();
  await server.expecting(200, "/revoke", { as: client, form: { token: grant } });
  await server.stop("SIGKILL");
  expect(await (await start()).verdict(grant)).toBe("revoked");
});

test("what only reads is answered while writes wait, and they go on when the lock is released", async () => {
  const { server, client, grant, present, lock } = await setUp();
  const release = await lock();
  const waiting = times(5, present);
  await sleep(200);
  expect((await server.call("/healthz")).status).toBe(200);
  expect(await server.verdict(grant)).toBe("active");
  await server.grant(client);
  await release();
  // Had the reads waited for the writes, these would have run out of time first.
  expect((await waiting).map(({ body }) => body.active)).toEqual(Array(5).fill(true));
});

test("the server stays ready, since no other node could do better", async () => {
  const { server, present, lock } = await setUp();
  await lock();
  expect([(await present()).status, (await server.call("/readyz")).status]).toEqual([503, 200]);
});
