// Access tokens that the server must ask their provider about (RFC 7662).
import { expect, test } from "vitest";
import { AUDIENCE } from "../support/access-tokens.js";
import { INACTIVE, times } from "../support/deployment.js";
import { causeOf, EDGE, startEdge } from "../support/edge.js";
import { cleanupAfterAll, cleanupAfterEach, contentsOf } from "../support/stores.js";
import { outcomeOf, ownerAt, pushing, redeem, startProvider } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const provider = await startProvider(cleanupAfterAll());
const SECRET = "a secret: with+signs";
const ACTIVE = { active: true, token_type: "Bearer", sub: "bob", aud: AUDIENCE, scope: "read", client_id: "web" };
const OTHER = { issuer: "https://other.example", access_tokens: { other: EDGE } };

/** The provider's endpoint is a stand-in, which answers with `site.answer`. */
async function start({ prefix, ...entry } = {}, options = {}) {
  const site = { asked: [], answer: () => Response.json(ACTIVE) };
  const { origin } = await cleanup.service(async (request) => {
    site.asked.push(new URLSearchParams(await request.text()).get("token"));
    site.authorization = request.headers.get("authorization");
    return site.answer();
  });
  const introspection = { endpoint: origin, client_id: "server", client_secret: SECRET, prefix };
  return { site, ...(await startEdge(cleanup, provider, { introspection, ...entry }, options)) };
}

test("a real provider's opaque token gives a grant with its claims, and its revocation there is seen", async () => {
  const { seen, exchange, check } = await startEdge(cleanup, provider, {
    introspection: provider.introspection,
    claims: { groups: "/groups" },
  });
  const token = await provider.accessToken("app", "bob", { audience: AUDIENCE, scope: "read", format: "opaque" });
  expect(token).toMatch(/^[\w-]+$/);
  expect(await seen(token)).toMatchObject({
    sub: "bob",
    sub_iss: provider.issuer,
    scope: "read",
    claims: { groups: ["friends"] },
    exchanged: { aud: AUDIENCE, client_id: "app" },
  });
  expect((await check(token)).access_token).toMatchObject({ accepted: true, sub: "bob" });
  await provider.revoke(token);
  expect(causeOf(await exchange(token))).toMatch(/^400 invalid_request.*not active/);
});

test("its grant lasts five minutes at most", async () => {
  const { server, site, exchange } = await start();
  expect((await exchange("t")).body.expires_in).toBeOneOf([299, 300]);
  site.answer = () => Response.json({ ...ACTIVE, exp: Math.floor(server.clock() / 1000) + 60 });
  expect((await exchange("t")).body.expires_in).toBeOneOf([59, 60]);
  expect(atob(site.authorization.slice("Basic ".length))).toBe("server:a+secret%3A+with%2Bsigns");
});

test("the answer is held to the rules of a JWT", async () => {
  const { site, exchange, pat } = await start();
  for (const [change, cause] of [
    [{ active: false }, /not active/],
    [{ iss: "https://other.example" }, /another issuer/],
    [{ aud: "api://other" }, /none of its audiences/],
    [{ exp: 1 }, /has expired/],
    [{ nbf: 4e9 }, /its nbf/],
    [{ token_type: "refresh_token" }, /its token_type/],
    [{ token_use: "refresh_token" }, /its token_use/],
    [{ token_type: undefined, aud: undefined }, /missing token_type/],
    [{ token_type: "DPoP" }, /its token_type/],
    [{ cnf: { "x5t#S256": "k" } }, /its cnf/],
    [{ act: { sub: "helpdesk" } }, /its act/],
    [{ sub: undefined }, /names no person/],
    [{ sub: "web" }, /names no person/],
    [{ sub: undefined, username: "bob" }, /its sub is missing/],
  ]) {
    site.answer = () => Response.json({ ...ACTIVE, ...change });
    expect(causeOf(await exchange("t")), JSON.stringify(change)).toMatch(cause);
  }
  site.answer = () => Response.json(ACTIVE);
  expect(outcomeOf(await pat("t"))).toBe("400 invalid_request");
});

test("the provider is sent no token that may be another's", async () => {
  const { server, site, exchange, sign, edge, client, grant, check } = await start(
    { prefix: "ory_at_" },
    { others: [OTHER] },
  );
  const foreign = await sign({ iss: "https://unknown.example", scope: "read" });
  for (const token of [foreign, `ory_at_${foreign}`, grant, "ya29.a0Af", "ory_at_ spaced"])
    expect(outcomeOf(await exchange(token))).toBe("400 invalid_request");
  expect(causeOf(await exchange("ory_at_a.b", {}, client))).toMatch(/it is opaque/);
  await server.expecting(200, "/revoke", { as: edge, form: { token: "ory_at_a.b" } });
  expect((await check("ory_at_a.b")).error_description).toMatch(/name the edge/);
  expect(site.asked).toEqual([]);
  expect([causeOf(await exchange("ory_at_a.b")), site.asked]).toEqual(["200", ["ory_at_a.b"]]);
});

