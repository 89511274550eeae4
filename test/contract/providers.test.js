// Providers as they really are: their spellings, and their keys on an inner network.
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { describe, expect, test, vi } from "vitest";
import { freePort } from "../support/cli.js";
import { cleanupAfterEach, deploy, enrol } from "../support/stores.js";
import { exchange, outcomeOf, ownerAt, pushing, redeem } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const GOOGLE = "https://accounts.google.com";
const OTHER = "https://login.example";
const { privateKey, publicKey } = await generateKeyPair("ES256");
const KEYS = { keys: [await exportJWK(publicKey)] };

const idToken = (party, claims, lifetime = "10m") =>
  new SignJWT({ sub: "bob", aud: party.uri, ...claims })
    .setProtectedHeader({ alg: "ES256" })
    .setIssuedAt()
    .setExpirationTime(lifetime)
    .sign(privateKey);

async function setUp() {
  const { origin } = await cleanup.service(() => Response.json(KEYS));
  const server = await deploy(cleanup, { providers: [GOOGLE, OTHER].map((issuer) => ({ issuer, jwks_uri: origin })) });
  const parties = await enrol(server);
  const owner = await ownerAt(server, parties.rs1);
  /** The answer to an ID token with `claims`, under a policy with `condition`. */
  async function attempt(condition, claims) {
    const resource = await owner.resource();
    await owner.allow(resource, { claims: [condition] });
    return redeem(server, parties.client, await owner.ticket(resource), pushing(await idToken(parties.client, claims)));
  }
  return { server, attempt, ...parties };
}

test.each(["email", "phone_number"])("%s counts if its mark is true as a boolean or as a string", async (name) => {
  const { attempt } = await setUp();
  const mark = `${name}_verified`;
  const passes = async (condition, value) =>
    (await attempt({ issuers: [OTHER], ...condition }, { iss: OTHER, [name]: "bob", [mark]: value })).status === 200;
  for (const value of [true, "true", false, "false", "", 1, null]) {
    const isVerified = value === true || value === "true";
    expect(await passes({ name, equals: "bob" }, value), String(value)).toBe(isVerified);
    expect(await passes({ name: mark, equals: true }, value), String(value)).toBe(isVerified);
  }
  expect(await passes({ name: mark, equals: "true" }, "true")).toBe(true);
});

test("both spellings of Google's issuer are one person, and no other provider has two", async () => {
  const { server, rs1, client, attempt } = await setUp();
  const [short, long] = [await idToken(rs1, { iss: "accounts.google.com" }), await idToken(rs1, { iss: GOOGLE })];
  const resource = await (await ownerAt(server, rs1, short)).resource();
  expect((await (await ownerAt(server, rs1, long)).call("/resources")).body).toEqual([resource]);
  const { body } = await attempt({ name: "iss", issuers: [GOOGLE], equals: GOOGLE }, { iss: "accounts.google.com" });
  expect((await server.receive(rs1, client.extend(body.access_token).to(rs1.uri))).sub_iss).toBe(GOOGLE);
  for (const iss of ["login.example", "http://accounts.google.com", `${GOOGLE}/`]) {
    expect(outcomeOf(await exchange(server, rs1, await idToken(rs1, { iss })))).toBe("400 invalid_request");
  }
});

test("a third party may name the person by either of them", async () => {
  const { server, client, third, attempt } = await setUp();
  const { body } = await attempt({ name: "adult", issuers: [third.uri], equals: true }, { iss: GOOGLE });
  const request = client.start().ask(third.uri);
  const reply = third.extend(request).claims({ iss: "accounts.google.com", sub: "bob", adult: true }).finish();
  const vouched = pushing(client.resume(request, reply).to(server.issuer));
  expect(outcomeOf(await redeem(server, client, body.ticket, vouched))).toBe("200 ok");
});

