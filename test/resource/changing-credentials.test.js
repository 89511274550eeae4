// Credentials that come from a function, and faults that are the service's own.
import { generateKey } from "uma-macaroons";
import { Client } from "uma-macaroons/client";
import { claimsHandler, Guard } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import { startServer, times } from "../support/deployment.js";
import { APPS, startApp } from "../support/frameworks.js";
import { startService } from "../support/services.js";
import { cleanupAfterEach, enrol } from "../support/stores.js";

const cleanup = cleanupAfterEach();

/** What a secret store would hold for a party, with a function that reads it. */
function storeOf(server, party) {
  const store = { credentials: party.credentials, reads: 0 };
  store.read = async () => {
    store.reads++;
    return JSON.stringify(store.credentials);
  };
  store.rotate = async (what, grace) => {
    const { body } = await server.admin(`/register/${party.client_id}/${what}`, { json: { grace } });
    store.credentials = { ...store.credentials, ...body };
  };
  return store;
}

async function setUp(credentialsFrom = (store) => store.read, timeout = 30) {
  const server = await startServer(cleanup);
  const parties = await enrol(server);
  const { rs1, send } = parties;
  const [store, errors] = [storeOf(server, rs1), []];
  const guard = new Guard({ credentials: credentialsFrom(store), timeout, onError: (error) => errors.push(error) });
  const tokenFor = () => send({ htm: "GET", htu: `${rs1.uri}/` });
  const statusOf = async (token = tokenFor()) =>
    (await guard.check(new Request(rs1.uri, { headers: { authorization: `Bearer ${token}` } }))).status ?? 200;
  const eventsOf = (name) => server.logs.filter(({ event }) => event === name);
  return { server, ...parties, store, errors, guard, tokenFor, statusOf, eventsOf };
}

test("the function is first called on first use, once for all, and never because of a bad token", async () => {
  const { store, statusOf, tokenFor } = await setUp();
  expect(store.reads).toBe(0);
  const token = tokenFor();
  expect((await times(20, () => statusOf(token))).sort()).toEqual([200, ...Array(19).fill(401)]);
  expect(store.reads).toBe(1);
});

describe.each(["key", "secret"])("when its %s is replaced", (what) => {
  test("a guard loses no request, even without a grace", async () => {
    const { store, statusOf } = await setUp();
    await statusOf();
    await store.rotate(what, 0);
    expect(await times(40, () => statusOf())).toEqual(Array(40).fill(200));
    expect(store.reads).toBe(2);
  });

  test("a guard changes over within the grace, and the server logs the old one once", async () => {
    const { server, rs1, store, statusOf, eventsOf } = await setUp();
    await statusOf();
    await store.rotate(what, 10);
    await expect.poll(async () => [await statusOf(), store.reads]).toEqual([200, 2]);
    server.advance(11);
    expect([await statusOf(), eventsOf("authentication_failed"), eventsOf("ended_key_in_use")]).toEqual([200, [], []]);
    expect(eventsOf("old_credentials_in_use")).toMatchObject([{ client_id: rs1.client_id, uses: what }]);
  });

  test("an app loses no request", async () => {
    const server = await startServer(cleanup);
    const [{ origin }, store] = [await startService(cleanup, server), storeOf(server, await server.register())];
    const app = new Client({ credentials: store.read });
    await app.fetch(origin);
    await store.rotate(what, 0);
    await app.revoke(await app.grant());
    expect((await app.fetch(origin, { method: "POST" })).status).toBe(200);
  });

  test("a guard or a third party that cannot learn the new one answers 503, and the log names the client", async () => {
    const { client, rs1, store, statusOf, errors, eventsOf } = await setUp((it) => it.credentials);
    const handler = claimsHandler({ credentials: rs1.credentials, vouch: () => ({}), onError() {} });
    await store.rotate(what, 0);
    expect(await times(5, () => statusOf())).toEqual(Array(5).fill(503));
    expect(errors[0].code).toBe("invalid_client");
    const body = new URLSearchParams({ request: client.start().ask(rs1.uri) });
    expect((await handler(new Request(rs1.uri, { method: "POST", body }))).status).toBe(503);
    const [line] = eventsOf(what === "key" ? "ended_key_in_use" : "authentication_failed");
    expect(line.client_id).toBe(rs1.client_id);
  });
});

