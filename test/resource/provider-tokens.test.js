// A person's access token at the edge's guard, and in a client.
import { Client } from "uma-macaroons/client";
import { Guard } from "uma-macaroons/resource";
import { afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { ProviderGrants } from "../../ts/resource/introspection/provider-grants.ts";
import { AUDIENCE, EXCHANGE, signedBy } from "../support/access-tokens.js";
import { ADMIN_TOKEN, startServer, times } from "../support/deployment.js";
import { echo, startService, withToken } from "../support/services.js";
import { cleanupAfterAll, cleanupAfterEach } from "../support/stores.js";
import { startProvider } from "../support/uma.js";

const [cleanup, lasting] = [cleanupAfterEach(), cleanupAfterAll()];
let provider;

beforeAll(async () => {
  provider = await startProvider(lasting);
});
afterEach(() => vi.restoreAllMocks());

const tokenOf = (sub, claims) => signedBy(provider, { sub, scope: "read print", azp: "web", ...claims });

async function setUp({ server: serverOptions, entry, metadata, ...options } = {}) {
  const edge = await cleanup.service();
  const providers = [
    { issuer: provider.issuer, access_tokens: { [AUDIENCE]: edge.origin }, clients: { app: edge.origin }, ...entry },
  ];
  const server = await startServer(cleanup, { providers, ...serverOptions });
  const party = await server.register({ possessor_uri: edge.origin, scope: "read print delete", ...metadata });
  const inner = await startService(cleanup, server);
  const [refusals, errors] = [[], []];
  const guard = new Guard({
    credentials: party.credentials,
    allowProviderTokens: true,
    onRefusal: (report) => refusals.push(report),
    onError: (error) => errors.push(error),
    ...options,
  });
  const routes = {
    "/": guard.protect({ scope: "read" }, echo),
    "/delete": guard.protect({ scope: "delete" }, echo),
    "/inside": guard.protect({ via: [edge.origin] }, echo),
    "/on": guard.protect({}, (_, access) => access.fetch(`${inner.origin}/albums`, { scope: "read delete" })),
  };
  edge.handler = (request) => routes[new URL(request.url).pathname](request);
  const call = (token, path = "/") => withToken(edge.origin + path, token);
  const exchanges = () => server.metric(`grants_total{type="${EXCHANGE.grant_type}"}`);
  return { server, party, guard, inner, origin: edge.origin, call, exchanges, refusals, errors };
}

describe("a guard with allowProviderTokens", () => {
  test("shows the person, and carries a chain on to a service that allows nothing special", async () => {
    const { server, party, inner, origin, call } = await setUp();
    const token = await provider.accessToken("app", "bob", { audience: AUDIENCE, scope: "read print" });
    const began = {
      sub: "bob",
      sub_iss: provider.issuer,
      bearer: true,
      exchanged: { aud: AUDIENCE, client_id: "app" },
    };
    expect(await (await call(token)).json()).toMatchObject({ ...began, scope: ["read", "print"] });
    const seen = await (await call(token, "/on")).json();
    expect(seen).toMatchObject({ ...began, scope: ["read"], client_id: party.client_id });
    expect(seen.chain.map(({ uri }) => uri)).toEqual([server.issuer, origin, inner.origin]);
    const sent = inner.seen[0].authorization.slice("Bearer ".length);
    expect((await withToken(`${inner.origin}/albums`, sent)).status).toBe(401);
    expect((await withToken(`${inner.origin}/albums`, token)).status).toBe(401);
  });

  test("holds the token to the route's requirements", async () => {
    const { call } = await setUp();
    const token = await tokenOf("bob");
    for (const path of ["/delete", "/inside"]) expect((await call(token, path)).status).toBe(403);
  });

  test("relaxes nothing for chains, nor for the exchanged grant itself", async () => {
    const { server, party, inner, origin, call } = await setUp();
    const form = { ...EXCHANGE, subject_token: await tokenOf("bob") };
    const grant = (await server.expecting(200, "/token", { as: party, form })).access_token;
    const bearerClient = await server.register({ scope: "read", allow_bearer: true });
    expect((await call(grant)).status).toBe(401);
    expect((await call(await server.grant(bearerClient, { resource: origin }))).status).toBe(401);
    const unbound = party.extend(grant).claims({ htm: "GET", htu: `${inner.origin}/other` });
    expect((await withToken(inner.origin, unbound.to(inner.origin))).status).toBe(401);
    const client = new Client({ credentials: (await server.register({ scope: "read" })).credentials });
    expect(await (await client.fetch(origin)).json()).toMatchObject({ bearer: false });
  });

  test("is needed, and allowBearer does not stand in for it", async () => {
    const { call, exchanges } = await setUp({ allowProviderTokens: undefined, allowBearer: true });
    expect([(await call(await tokenOf("bob"))).status, await exchanges()]).toEqual([401, 0]);
    await expect(setUp({ allowProviderTokens: "false" })).rejects.toThrow(/allowProviderTokens/);
  });

  test("exchanges each token once, keeps people apart, and has every request audited", async () => {
    const { server, call, exchanges } = await setUp();
    const people = ["bob", "carol", "dave"];
    const tokens = await Promise.all(people.map((sub) => tokenOf(sub)));
    for (const _ of [1, 2]) {
      const seen = await times(12, async (index) => (await (await call(tokens[index % 3])).json()).sub);
      expect(seen).toEqual([...people, ...people, ...people, ...people]);
    }
    expect(await exchanges()).toBe(3);
    const { jti } = await (await call(tokens[1])).json();
    const { items } = await server.expecting(200, `/admin/audit?grant=${jti}`, { bearer: ADMIN_TOKEN });
    expect(items.map(({ sub }) => sub)).toEqual(Array(9).fill("carol"));
  });

  test.each([
    ["keeps a grant that ends with its token to the last", 3600, 1],
    ["renews a grant that ends before its token", 590, 2],
  ])("%s", async (_, tokenLifetime, expected) => {
    const { call, exchanges } = await setUp({ server: { tokenLifetime } });
    const token = await tokenOf("bob");
    await call(token);
    const { now } = Date;
    vi.spyOn(Date, "now").mockImplementation(() => now() + 560_000);
    expect([(await call(token)).status, await exchanges()]).toEqual([200, expected]);
  });

  test("refuses the next request after a revocation, and after the token's end", async () => {
    const { server, call, refusals } = await setUp();
    const [stolen, other] = [await tokenOf("bob"), await tokenOf("carol")];
    const { jti } = await (await call(stolen)).json();
    await server.expecting(200, "/admin/revoke", { bearer: ADMIN_TOKEN, json: { grant: jti } });
    expect([(await call(stolen)).status, (await call(stolen)).status, (await call(other)).status]).toEqual([
      401, 401, 200,
    ]);
    server.advance(600);
    expect((await call(other)).status).toBe(401);
    expect(refusals.map(({ reason }) => reason.split(": ").at(-1))).toEqual([
      ...Array(2).fill("it, or a grant for it, has been revoked"),
      "it has expired",
    ]);
  });

  test("goes on when the server's key is replaced", async () => {
    const { server, call, exchanges } = await setUp();
    const token = await tokenOf("bob");
    await call(token);
    await server.expecting(200, "/admin/issuer-key", { bearer: ADMIN_TOKEN, json: { grace: 0 } });
    expect(await times(5, async () => (await call(token)).status)).toEqual(Array(5).fill(200));
    expect(await exchanges()).toBe(2);
  });

  test("tells the caller little, and its operator the cause without the token", async () => {
    const { call, refusals } = await setUp();
    const good = await tokenOf("bob");
    await call(good);
    const cases = [
      [await tokenOf("bob", { cnf: { jkt: "k" } }), /its cnf/],
      [await tokenOf("bob", { aud: "api://other" }), /none of its audiences/],
      [`${good.slice(0, good.lastIndexOf("."))}.AAAA`, /not a JWT that its issuer signed/],
      ["ya29.a0AfH6", /it is opaque/],
    ];
    for (const [token, cause] of cases) {
      const response = await call(token);
      expect([response.status, await response.json()]).toEqual([
        401,
        { error: "invalid_token", error_description: "the provider's token is not accepted" },
      ]);
      expect(refusals.at(-1).reason).toMatch(cause);
      expect(JSON.stringify(refusals)).not.toContain(token.split(".")[1]);
    }
  });

  test("answers 503 if the fault is not the token's", async () => {
    const token = await tokenOf("bob");
    const unregistered = await setUp({ metadata: { grant_types: ["client_credentials"] } });
    expect([(await unregistered.call(token)).status, unregistered.errors[0].code]).toEqual([
      503,
      "unauthorized_client",
    ]);
    const unnamed = await setUp({ server: { providers: [{ issuer: provider.issuer }] } });
    expect([(await unnamed.call(token)).status, unnamed.errors[0].code]).toEqual([503, "unauthorized_client"]);
    const { server, call } = await setUp({ timeout: 2 });
    await call(token);
    await server.close();
    const answers = await Promise.all([call(token), call(await tokenOf("carol"))]);
    expect(answers.map(({ status }) => status)).toEqual([503, 503]);
  });

  test("has at most 512 exchanges under way, and meanwhile serves those whose grant it keeps", async () => {
    let held;
    const { guard, origin, errors } = await setUp({
      timeout: 30,
      fetch: async (url, init) => (url.endsWith("/token") && held?.promise) || fetch(url, init),
    });
    const statusOf = async (token) =>
      (await guard.check(new Request(origin, { headers: { authorization: `Bearer ${token}` } }))).status ?? 200;
    const kept = await tokenOf("bob");
    expect(await statusOf(kept)).toBe(200);
    held = {};
    held.promise = new Promise((resolve) => Object.assign(held, { resolve }));
    const flood = times(520, (index) => statusOf(`forged.${index}.x`));
    await expect.poll(() => errors.length).toBe(8);
    expect([errors[0].message, await statusOf(kept)]).toEqual([expect.stringContaining("too many"), 200]);
    held.resolve({ status: 400, headers: new Headers(), body: null });
    await flood;
  });

  /** An edge with two providers. The second's keys come from `serveKeys`, which gets them and the number of the fetch. */
  async function edgeWithFaultyProvider(serveKeys) {
    const { jwks_uri } = await (await fetch(`${provider.issuer}/.well-known/openid-configuration`)).json();
    const [keys, edge] = [await (await fetch(jwks_uri)).text(), "https://edge.example"];
    let fetches = 0;
    const issuer = await cleanup.listen((_, response) => serveKeys(response, keys, ++fetches));
    const access_tokens = { [AUDIENCE]: edge };
    const providers = [
      { issuer: provider.issuer, access_tokens },
      { issuer, jwks_uri: issuer, access_tokens },
    ];
    const server = await startServer(cleanup, { providers });
    const { credentials } = await server.register({ possessor_uri: edge });
    const errors = new Set();
    const guard = new Guard({ credentials, allowProviderTokens: true, onError: ({ message }) => errors.add(message) });
    const statusOf = async (token) =>
      (await guard.check(new Request(edge, { headers: { authorization: `Bearer ${token}` } }))).status ?? 200;
    const sign = (claims, header) =>
      signedBy(provider, { iss: issuer, scope: "read", ...claims }, { header, now: server.clock() });
    return { server, errors, statusOf, sign };
  }

  test.each([
    ["fresh", 6],
    ["due for renewal", 601],
    ["missing", undefined],
  ])("takes new people during a flood of forged tokens for a silent provider whose keys are %s", async (_, age) => {
    const { server, errors, statusOf, sign } = await edgeWithFaultyProvider(
      (response, keys, number) => age && number === 1 && response.end(keys),
    );
    if (age) expect(await statusOf(await sign())).toBe(200);
    server.advance(age ?? 0);
    const honest = await sign({ sub: "carol", ...(!age && { iss: provider.issuer }) });
    const [head, payload] = (await sign({}, { kid: "unknown" })).split(".");
    const flood = [];
    let answered = 0;
    while (flood.length < 600) {
      for (let more = 0; more < 100; more++)
        flood.push(statusOf(`${head}.${payload}.${flood.length}AAAA`).finally(() => answered++));
      await expect.poll(() => flood.length - answered, { interval: 5 }).toBeLessThanOrEqual(400);
    }
    expect([await statusOf(honest), new Set(await Promise.all(flood))]).toEqual([200, new Set([503])]);
    expect([...errors].join()).not.toContain("being exchanged");
  });

  test("rides through one failed fetch of a provider's keys", async () => {
    const { statusOf, sign } = await edgeWithFaultyProvider((response, keys, number) =>
      response.writeHead(number === 1 ? 502 : 200).end(keys),
    );
    expect(await statusOf(await sign())).toBe(200);
  });

  test("keeps the 10,000 grants that were used last, and none for a refused token", async () => {
    // The real server would take half a minute over so many, so one of its answers is repeated.
    const { server, party } = await setUp();
    const form = { ...EXCHANGE, subject_token: await tokenOf("bob") };
    const answer = await server.expecting(200, "/token", { as: party, form });
    let exchanges = 0;
    const grants = new ProviderGrants({
      async post(_, { subject_token }) {
        exchanges++;
        const [status, body] = subject_token.includes("forged") ? [400, { error: "invalid_request" }] : [200, answer];
        return { status, body, headers: new Headers() };
      },
    });
    const isKept = async (name) => {
      const before = exchanges;
      await grants.grantFor(`a.${name}.c`);
      return exchanges === before;
    };
    for (let index = 0; index < 10_000; index++) await isKept(index);
    await isKept("forged");
    expect([await isKept(0), await isKept("new"), await isKept(0), await isKept(2), await isKept(1)]).toEqual([
      true,
      false,
      true,
      true,
      false,
    ]);
  });
});

describe("claims", () => {
  const entry = { claims: { roles: "/roles", org: "/org_id", verified: "/verified" } };

  test("are checked at the last service, as a value or in a list", async () => {
    const { server, guard, origin } = await setUp({ entry });
    let claims;
    const last = await startService(cleanup, server, { route: (it) => it.protect(() => ({ claims }), echo) });
    const authorization = `Bearer ${await tokenOf("bob", { roles: ["user", "admin"], org_id: 7, verified: false })}`;
    const access = await guard.check(new Request(origin, { headers: { authorization } }));
    expect(access.claims).toEqual({ roles: ["user", "admin"], org: 7, verified: false });
    const forged = { claims: { claims: { roles: ["owner"] }, roles: "owner" } };
    for (const [asked, status] of [
      [{ roles: "admin" }, 200],
      [{ roles: "user", org: 7, verified: false }, 200],
      [{ roles: "owner" }, 403],
      [{ roles: "adm" }, 403],
      [{ roles: "admin", org: "7" }, 403],
      [{ verified: true }, 403],
      [{ "": "admin" }, 403],
      [{ absent: false }, 403],
    ]) {
      claims = asked;
      expect((await access.fetch(last.origin, forged)).status, JSON.stringify(asked)).toBe(status);
    }
  });

  test("never come from a chain that a client began", async () => {
    const { server, party } = await setUp();
    const metadata = { accept_any_origin: true };
    const { origin } = await startService(cleanup, server, { metadata });
    const forged = { claims: { roles: "admin" }, provider_program: { sub: "job" }, htm: "GET", htu: `${origin}/` };
    for (const draft of [party.start(), party.extend(await server.grant(party))]) {
      const { claims, program } = await (await withToken(origin, draft.claims(forged).to(origin))).json();
      expect([claims, program]).toEqual([{}, undefined]);
    }
  });

  test("that could leave a route open are a TypeError", async () => {
    const { guard } = await setUp();
    for (const claims of [undefined, {}, { org: undefined }, { org: null }, { roles: ["a"] }, ["a"], new Map([[1, 2]])])
      expect(() => guard.protect({ claims }, echo)).toThrow(/^claims must/);
  });
});

test("a program's token passes only the guards with allowPrograms", async () => {
  const entry = { allow_programs: true };
  const token = await tokenOf("job", { azp: "job" });
  expect((await (await setUp({ entry })).call(token)).status).toBe(401);
  const { call } = await setUp({ entry, allowPrograms: true });
  const { sub, sub_iss, program, bearer } = await (await call(token)).json();
  expect([sub, sub_iss, bearer]).toEqual([`program:${provider.issuer}#job`, undefined, true]);
  expect(program).toEqual({ iss: provider.issuer, sub: "job" });
  expect([(await call(token, "/on")).status, (await call(await tokenOf("bob"), "/on")).status]).toEqual([401, 200]);
});

test("an opaque token is taken at an edge, and by a client, if its provider can be asked", async () => {
  const { call, party, inner } = await setUp({ entry: { introspection: provider.introspection } });
  const accessToken = await provider.accessToken("app", "bob", { audience: AUDIENCE, scope: "read", format: "opaque" });
  expect((await (await call(accessToken, "/on")).json()).sub).toBe("bob");
  expect((await call(`${accessToken}x`)).status).toBe(401);
  const client = new Client({ credentials: party.credentials });
  expect((await (await client.forParty({ accessToken }).fetch(inner.origin)).json()).sub).toBe("bob");
  await client.revoke(accessToken);
  expect((await call(accessToken)).status).toBe(401);
});

describe("an edge's metadata", () => {
  const metadataOf = ({ guard, origin }) =>
    guard.answerPublic(new Request(`${origin}/.well-known/oauth-protected-resource`)).json();
  const challengeOf = async ({ origin }, token) =>
    (await (token ? withToken(origin, token) : fetch(origin))).headers.get("www-authenticate");

  test("leads to the provider, with the scopes to ask for", async () => {
    const it = await setUp();
    expect(await metadataOf(it)).toMatchObject({
      authorization_servers: [provider.issuer, it.server.issuer],
      scopes_supported: ["read", "print", "delete"],
    });
    for (const token of [undefined, await tokenOf("bob", { exp: 1 })])
      expect(await challengeOf(it, token)).toContain(' scope="read"');
  });

  test("leads to the server, as released, where bearer grants are taken", async () => {
    const it = await setUp({ allowBearer: true });
    const { authorization_servers, scopes_supported } = await metadataOf(it);
    expect([authorization_servers, scopes_supported]).toEqual([[it.server.issuer, provider.issuer], undefined]);
    expect(await challengeOf(it)).not.toContain("scope=");
  });

  test("is served while the server is down, with what was last known", async () => {
    const [known, unknown] = [await setUp({ timeout: 1 }), await setUp({ timeout: 1 })];
    await metadataOf(known);
    await Promise.all([known.server.close(), unknown.server.close()]);
    const { now } = Date;
    vi.spyOn(Date, "now").mockImplementation(() => now() + 61_000);
    const documents = await Promise.all([known, unknown].map(metadataOf));
    expect(documents.map((it) => it.authorization_servers[0])).toEqual([provider.issuer, unknown.server.issuer]);
  });
});

describe("client.forParty({ accessToken })", () => {
  async function withClient(options, world) {
    const it = await setUp(world);
    const client = new Client({ credentials: it.party.credentials, ...options });
    return { ...it, client, seenBy: async (party) => (await party.fetch(it.inner.origin)).json() };
  }

  test("calls in each person's name with one exchange each, and leaves the client's own calls its own", async () => {
    const { client, party, inner, seenBy, exchanges } = await withClient({ scope: "read delete" });
    const [bob, carol] = [await tokenOf("bob"), await tokenOf("carol")].map((accessToken) =>
      client.forParty({ accessToken }),
    );
    const seen = await Promise.all([bob, carol, client, bob].map(seenBy));
    expect(seen.map(({ sub, scope }) => `${sub}: ${scope}`)).toEqual([
      "bob: read",
      "carol: read",
      `${party.client_id}: read,delete`,
      "bob: read",
    ]);
    const headers = { authorization: await carol.authorization("GET", inner.origin) };
    expect([(await (await fetch(inner.origin, { headers })).json()).sub, await exchanges()]).toEqual(["carol", 2]);
  });

  test("follows a function to each new token, and needs no other grant type", async () => {
    const { client, seenBy, exchanges } = await withClient({}, { metadata: { grant_types: [EXCHANGE.grant_type] } });
    let token = await tokenOf("bob");
    const party = client.forParty({ accessToken: async () => token });
    expect([(await seenBy(party)).scope, (await seenBy(party)).sub, await exchanges()]).toEqual([
      ["read", "print"],
      "bob",
      1,
    ]);
    token = await tokenOf("bob", { scope: "read" });
    expect((await seenBy(party)).scope).toEqual(["read"]);
    token = undefined;
    await expect(seenBy(party)).rejects.toThrow(TypeError);
  });

  test("never falls back on the client's own authority", async () => {
    const { client, inner, seenBy } = await withClient();
    for (const accessToken of [undefined, null, "", 7])
      expect(() => client.forParty({ accessToken })).toThrow(TypeError);
    const party = client.forParty({ accessToken: await tokenOf("bob", { aud: "api://other" }) });
    await expect(seenBy(party)).rejects.toMatchObject({ name: "OAuthError", code: "invalid_request" });
    expect(inner.seen).toEqual([]);
  });

  test("gets nothing more after a sign-out, whether it holds an RPT or not", async () => {
    const { server, client, party: edge } = await withClient();
    const { origin, seen } = await startService(cleanup, server, {
      async route(guard) {
        const resource_id = await guard.owner().addResource({ resource_scopes: ["view"] });
        await guard.owner().addPolicy({ resource_id, scopes: ["view"], anyone: true });
        return guard.protect({ permission: { resource_id, scopes: ["view"] } }, echo);
      },
    });
    const idToken = await provider.signIn("app", "bob");
    const [accessToken, onAnotherDevice] = [await tokenOf("bob"), await tokenOf("bob", { jti: "other" })];
    const [party, late, other] = [accessToken, accessToken, onAnotherDevice].map((it) =>
      client.forParty({ accessToken: it, idToken }),
    );
    for (const it of [party, other]) expect((await it.fetch(origin)).status).toBe(200);
    await late.authorization("GET", origin);
    await new Client({ credentials: edge.credentials }).revoke(accessToken);
    const headers = { authorization: await party.authorization("GET", origin) };
    expect((await fetch(origin, { headers })).status).toBe(401);
    for (const it of [party, party, late]) await expect(it.fetch(origin)).rejects.toThrow("has been revoked");
    seen.length = 0;
    expect([(await other.fetch(origin)).status, seen.length]).toEqual([200, 1]);
  });

  test("redeems a ticket only with the person's ID token", async () => {
    const { server, client, origin } = await withClient();
    const { origin: shared } = await startService(cleanup, server, {
      async route(guard) {
        const resource_id = await guard.owner().addResource({ resource_scopes: ["view"] });
        await guard.owner().addPolicy({ resource_id, scopes: ["view"], clients: [origin] });
        return guard.protect({ permission: { resource_id, scopes: ["view"] } }, echo);
      },
    });
    const [accessToken, idToken] = [await tokenOf("bob"), await provider.signIn("app", "bob")];
    expect((await client.fetch(shared)).status).toBe(200);
    const challenged = await client.forParty({ accessToken }).fetch(shared);
    expect([challenged.status, challenged.headers.get("www-authenticate").slice(0, 4)]).toEqual([401, "UMA "]);
    expect((await client.forParty(Object.create({ accessToken })).fetch(shared)).status).toBe(401);
    let tokens = { accessToken, idToken };
    const party = client.forParty({ accessToken: () => tokens.accessToken, idToken: () => tokens.idToken });
    expect((await (await party.fetch(shared)).json()).sub).toBe("bob");
    tokens = { accessToken: await tokenOf("carol"), idToken: await provider.signIn("app", "carol") };
    expect((await (await party.fetch(shared)).json()).sub).toBe("carol");
  });
});