test("keys come over plain HTTP only for the provider that asks for it", async () => {
  const INNER = "http://keys.invalid";
  const THIRD = "https://third.invalid";
  const { origin } = await cleanup.service(({ url }) => {
    const { hostname } = new URL(new URL(url).searchParams.get("for"));
    const issuer = [INNER, THIRD].find((it) => it.endsWith(hostname));
    return Response.json({ ...KEYS, issuer, jwks_uri: `${INNER}/jwks` });
  });
  // These names stand for hosts of an inner network, and lead to loopback.
  const { fetch: real } = globalThis;
  vi.stubGlobal("fetch", (url, init) => real(String(url).includes(".invalid") ? `${origin}/?for=${url}` : url, init));
  cleanup.add(vi.unstubAllGlobals);

  const named = { issuer: OTHER, jwks_uri: `${INNER}/jwks` };
  const allowed = [named, { issuer: INNER }].map((provider) => ({ ...provider, allow_http: true }));
  const server = await deploy(cleanup, { providers: [...allowed, { issuer: THIRD }] });
  const { rs1 } = await enrol(server);
  const statusFor = async (iss) => (await exchange(server, rs1, await idToken(rs1, { iss }))).status;
  expect([await statusFor(OTHER), await statusFor(INNER), await statusFor(THIRD)]).toEqual([200, 200, 503]);
  await expect(deploy(cleanup, { providers: [allowed[1], named] })).rejects.toThrow(
    /providers\[1\].jwks_uri.*allow_http/,
  );
});

describe("a token that a published key has signed passes", () => {
  const newKey = async (alg, members) => {
    const pair = await generateKeyPair(alg);
    return { alg, key: pair.privateKey, jwk: { ...(await exportJWK(pair.publicKey)), ...members } };
  };

  async function publish(keys) {
    const { origin } = await cleanup.service(() => Response.json({ keys }));
    const server = await deploy(cleanup, { providers: [{ issuer: OTHER, jwks_uri: origin }] });
    const { rs1 } = await enrol(server);
    async function statusOf({ alg, key }, header) {
      const claims = { iss: OTHER, sub: "bob", aud: rs1.uri, exp: 4e9, iat: 1 };
      return (await exchange(server, rs1, await new SignJWT(claims).setProtectedHeader({ alg, ...header }).sign(key)))
        .status;
    }
    return { server, statusOf };
  }

  test("however it names that key, and whatever else is published", async () => {
    const [first, twin, nameless, other, encrypting, unpublished] = await Promise.all([
      newKey("RS256", { kid: "a", x5t: "first" }),
      newKey("RS256", { kid: "a", x5t: "twin" }),
      newKey("RS256"),
      newKey("ES256", { kid: "b" }),
      newKey("RS256", { kid: "c", use: "enc" }),
      newKey("RS256"),
    ]);
    const broken = [null, { kty: "RSA", kid: "a" }, { kty: "RSA", n: "AQAB", e: "AQAB" }];
    const { statusOf } = await publish([
      ...broken,
      ...[first, twin, nameless, other, encrypting].map(({ jwk }) => jwk),
    ]);
    for (const header of [{}, { x5t: "twin" }, { "x5t#S256": "any" }, { kid: "a" }, { kid: "c" }, { kid: "none" }]) {
      const statuses = [first, twin, nameless, other, encrypting, unpublished].map((key) => statusOf(key, header));
      expect(await Promise.all(statuses), JSON.stringify(header)).toEqual([200, 200, 200, 200, 400, 400]);
    }
  });

  test.each([[{ x5t: "next" }], [{ kid: "1" }]])("within seconds of a rotation, with the header %j", async (header) => {
    const [old, next] = [await newKey("ES256", { kid: "1" }), await newKey("ES256", { kid: "1" })];
    const keys = [old.jwk];
    const { server, statusOf } = await publish(keys);
    expect(await statusOf(old, header)).toBe(200);
    keys[0] = next.jwk;
    server.advance(6);
    expect([await statusOf(next, header), await statusOf(old, header)]).toEqual([200, 400]);
  });
});

