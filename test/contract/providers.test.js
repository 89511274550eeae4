// Providers as they really are: their spellings, and their keys on an inner network.
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { expect, test, vi } from "vitest";
import { cleanupAfterEach, deploy, enrol } from "../support/stores.js";
import { exchange, outcomeOf, ownerAt, pushing, redeem } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const GOOGLE = "https://accounts.google.com";
const OTHER = "https://login.example";
const { privateKey, publicKey } = await generateKeyPair("ES256");
const KEYS = { keys: [await exportJWK(publicKey)] };

const idToken = (party, claims) =>
  new SignJWT({ sub: "bob", aud: party.uri, ...claims })
    .setProtectedHeader({ alg: "ES256" })
    .setIssuedAt()
    .setExpirationTime("10m")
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
