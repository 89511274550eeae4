// A misspelt or misplaced option is refused, and never taken for "no limit".
import { Possessor, Verifier } from "uma-macaroons";
import { Client, register } from "uma-macaroons/client";
import { describe, expect, test } from "vitest";
import { ADMIN_TOKEN, startServer } from "../support/deployment.js";
import { newClient, startService } from "../support/services.js";
import { cleanupAfterAll } from "../support/stores.js";

const cleanup = cleanupAfterAll();
const server = await startServer(cleanup);
const [client, { origin, guard, seen }] = [await newClient(server), await startService(cleanup, server)];
const request = async () =>
  new Request(origin, { headers: { authorization: await client.authorization("GET", origin) } });
const [access, grant, owner] = [await guard.check(await request()), await client.grant(), guard.owner()];
const { uri, possessor_key: key, credentials } = client.party;

describe.each([
  ["client.fetch", client.fetch],
  ["access.fetch", access.fetch],
])("%s", (_, send) => {
  const WRONG =
    "scopes Scope scop socpe life_time lifeTime liftime lifetimeMs audiences audiance aud exp claim seal sealled asks " +
    "recipent reciepient timeOut resources accessToken access_token acessToken idToken resource thirdParty";

  test.each(WRONG.split(" "))("refuses %s", async (name) => {
    seen.length = 0;
    for (const init of [{ [name]: "read" }, Object.create({ [name]: "read" }), { cache: "no-store", [name]: "read" }]) {
      await expect(send(origin, init)).rejects.toThrow(TypeError);
    }
    await expect(send(new Request(origin), { [name]: "read" })).rejects.toThrow(`${name} is not an option`);
    expect(seen).toEqual([]);
  });

  test("takes what runtimes and frameworks add", async () => {
    const added =
      "agent cf next client proxy tls unix verbose decompress s3 compress follow size retry hooks context json " +
      "searchParams prefixUrl baseURL query params task timeoutMs timeoutErrorMessage backend cacheKey store session";
    const init = { ...Object.fromEntries(added.split(" ").map((name) => [name, {}])), duplex: "half", priority: "low" };
    expect((await (await send(origin, { ...init, scope: "read" })).json()).scope).toEqual(["read"]);
    expect((await send(origin, new Request(origin))).status).toBe(200);
  });
});

const verifier = new Verifier({ issuer: uri, possessors: [{ uri, key }] });
const token = client.party.start().finish();
const permission = { resource_id: "a", scopes: [] };

test.each([
  ["scope", () => client.grant({ scope: "read" })],
  ["grants", () => client.revoke(grant, { grants: true })],
  ["grant must be", () => client.revoke(grant, { grant: "false" })],
  ["token must be", () => client.revoke(undefined)],
  ["drafts", () => client.ask({ uri: origin }, { drafts: client.possessor.start() })],
  ["header", () => client.ask({ uri: origin, header: {} })],
  ["header", () => client.fetch(origin, { ask: [{ uri: origin, header: {} }] })],
  ["header", () => client.forParty({ thirdParties: [{ uri: origin, header: {} }] })],
  ["claim", () => client.fetch(origin, { sealed: { claims: {}, claim: {}, readers: [] } })],
  ["scopes", () => client.authorization("GET", origin, { scopes: "read" })],
  ["scope must be", () => new Client({ credentials, scope: null })],
  ["graceSeconds", () => client.rotateKey({ graceSeconds: 0 })],
  ["grase", () => client.rotateSecret({ grase: 0 })],
  ["grase", () => guard.rotateKey({ grase: 0 })],
  ["grase", () => guard.rotateSecret({ grase: 0 })],
  ["grant_type", () => register(server.issuer, { adminToken: ADMIN_TOKEN, metadata: { grant_type: [] } })],
  ["possessorUri", () => register(server.issuer, { adminToken: ADMIN_TOKEN, metadata: { possessorUri: origin } })],
  ["owners", () => guard.protect({ permission: { ...permission, owners: owner } }, () => {})],
  ["resourceId", () => owner.policies({ resourceId: "a" })],
  ["limits", () => owner.requests({ limits: 1 })],
  ["resource_id", () => owner.audit({ resource_id: "a" })],
  ["descripton", () => owner.addResource({ resource_scopes: [], descripton: "a" })],
  ["iconUri", () => owner.replaceResource("a", { resource_scopes: [], iconUri: origin })],
  ["clocks", () => new Possessor({ uri, key, clocks: Date.now })],
  ["understand", () => verifier.verify(token, { caller: uri, understand: [] })],
  ["Now", () => verifier.verifyMany([{ token, caller: uri, Now: 0 }])],
  // These have no members to list, and so would pass for no options at all.
  ["await", async () => guard.check(await request(), Promise.resolve({ scope: "admin" }))],
  ["await", () => client.forParty(Promise.resolve({ accessToken: "a.b.c" }))],
  ["await", () => client.fetch(origin, Promise.resolve({ scope: "read" }))],
  ["await", () => client.authorization("GET", origin, Promise.resolve({ scope: "read" }))],
  ["plain object", () => guard.protect(new Map([["scope", "admin"]]), () => {})],
])("case %# is refused with a TypeError that says %j", async (words, call) => {
  await expect(async () => call()).rejects.toMatchObject({
    name: "TypeError",
    message: expect.stringContaining(words),
  });
});

test("objects that are data may have further members", async () => {
  expect(new Possessor({ ...credentials, uri, key }).uri).toBe(uri);
  expect(verifier.verifyMany([{ token, caller: uri, id: 7 }])[0].blocks).toHaveLength(1);
  const metadata = { client_uri: origin, contacts: [], software_id: "a" };
  expect(await register(server.issuer, { adminToken: ADMIN_TOKEN, metadata })).toHaveProperty("client_id");
  const id = await owner.addResource({ resource_scopes: [], created: 1 });
  await owner.replaceResource(id, await owner.resource(id));
});