describe("the log names why a provider's keys cannot be had", () => {
  const answering = (status, body, headers) => (response) => response.writeHead(status, headers).end(body);
  const FAILURES = {
    "answered 301, a redirect to https://moved.example/here,": answering(301, "", {
      location: "https://moved.example/here?secret=1",
    }),
    "answered 404": answering(404, "{}"),
    "answered 500": answering(500),
    "is not a JSON object": answering(200, "<html>"),
    "is longer than": answering(200, " ".repeat(2 ** 21)),
    "cannot be reached: UND_ERR_SOCKET": (response) => response.destroy(),
    "gave no answer within 3 s": (response) => response.write("{"),
  };

  async function causeWith(listener, entry = (issuer) => ({ issuer })) {
    const origin = await cleanup.listen((_, response) => listener(response, origin));
    const server = await deploy(cleanup, { providers: [entry(origin)] });
    const rs = await server.register({ scope: "uma_protection" });
    expect((await exchange(server, rs, await idToken(rs, { iss: entry(origin).issuer }))).status).toBe(503);
    return server.logs.at(-1).cause.replaceAll(origin, "ORIGIN");
  }

  test.each(Object.keys(FAILURES))("a document that %s", async (cause) => {
    const [discovery, keys] = await Promise.all([
      causeWith(FAILURES[cause]),
      causeWith(FAILURES[cause], (origin) => ({ issuer: OTHER, jwks_uri: `${origin}/keys` })),
    ]);
    expect(discovery).toContain(`ORIGIN/.well-known/openid-configuration ${cause}`);
    expect(keys).toContain(`ORIGIN/keys ${cause}`);
  });

  test.each([
    ["names another issuer, https://other.example", () => ({ issuer: "https://other.example" })],
    ["has no jwks_uri", (issuer) => ({ issuer })],
    ["has no jwks_uri", (issuer) => ({ issuer, jwks_uri: "/keys" })],
    ["lists no keys", (issuer) => ({ issuer, jwks_uri: issuer, keys: [null] })],
  ])("one that %s", async (cause, documentOf) => {
    expect(await causeWith((response, origin) => response.end(JSON.stringify(documentOf(origin))))).toContain(cause);
  });

  async function faultsWith(keys, token) {
    const { origin } = await cleanup.service(() => Response.json({ keys }));
    const server = await deploy(cleanup, { providers: [{ issuer: OTHER, jwks_uri: origin }] });
    const { rs1 } = await enrol(server);
    for (const _ of [1, 2])
      expect((await exchange(server, rs1, token(await idToken(rs1, { iss: OTHER })))).status).toBe(400);
    return server.logs.filter(({ event }) => event === "provider_keys_failed").map(({ cause }) => cause);
  }

  test.each([{ x: undefined }, { kty: "ec" }, { key_ops: ["sign"] }, { use: "enc" }, { alg: "ES384" }])(
    "a key that cannot be used, with %j, once",
    async (change) => {
      const faults = await faultsWith([{ ...KEYS.keys[0], kid: "a", ...change }], (token) => token);
      expect(faults).toEqual([expect.stringMatching(/^key 1 .* cannot be used with ES256: /)]);
    },
  );

  test("no key that a token does not name", async () => {
    const keys = [{ ...KEYS.keys[0], kid: "old", x: undefined }, ...KEYS.keys];
    expect(await faultsWith(keys, (token) => `${token.slice(0, -8)}AAAAAAAA`)).toEqual([]);
  });

  test("a closed port", async () => {
    const issuer = `http://127.0.0.1:${await freePort()}`;
    expect(await causeWith(undefined, () => ({ issuer }))).toContain("cannot be reached: ECONNREFUSED");
  });

  test("also while the keys that it has still serve", async () => {
    const site = await cleanup.service(() => Response.json(KEYS));
    const server = await deploy(cleanup, { providers: [{ issuer: OTHER, jwks_uri: site.origin }] });
    const { rs1 } = await enrol(server);
    const statusNow = async () => (await exchange(server, rs1, await idToken(rs1, { iss: OTHER }, "1h"))).status;
    await statusNow();
    site.handler = () => new Response(null, { status: 403 });
    server.advance(601);
    expect(await statusNow()).toBe(200);
    await expect
      .poll(() => server.logs.at(-1))
      .toMatchObject({
        event: "provider_keys_failed",
        provider: OTHER,
        cause: expect.stringContaining("answered 403"),
      });
  });
});
