// What one client may have stored.
import { beforeAll, expect, test } from "vitest";
import { AUDIENCE, EXCHANGE, signedBy } from "../support/access-tokens.js";
import { times } from "../support/deployment.js";
import { cleanupAfterAll, cleanupAfterEach, deploy, enrol } from "../support/stores.js";
import { exchange, outcomeOf, ownerAt, startProvider } from "../support/uma.js";

const [cleanup, lasting] = [cleanupAfterEach(), cleanupAfterAll()];
const FULL = "409 storage_limit_reached";
const LARGE = Array.from({ length: 3 }, (_, index) => ({
  name: `claim ${index}`,
  issuers: ["https://third.example"],
  one_of: Array(40).fill("x".repeat(1000)),
}));
let provider;

beforeAll(async () => {
  provider = await startProvider(lasting);
});

async function setUp(jwks_uri) {
  const providers = [{ issuer: provider.issuer, jwks_uri, access_tokens: { [AUDIENCE]: "https://rs1.example" } }];
  const server = await deploy(cleanup, { storageLimit: 1, providers });
  const parties = await enrol(server);
  const owner = await ownerAt(server, parties.rs1);
  const resource_id = await owner.resource();
  const addLarge = () => owner.call("/policies", { json: { resource_id, scopes: ["view"], claims: LARGE } });
  async function fill() {
    const outcomes = [];
    while (outcomes.length < 20 && outcomes.at(-1) !== FULL) outcomes.push(outcomeOf(await addLarge()));
    expect(outcomes).toEqual([...Array(9).fill("201 ok"), FULL]);
  }
  return { server, ...parties, owner, resource_id, addLarge, fill };
}

test("at its limit a client stores nothing more, on any node, until it deletes something", async () => {
  const { server, rs1, rs2, send, owner, resource_id, addLarge, fill } = await setUp();
  await fill();
  const other = await server.another();
  const answers = [
    await other.call("/resources", { bearer: owner.pat, json: { resource_scopes: ["view"] } }),
    await owner.call(`/resources/${resource_id}`, {
      method: "PUT",
      json: { resource_scopes: ["view", "print", "more"] },
    }),
    await owner.call("/permissions", { json: { resource_id, resource_scopes: ["view"] } }),
    await server.call("/token", {
      as: rs1,
      form: { ...EXCHANGE, subject_token: await signedBy(provider, { scope: "a" }) },
    }),
  ];
  expect(answers.map(outcomeOf)).toEqual(Array(4).fill(FULL));
  expect(server.logs.filter(({ event }) => event === "storage_limit_reached")).toMatchObject([
    { client_id: rs1.client_id },
  ]);
  await (await ownerAt(server, rs2)).resource();
  expect((await server.receive(rs1, send())).active).toBe(true);
  const [{ id }] = (await owner.call("/policies?limit=1")).body.items;
  expect((await owner.call(`/policies/${id}`, { method: "DELETE" })).status).toBe(204);
  await expect.poll(async () => (await addLarge()).status).toBe(201);
});

test("it can still end whatever is valid, and only that", async () => {
  const { server, rs1, rs2, send, owner, resource_id, fill } = await setUp();
  const revoke = async (token) => outcomeOf(await server.call("/revoke", { as: rs1, form: { token } }));
  const [exchanged, unused] = await Promise.all(["a", "b"].map((jti) => signedBy(provider, { scope: "read", jti })));
  const grant = await server.expecting(200, "/token", { as: rs1, form: { ...EXCHANGE, subject_token: exchanged } });
  const { refresh_token } = (await exchange(server, rs1, await provider.forge({ aud: rs1.uri }))).body;
  const [block, old, own] = [
    rs1.extend(send()).to(rs2.uri),
    rs1.extend(send()).to(rs2.uri),
    await server.grant(rs1, { scope: "uma_protection" }),
  ];
  await fill();
  for (const token of [block, own, refresh_token, `${exchanged.slice(0, -8)}AAAAAAAA`, unused])
    expect(await revoke(token)).toBe("200 ok");
  for (const token of [block, own, grant.access_token]) expect(await server.verdict(token)).toBe("revoked");
  const narrowed = await owner.call(`/resources/${resource_id}`, {
    method: "PUT",
    json: { resource_scopes: ["view"] },
  });
  expect(narrowed.status).toBe(200);
  const forged = `${(await signedBy(provider, { scope: "read", jti: "c" })).slice(0, -8)}AAAAAAAA`;
  expect(await revoke(forged)).toBe(FULL);
  server.advance(3700);
  expect(await revoke(old)).toBe(FULL);
});

test("a person can still get a PAT and open the owner's page, to withdraw a policy", async () => {
  const { server, rs1, fill } = await setUp();
  await fill();
  const { body } = await exchange(server, rs1, await provider.forge({ aud: rs1.uri }));
  expect(body.refresh_token).toBeUndefined();
  const { url } = await server.expecting(201, "/page-links", { bearer: body.access_token, json: {} });
  expect((await server.call(url.slice(server.issuer.length))).headers.get("set-cookie")).toContain("visit=");
});

test("revocations of padded tokens that wait for the provider's keys give all their turns back", async () => {
  const { jwks_uri } = await (await fetch(`${provider.issuer}/.well-known/openid-configuration`)).json();
  const keys = await (await fetch(jwks_uri)).text();
  let keysRequest;
  const { server, rs1, fill } = await setUp(await cleanup.listen((_, response) => (keysRequest = response)));
  await fill();
  const tokens = await times(60, (jti) => signedBy(provider, { scope: "read", jti: String(jti) }));
  const answers = tokens.map((token) =>
    server.call("/revoke", { as: rs1, form: { token: token.replace(".", "==.") } }),
  );
  await expect.poll(async () => keysRequest && server.metric("pending_requests")).toBe(61);
  keysRequest.end(keys);
  const statuses = (await Promise.all(answers)).map(({ status }) => status);
  expect(new Set(statuses)).toEqual(new Set([200]));
});

test("a count that fails holds up neither a revocation nor a write", async () => {
  const { server, client, grant, owner } = await setUp();
  const other = await server.another();
  await other.store.db.schema.alterTable("access_requests").renameColumn("size", "lost").execute();
  await other.expecting(200, "/revoke", { as: client, form: { token: grant } });
  await other.expecting(201, "/resources", { bearer: owner.pat, json: { resource_scopes: ["view"] } });
  expect(await server.verdict(grant)).toBe("revoked");
  expect(other.logs).toContainEqual(expect.objectContaining({ event: "upkeep_failed", task: "storage count" }));
});

test("a client that deletes what it adds is never refused", async () => {
  const { owner, addLarge } = await setUp();
  for (let round = 0; round < 20; round++) {
    const { status, body } = await addLarge();
    expect([status, (await owner.call(`/policies/${body.id}`, { method: "DELETE" })).status]).toEqual([201, 204]);
  }
});