test("the start is refused where the issuer of an opaque token would be a guess, or the call not private", async () => {
  const introspection = { endpoint: "https://other.example/i", client_id: "a", client_secret: SECRET, prefix: "b" };
  for (const [entry, other, message] of [
    [{}, OTHER, /providers\[0\] has introspection and shares an edge/],
    [{}, { issuer: OTHER.issuer, clients: { app: EDGE } }, /it needs a prefix/],
    [{ prefix: "a" }, { ...OTHER, introspection }, /only one of an edge's providers/],
    [{ introspection: { ...introspection, endpoint: "http://a.example" } }, OTHER, /endpoint must be an https URL/],
    [{ introspection: { ...introspection, endpoint: "https://a:b@a.example" } }, OTHER, /with no user/],
  ]) {
    await expect(start(entry, { others: [other] })).rejects.toThrow(message);
  }
});

test("a provider's fault is a 503, and neither the secret nor the token is kept or logged", async () => {
  const { server, site, exchange } = await start();
  const token = "2YotnFZFEjr1zCsicMWpAA";
  await exchange(token);
  for (const [answer, cause] of [
    [() => new Response(SECRET, { status: 401 }), /answered 401/],
    [() => new Response(null, { status: 307, headers: { location: "/elsewhere" } }), /not followed/],
    [() => Response.json({ active: "true" }), /does not say whether/],
  ]) {
    site.answer = answer;
    expect([(await exchange(token)).status, server.logs.at(-1).cause]).toEqual([503, expect.stringMatching(cause)]);
  }
  const kept = JSON.stringify([server.logs, await contentsOf(server)]);
  for (const secret of [token, SECRET, site.authorization.slice("Basic ".length)]) expect(kept).not.toContain(secret);
});

test("at most 64 calls are under way, and JWTs are exchanged meanwhile", async () => {
  const { site, exchange, sign } = await start();
  let answer;
  const held = new Promise((resolve) => (answer = resolve));
  site.answer = () => held.then(() => Response.json({ active: false }));
  const jwt = await sign({ scope: "read" });
  const flood = times(64, async (index) => (await exchange(`forged-${index}`)).status);
  await expect.poll(() => site.asked.length).toBe(64);
  expect([(await exchange("more")).status, (await exchange(jwt)).status, site.asked.length]).toEqual([503, 200, 64]);
  answer();
  await flood;
  expect((await exchange("more")).status).toBe(400);
});

test.each(["edge", "admin"])("the %s can revoke it, with its grants and RPTs", async (who) => {
  const { server, edge, rs1, exchange, send, sign } = await start();
  const [token, other] = ["ory_at_a.b", "ory_at_a.b2"];
  const grants = [(await exchange(token)).body.access_token, (await exchange(other)).body.access_token];
  const owner = await ownerAt(server, rs1);
  const resource = await owner.resource();
  await owner.allow(resource, { anyone: true });
  const terms = { ...pushing(await sign({ aud: "web" })), subject_token: token };
  grants.push((await redeem(server, edge, await owner.ticket(resource), terms)).body.access_token);
  const areActive = () => Promise.all(grants.map(async (grant) => (await send(grant)).active));

  expect(outcomeOf(await server.call("/revoke", { as: rs1, form: { token } }))).toBe("400 unauthorized_client");
  expect(await areActive()).toEqual([true, true, true]);
  if (who === "edge") await server.expecting(200, "/revoke", { as: edge, form: { token } });
  else expect((await server.admin("/admin/revoke", { json: { token } })).body.sub).toBe("bob");
  expect(await areActive()).toEqual([false, true, false]);
  expect([await send(grants[0]), causeOf(await exchange(token))]).toEqual([INACTIVE, expect.stringMatching(/revoked/)]);
});

test.each([[{ jti: "1" }], [{ iat: 1 }]])("a revocation holds for every spelling of a token with %j", async (name) => {
  const { server, site, client, exchange, send } = await start({
    access_tokens: { [AUDIENCE]: [EDGE, "https://client.example"] },
  });
  site.answer = () => Response.json({ ...ACTIVE, ...name });
  const respelt = (await exchange("a.b")).body.access_token;
  await exchange("ory_at_a.b");
  // The audience's other edge has not seen the token, and the admin comes after it.
  await server.expecting(200, "/revoke", { as: client, form: { token: "ory_at_a.b" } });
  expect((await server.admin("/admin/revoke", { json: { token: "ory_at_a.b" } })).status).toBe(200);
  expect([await send(respelt), causeOf(await exchange("a.b="))]).toEqual([INACTIVE, expect.stringMatching(/revoked/)]);
  site.answer = () => Response.json({ ...ACTIVE, jti: "2", iat: 2 });
  expect([(await exchange("ory_at_a.b")).status, (await exchange("ory_at_c.d")).status]).toEqual([400, 200]);
});
