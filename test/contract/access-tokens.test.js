// The exchange of a person's access token for a grant.
import { generateKeyPair, UnsecuredJWT } from "jose";
import { decode } from "uma-macaroons";
import { beforeAll, describe, expect, test } from "vitest";
import { AUDIENCE, EXCHANGE, SHAPES, signedBy } from "../support/access-tokens.js";
import { ADMIN_TOKEN, INACTIVE } from "../support/deployment.js";
import { cleanupAfterAll, cleanupAfterEach, contentsOf, deploy, enrol, ISSUER } from "../support/stores.js";
import { exchange as exchangeIdToken, outcomeOf, startProvider } from "../support/uma.js";

const [cleanup, lasting] = [cleanupAfterEach(), cleanupAfterAll()];
const EDGE = "https://edge.example";
let provider;
let world;

async function setUp(scratch, options) {
  const access_tokens = { [AUDIENCE]: EDGE, "1cognito2client": EDGE, "api://mail": "https://client.example" };
  const providers = [{ issuer: provider.issuer, access_tokens, clients: { app: EDGE } }];
  const server = await deploy(scratch, { providers, ...options });
  const edge = await server.register({ possessor_uri: EDGE, scope: "read print delete uma_protection" });
  const exchange = (subject_token, more, as = edge) =>
    server.call("/token", { as, form: { ...EXCHANGE, subject_token, ...more } });
  let count = 0;
  const token = (claims, more) =>
    signedBy(provider, { scope: "read print", jti: `t${count++}`, ...claims }, { now: server.clock(), ...more });
  const parties = await enrol(server);
  const send = (grant, claims = {}) =>
    server.receive(parties.rs1, edge.extend(grant).claims(claims).to(parties.rs1.uri));
  return { ...parties, server, edge, exchange, token, send };
}

beforeAll(async () => {
  provider = await startProvider(lasting);
  world = await setUp(lasting);
});

const causeOf = ({ status, body }) => `${status} ${body.error}: ${body.error_description}`;

test("a real provider's token becomes a grant in the person's name, which ends with the token", async () => {
  const { exchange, edge, send } = world;
  const token = await provider.accessToken("app", "bob", { audience: AUDIENCE, scope: "read print admin" });
  const { body } = await exchange(token);
  expect(body).toEqual({
    access_token: expect.any(String),
    issued_token_type: EXCHANGE.subject_token_type,
    token_type: "Bearer",
    expires_in: expect.toSatisfy((seconds) => seconds > 570 && seconds <= 600),
    scope: "read print",
  });
  const [block] = decode(body.access_token).blocks;
  expect([block.to, block.claims[0].exp]).toEqual([
    EDGE,
    JSON.parse(Buffer.from(token.split(".")[1], "base64url")).exp,
  ]);
  const answer = await send(body.access_token);
  expect(answer).toMatchObject({ active: true, sub: "bob", sub_iss: provider.issuer, client_id: edge.client_id });
  expect(answer.exchanged).toEqual({ aud: AUDIENCE, client_id: "app" });
  // A guard of release 0.1 would refuse a chain with this member, and take one without a block of the edge's.
  expect(answer).not.toHaveProperty("bearer");
});

describe.each(Object.entries(SHAPES))("%s", (_, { header, person, application, program }) => {
  test("a person's token gives its scopes, and no role or group", async () => {
    const { body } = await world.exchange(await signedBy(provider, person, { header }));
    const answer = await world.send(body.access_token);
    expect(answer).toMatchObject({
      sub: person.sub ?? "bob",
      scope: "read print",
      exchanged: { client_id: application },
    });
  });

  test("a program's own token does not pass for a person's", async () => {
    expect(causeOf(await world.exchange(await signedBy(provider, program, { header })))).toMatch(
      /^400 invalid_request: .*(names no person|has no scope)/,
    );
  });
});