test("an app whose key has ended while it holds a grant gets the new one", async () => {
  const server = await startServer(cleanup);
  const [{ origin }, store] = [await startService(cleanup, server), storeOf(server, await server.register())];
  const app = new Client({ credentials: store.read });
  await app.fetch(origin);
  await store.rotate("key", 0);
  expect((await app.fetch(origin, { method: "POST" })).status).toBe(200);
});

test("the log has an app's old key, which only its chains show, and no id that is not a client's", async () => {
  const { server, client, statusOf, eventsOf } = await setUp();
  await storeOf(server, client).rotate("key", 600);
  expect(await times(5, () => statusOf())).toEqual(Array(5).fill(200));
  expect(eventsOf("old_credentials_in_use")).toMatchObject([{ possessor_uri: client.uri, uses: "key" }]);
  await server.call("/token", { as: { client_id: client.client_secret, client_secret: client.client_id }, form: {} });
  await server.call(`/register/${client.client_id}`, { bearer: "guess" });
  expect(eventsOf("authentication_failed").map(({ client_id }) => client_id)).toEqual([undefined, client.client_id]);
});

test("a key that the server never gave, or a clock that has jumped, is not the caller's fault", async () => {
  const wrong = await setUp(({ credentials }) => ({ ...credentials, possessor_key: generateKey() }));
  expect(await wrong.statusOf()).toBe(503);
  const { server, statusOf } = await setUp();
  await statusOf();
  for (const seconds of [600, -500]) {
    server.advance(seconds);
    expect(await statusOf()).toBe(200);
  }
});

test.each([
  ["throws", () => JSON.parse("hunter2"), "failed (SyntaxError)"],
  ["gives nothing", async () => undefined, "credentials are missing"],
])("a function that %s gives 503 without quoting it, and is tried again", async (_, faulty, message) => {
  let isMended = false;
  const { statusOf, errors } = await setUp((store) => () => (isMended ? store.read() : faulty()));
  expect([await statusOf(), errors[0].code, errors[0].message]).toEqual([
    503,
    "credentials_unavailable",
    expect.stringContaining(message),
  ]);
  expect(errors[0].message).not.toContain("hunter2");
  isMended = true;
  await expect.poll(() => statusOf()).toBe(200);
});

test("another service's credentials are not taken in place of a guard's own", async () => {
  const { rs2, store, statusOf, errors } = await setUp(undefined, 2);
  await statusOf();
  await store.rotate("secret", 0);
  store.credentials = rs2.credentials;
  expect([await statusOf(), errors[0].message]).toEqual([
    503,
    expect.stringContaining("another issuer or possessor_uri"),
  ]);
});

test.each(Object.keys(APPS))("%s serves the metadata as the first use", async (name) => {
  const { credentials } = await (await startServer(cleanup)).register();
  const { origin } = await startApp(cleanup, name, { credentials: async () => credentials });
  const metadata = await (await fetch(`${origin}/.well-known/oauth-protected-resource`)).json();
  expect(metadata.authorization_servers).toEqual([credentials.issuer]);
});

test("a request waits for credentials that are stored late, and in two steps", async () => {
  const { store, statusOf } = await setUp();
  await statusOf();
  const versions = [store.credentials];
  for (const what of ["key", "secret"]) versions.push(await store.rotate(what, 0).then(() => store.credentials));
  Object.defineProperty(store, "credentials", { get: () => versions[Math.min(store.reads - 2, 2)] });
  expect([await statusOf(), store.reads]).toEqual([200, 4]);
});

test("a revocation with a key that has ended does not wait for a new one, or fail for the lack of it", async () => {
  const server = await startServer(cleanup);
  const store = storeOf(server, await server.register());
  const app = new Client({
    credentials: () => (store.reads === 0 ? store.read() : Promise.reject(new Error())),
    timeout: 3600,
  });
  const grant = await app.grant();
  await store.rotate("key", 0);
  await app.revoke(grant);
  expect(await server.verdict(grant)).toBe("revoked");
});
