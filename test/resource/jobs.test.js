// `access.defer`, `guard.resume` and `guard.finish`.
import { expect, test } from "vitest";
import { startServer } from "../support/deployment.js";
import { newClient, startService } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const NEVER = { name: "OAuthError", code: "invalid_grant" };

async function start(workersOptions) {
  const server = await startServer(cleanup);
  const shop = await startService(cleanup, server, { metadata: { max_deferral: 86_400 } });
  const [worker, photos] = [await startService(cleanup, server, workersOptions), await startService(cleanup, server)];
  const app = await newClient(server, { metadata: { scope: "read print" } });
  const headers = { authorization: await app.authorization("GET", shop.origin) };
  const access = await shop.guard.check(new Request(shop.origin, { headers }));
  return { server, shop, worker, photos, app, access, defer: (more) => access.defer({ to: worker.origin, ...more }) };
}

test("a worker calls on hours later, and the next service sees by which way", async () => {
  const { server, shop, worker, photos, app, access, defer } = await start();
  const job = await defer({ scope: ["read"], lifetime: 86_400 });
  await server.letPass(7200);
  const resumed = await worker.guard.resume(job, { scope: "read", via: [app.party.uri, shop.origin] });
  expect(resumed.expiresAt - server.clock()).toBeGreaterThan(3_500_000);
  // A handler may take longer than a block lasts.
  await server.letPass(600);
  await worker.guard.resume(job);
  const seen = await (await resumed.fetch(photos.origin)).json();
  expect(seen).toMatchObject({ sub: app.party.client_id, scope: ["read"], jti: access.jti, bearer: false });
  const { at } = seen.deferred;
  expect(seen.deferred).toEqual({ at, until: at + 86_400_000, via: [server.issuer, app.party.uri, shop.origin] });
  expect(access.deferred).toBeUndefined();
  await worker.guard.finish(job);
  await expect(worker.guard.resume(job)).rejects.toMatchObject(NEVER);
  expect((await resumed.fetch(photos.origin)).status).toBe(401);
});

test("the worker can tell never again from try later", async () => {
  const { server, shop, worker, defer } = await start({ timeout: 1 });
  const job = await defer({ scope: "read" });
  for (const text of [undefined, 7, "", `${job}x`, `job_${"a".repeat(43)}`])
    await expect(worker.guard.resume(text)).rejects.toMatchObject(NEVER);
  for (const requirement of [{ scope: "print" }, { claims: { org: "a" } }, { via: [server.issuer] }])
    await expect(worker.guard.resume(job, requirement)).rejects.toMatchObject(NEVER);
  await expect(shop.guard.resume(job)).rejects.toMatchObject(NEVER);
  await server.close();
  await expect(worker.guard.resume(job)).rejects.toMatchObject({ name: "OAuthError", code: "unreachable" });
});

test("data is compared as a queue would carry it", async () => {
  const { worker, defer } = await start();
  const sent = { b: [1, { y: new Date(0), x: undefined }], a: "é" };
  for (const [data, same, ...others] of [
    [sent, { a: "é", b: [1, { y: new Date(0).toJSON() }] }, { ...sent, c: null }, JSON.stringify(sent), undefined],
    [Buffer.from("1"), Uint8Array.of(49).buffer, 1, "1"],
    [null, null, undefined, "null"],
  ]) {
    const job = await defer({ data });
    for (const other of others) await expect(worker.guard.resume(job, { data: other })).rejects.toMatchObject(NEVER);
    expect((await worker.guard.resume(job, { data: same })).scope).toEqual(["read", "print"]);
  }
});

test("a mistake in the options gives no job", async () => {
  const { worker, defer } = await start();
  const mistakes = [
    { to: undefined },
    { scope: "" },
    { scope: [] },
    { scopes: "read" },
    { lifetime: 0 },
    { data() {} },
    { data: new Blob(["a"]) },
    { data: { ids: new Set([1]) } },
  ];
  for (const options of mistakes) await expect(defer(options)).rejects.toThrow(TypeError);
  await expect(defer({ lifetime: 86_401 })).rejects.toThrow(/max_deferral allows a lifetime of only 86400 s/);
  await expect(worker.guard.resume(await defer(), { scope: undefined })).rejects.toThrow(TypeError);
});

test("the worker can require an RPT's permission", async () => {
  const { shop, app } = await start();
  const resource_id = await shop.guard.owner().addResource({ resource_scopes: ["view", "print"] });
  await shop.guard.owner().addPolicy({ resource_id, scopes: ["view"], anyone: true });
  const needing = (scope) => ({ permission: { resource_id, scopes: [scope] } });
  const route = shop.guard.protect(
    needing("view"),
    async (_, { defer }) => new Response(await defer({ to: shop.origin })),
  );
  const { origin } = await cleanup.service(route);
  const job = await (await app.fetch(origin, { recipient: shop.origin })).text();
  expect((await shop.guard.resume(job, needing("view"))).permissions).toHaveLength(1);
  await expect(shop.guard.resume(job, needing("print"))).rejects.toMatchObject(NEVER);
});