describe("the scope", () => {
  test.each([
    ["read print admin", undefined, "read print"],
    ["read print admin", "print delete admin", "print"],
    ["read uma_protection", undefined, "read"],
    ["uma_protection", undefined, undefined],
    ["admin", undefined, undefined],
    ["", undefined, undefined],
    [["read print"], undefined, undefined],
  ])("of a token with %j, when %j is asked for, is %j", async (held, scope, expected) => {
    const { status, body } = await world.exchange(await world.token({ scope: held }), scope && { scope });
    expect([status, body.scope]).toEqual([200, expected]);
    const answer = await world.send(body.access_token, { scope: "read print delete admin uma_protection" });
    expect([answer.active, answer.scope]).toEqual([true, expected]);
    expect(outcomeOf(await world.server.call("/resources", { bearer: body.access_token }))).toBe(
      "403 insufficient_scope",
    );
  });

  test.each(["uma_protection", "read uma_protection", "delete", "admin"])("%j is refused", async (scope) => {
    const token = await world.token({ scope: "read admin uma_protection" });
    expect(outcomeOf(await world.exchange(token, { scope }))).toBe("400 invalid_scope");
  });
});

test.each([
  ["bound to a DPoP key", { cnf: { jkt: "k" } }, /its cnf/],
  ["bound to a certificate", { cnf: { "x5t#S256": "k" } }, /its cnf/],
  ["that Keycloak marks as bound", { typ: "DPoP" }, /its typ/],
  ["with an actor", { act: { sub: "helpdesk" } }, /its act/],
  ["for one payment", { authorization_details: [{ type: "payment" }] }, /its authorization_details/],
  ["with Keycloak's impersonator", { impersonator: { username: "admin" } }, /its impersonator/],
  ["with Keycloak's permissions", { authorization: { permissions: [] } }, /its authorization /],
  ["of an Okta program with a chosen sub", { cid: "0oa1", jti: "AT.x", sub: "bob" }, /missing uid/],
  ["that is Keycloak's ID token", { typ: "ID" }, /its typ/],
  ["that is Keycloak's refresh token", { typ: "Offline" }, /its typ/],
  ["that is Cognito's ID token", { token_use: "id" }, /its token_use/],
  ["that is an ID token with a scope", { at_hash: "h" }, /its at_hash/],
  ["that is a plain ID token", { scope: undefined, nonce: "n" }, /has no scope/],
  ["that is a logout token", { events: {} }, /its events/],
  ["for another API", { aud: "api://other" }, /none of its audiences/],
  ["for another possessor's API", { aud: "api://mail" }, /none of its audiences/],
  ["for a name in clients", { aud: "app" }, /none of its audiences/],
  ["for the possessor's own URI", { aud: EDGE }, /none of its audiences/],
  ["for a member of every object", { aud: "constructor" }, /none of its audiences/],
  ["with no audience", { aud: undefined, client_id: AUDIENCE }, /none of its audiences/],
  ["of Cognito for another API", { aud: "api://other", token_use: "access", client_id: AUDIENCE }, /none of its/],
  ["of another issuer", { iss: "https://other.example" }, /not a configured provider/],
  ["without a subject", { sub: undefined }, /its sub/],
  ["without an end", { exp: undefined }, /its exp/],
  ["that has expired", { exp: Math.floor(Date.now() / 1000) - 1 }, /has expired/],
  ["that has not begun", { nbf: 4e9 }, /its nbf/],
  ["with a number as its scope", { scope: 7 }, /its scope/],
])("a token %s is refused", async (_, claims, cause) => {
  const refusal = causeOf(await world.exchange(await world.token(claims)));
  expect(refusal).toMatch(/^400 invalid_request: subject_token is refused/);
  expect(refusal).toMatch(cause);
});

test("only the provider's signature counts, and only on an access token", async () => {
  const { exchange, token, server, edge, grant } = world;
  const claims = { iss: provider.issuer, sub: "bob", aud: AUDIENCE, scope: "read", exp: 4e9 };
  for (const subject of [
    await token({}, { key: (await generateKeyPair("RS256")).privateKey }),
    await token({}, { key: new Uint8Array(32), header: { alg: "HS256" } }),
    await token({}, { header: { typ: "logout+jwt" } }),
    await token({}, { header: { typ: 7 } }),
    new UnsecuredJWT(claims).encode(),
    await provider.signIn("app", "bob"),
    grant,
    "",
  ]) {
    expect(outcomeOf(await exchange(subject))).toBe("400 invalid_request");
  }
  expect(outcomeOf(await exchangeIdToken(server, edge, await token({ aud: "app" })))).toBe("400 invalid_request");
  expect(outcomeOf(await exchange(await token(), { actor_token: "a" }))).toBe("400 invalid_request");
  const requested_token_type = "urn:ietf:params:oauth:token-type:refresh_token";
  expect(outcomeOf(await exchange(await token(), { requested_token_type }))).toBe("400 invalid_request");
});

test("nobody else may exchange it, and nobody at all without access_tokens", async () => {
  for (const as of [world.client, world.rs1]) {
    expect(outcomeOf(await world.exchange(await world.token(), {}, as))).toBe("400 invalid_request");
  }
  const plain = await setUp(cleanup, { providers: [{ issuer: provider.issuer, clients: { [AUDIENCE]: EDGE } }] });
  expect(outcomeOf(await plain.exchange(await plain.token()))).toBe("400 invalid_request");
});

test.each([[[EDGE]], [{ [AUDIENCE]: [EDGE, 7] }], [{ [AUDIENCE]: "edge" }], [{ "": EDGE }]])(
  "access_tokens cannot be %j",
  async (access_tokens) => {
    const providers = [{ issuer: provider.issuer, access_tokens }];
    await expect(deploy(cleanup, { providers })).rejects.toThrow(/access_tokens/);
  },
);

test("resource and audience narrow the grant, which is never a bearer grant", async () => {
  const { server, edge, exchange, token, send, rs1, rs2 } = await setUp(cleanup);
  const json = { client_id: edge.client_id, scope: "read", allow_bearer: true };
  await server.expecting(200, `/register/${edge.client_id}`, { method: "PUT", bearer: ADMIN_TOKEN, json });
  for (const name of ["resource", "audience"]) {
    const [here, elsewhere] = await Promise.all(
      [rs1, rs2].map(async ({ uri }) => exchange(await token(), { [name]: uri })),
    );
    expect(decode(here.body.access_token).blocks[0].to).toBe(EDGE);
    expect((await send(here.body.access_token)).aud).toEqual([rs1.uri]);
    expect(await send(elsewhere.body.access_token)).toEqual(INACTIVE);
    expect(outcomeOf(await exchange(await token(), { [name]: ISSUER }))).toBe("400 invalid_target");
    const form = [...Object.entries({ ...EXCHANGE, subject_token: await token() }), [name, rs1.uri], [name, rs2.uri]];
    expect((await send((await server.expecting(200, "/token", { as: edge, form })).access_token)).aud).toEqual([
      rs1.uri,
      rs2.uri,
    ]);
  }
});

test("the grant ends with the token or the server's own limit, whichever is first", async () => {
  const { server, exchange, token, send } = await setUp(cleanup, { tokenLifetime: 900 });
  const now = Math.floor(server.clock() / 1000);
  const [short, long] = [
    await exchange(await token({ exp: now + 100.9 })),
    await exchange(await token({ exp: 1e300 })),
  ];
  expect([decode(short.body.access_token).blocks[0].claims[0].exp, long.body.expires_in]).toEqual([now + 100, 900]);
  server.advance(100);
  expect(await send(short.body.access_token, { exp: now + 800 })).toEqual(INACTIVE);
  expect((await send(long.body.access_token)).active).toBe(true);
});

describe("revoking a grant ends the others of its token, and bars that token for all its life", () => {
  const asAdmin = ({ server }, json) => server.expecting(200, "/admin/revoke", { bearer: ADMIN_TOKEN, json });
  test.each([
    ["by its client", ({ server, edge }, token) => server.expecting(200, "/revoke", { as: edge, form: { token } })],
    ["by the admin", (it, token) => asAdmin(it, { token })],
    [
      "by the token itself, as its client",
      ({ server, edge }, _, token) => server.expecting(200, "/revoke", { as: edge, form: { token } }),
    ],
    ["by the token itself, as the admin", (it, _, token) => asAdmin(it, { token })],
    ["by its id", (it, token) => asAdmin(it, { grant: decode(token).blocks[0].nonce })],
  ])("%s", async (_, revoke) => {
    const it = await setUp(cleanup, { purgeInterval: 1 });
    const { server, exchange, send } = it;
    const [stolen, fresh] = [await it.token({ exp: 1e300 }), await it.token()];
    const grants = [];
    for (const token of [stolen, stolen, fresh]) grants.push((await exchange(token)).body.access_token);
    await revoke(it, grants[0], stolen);
    expect(await Promise.all(grants.map(async (grant) => (await send(grant)).active))).toEqual([false, false, true]);
    // The last character of this signature has bits that no decoder reads.
    const respelt = stolen.slice(0, -1) + String.fromCharCode(stolen.charCodeAt(stolen.length - 1) + 1);
    expect(causeOf(await exchange(respelt))).toMatch(/has been revoked/);
    await server.letPass(30 * 86_400);
    await expect.poll(async () => (await contentsOf(server)).vault.length).toBeLessThan(3);
    expect(causeOf(await exchange(stolen))).toMatch(/has been revoked/);
  });

  test("even after that grant has expired", async () => {
    const it = await setUp(cleanup);
    const stolen = await it.token({ exp: Math.floor(Date.now() / 1000) + 86_400 });
    const first = (await it.exchange(stolen)).body.access_token;
    it.server.advance(7200);
    const second = (await it.exchange(stolen)).body.access_token;
    await asAdmin(it, { grant: decode(first).blocks[0].nonce });
    expect([await it.send(second), (await it.exchange(stolen)).status]).toEqual([INACTIVE, 400]);
  });

  test("even if the token's signature no longer verifies, but only by its own client", async () => {
    const { server, edge, rs1, exchange, send } = world;
    for (const revoke of [
      (token) => server.call("/revoke", { as: edge, form: { token } }),
      (token) => server.admin("/admin/revoke", { json: { token } }),
    ]) {
      const token = await world.token();
      const grant = (await exchange(token)).body.access_token;
      expect(outcomeOf(await server.call("/revoke", { as: rs1, form: { token } }))).toBe("400 unauthorized_client");
      const [header, , signature] = token.split(".");
      await revoke([header, (await world.token()).split(".")[1], signature].join("."));
      expect((await send(grant)).active).toBe(true);
      expect((await revoke(token.slice(0, -5))).status).toBe(200);
      expect([await send(grant), (await exchange(token)).status]).toEqual([INACTIVE, 400]);
    }
  });

  test("but revoking one hand-over does not", async () => {
    const { server, edge, rs1, exchange, send } = world;
    const token = await world.token();
    const grant = (await exchange(token)).body.access_token;
    await server.expecting(200, "/revoke", { as: edge, form: { token: edge.extend(grant).to(rs1.uri) } });
    expect([(await send(grant)).active, (await exchange(token)).status]).toEqual([true, 200]);
  });
});

test("no part of the provider's token is in the grant, the store or the log", async () => {
  const { server, exchange, send } = world;
  const token = await world.token({ email: "private@example.com" });
  const grant = (await exchange(token)).body.access_token;
  await exchange(token, {}, world.rs1);
  const kept = JSON.stringify([await send(grant), await contentsOf(server), server.logs]);
  for (const part of [...token.split(".").slice(1), "private@example.com"]) expect(kept).not.toContain(part);
});
