// An answer of 200 to a revocation means that the token has ended, and no revocation leaves a row for longer than that needs.
import { generateKeyPair } from "jose";
import { Possessor } from "uma-macaroons";
import { beforeAll, describe, expect, test } from "vitest";
import { AUDIENCE, EXCHANGE, signedBy } from "../support/access-tokens.js";
import { ADMIN_TOKEN } from "../support/deployment.js";
import { cleanupAfterAll, cleanupAfterEach, deploy, enrol, rowsOf } from "../support/stores.js";
import { exchange as exchangeIdToken, outcomeOf, ownerAt, pushing, redeem, startProvider } from "../support/uma.js";

const [cleanup, lasting] = [cleanupAfterEach(), cleanupAfterAll()];
const [EDGE, OTHER] = ["https://client.example", "https://rs2.example"];
const DAY = 86_400;
let provider, shared;

const entryWith = (more) => ({ issuer: provider.issuer, access_tokens: { [AUDIENCE]: EDGE }, ...more });

async function setUp(scratch = cleanup) {
  const server = await deploy(scratch, { providers: [entryWith()], purgeInterval: 1 });
  const parties = await enrol(server);
  const exchange = (subject_token, as = parties.client) =>
    server.call("/token", { as, form: { ...EXCHANGE, subject_token } });
  return {
    ...parties,
    server,
    exchange,
    token: (claims, more) => signedBy(provider, { scope: "read", jti: crypto.randomUUID(), ...claims }, more),
    grantFor: async (token) => (await exchange(token)).body.access_token,
    revoke: (token, at = server, as = parties.client) => at.call("/revoke", { as, form: { token } }),
    daysOfLongestRow: async () =>
      Math.max(0, ...(await rowsOf(server, "revocations")).map(({ until }) => (until - server.clock()) / 1000 / DAY)),
  };
}

const REVOKERS = {
  client: (it, token, at) => it.revoke(token, at),
  admin: (it, token, at = it.server) => at.admin("/admin/revoke", { json: { token } }),
};

const inYears = (years) => Math.floor(Date.now() / 1000) + years * 366 * DAY;
const isBarred = async ({ exchange }, token) => /has been revoked/.test((await exchange(token)).body.error_description);

async function passAndPurge({ server }, days) {
  server.advance(days * DAY);
  await server.store.db.insertInto("revocations").values({ id: "expired", until: 0 }).execute();
  await expect.poll(async () => (await rowsOf(server, "revocations")).some(({ id }) => id === "expired")).toBe(false);
}

beforeAll(async () => {
  provider = await startProvider(lasting);
  shared = await setUp(lasting);
});

const PASTED = {
  "a leading space": (text) => ` ${text}`,
  "its file's line end": (text) => `${text}\r\n`,
  "line wraps": (text) => text.replace(/.{40}/g, "$&\r\n"),
  "a tab and a zero-width space": (text) => `${text.slice(0, 8)}\t\u200b${text.slice(8)}`,
  "a byte order mark": (text) => `\ufeff${text}`,
  quotes: (text) => `"${text}"`,
  "its header's name": (text) => `Authorization: Bearer ${text}`,
};

const padded = (part) => part.padEnd(4 * Math.ceil(part.length / 4), "=");
const RESPELT = {
  ...PASTED,
  padding: (jwt) => jwt.split(".").map(padded).join("."),
  "no signature": (jwt) => jwt.slice(0, jwt.lastIndexOf(".")),
  "a full stop after it": (jwt) => `${jwt}.`,
  "a comma after it": (jwt) => `${jwt},`,
};

/** A token whose provider has spelt each part in its own way before signing. */
async function signedWith(spell) {
  const signed = (await shared.token({}, { header: { x: "12" } })).split(".", 2).map(spell).join(".");
  const signature = await crypto.subtle.sign("RSASSA-PKCS1-v1_5", provider.privateKey, Buffer.from(signed));
  return `${signed}.${Buffer.from(signature).toString("base64url")}`;
}

test("a token that was signed with line wraps is not exchanged, though one with its file's line end is", async () => {
  expect(outcomeOf(await shared.exchange(await signedWith(PASTED["line wraps"])))).toBe("400 invalid_request");
  expect(outcomeOf(await shared.exchange(`${await shared.token()}\n`))).toBe("200 ok");
});

describe.each(Object.entries(REVOKERS))("the %s", (_, revoke) => {
  test.each(Object.keys(RESPELT))("ends an access token with %s", async (spelling) => {
    const token = await shared.token({}, { header: { x: "12" } });
    const grant = await shared.grantFor(token);
    expect(RESPELT[spelling](token)).not.toBe(token);
    expect(outcomeOf(await revoke(shared, RESPELT[spelling](token)))).toBe("200 ok");
    expect([await shared.server.verdict(grant), await isBarred(shared, token)]).toEqual(["revoked", true]);
  });

  test.each(Object.keys(PASTED))("ends a grant with %s", async (spelling) => {
    const grant = await shared.server.grant(shared.client);
    expect(outcomeOf(await revoke(shared, PASTED[spelling](grant)))).toBe("200 ok");
    expect(await shared.server.verdict(grant)).toBe("revoked");
  });

  test("ends an access token that its provider signed with padding", async () => {
    const token = await signedWith(padded);
    const grant = await shared.grantFor(token);
    expect([token.includes("="), outcomeOf(await revoke(shared, token))]).toEqual([true, "200 ok"]);
    expect([await shared.server.verdict(grant), await isBarred(shared, token)]).toEqual(["revoked", true]);
  });

  test.each([
    ["its provider is removed", () => []],
    ["its audience is removed", () => [entryWith({ access_tokens: {} })]],
    ["its audience goes to another client", () => [entryWith({ access_tokens: { [AUDIENCE]: OTHER } })]],
    ["its provider's keys are out of reach", () => [entryWith({ jwks_uri: `${provider.issuer}/gone` })]],
  ])("ends an access token for all its life after %s", async (_, providers) => {
    const it = await setUp();
    const token = await it.token({ exp: inYears(3) });
    const grant = await it.grantFor(token);
    const changed = await it.server.another({ providers: providers() });
    for (const _ of ["once", "again"]) expect(outcomeOf(await revoke(it, token, changed))).toBe("200 ok");
    expect(await it.server.verdict(grant)).toBe("revoked");
    await passAndPurge(it, 800);
    expect(await isBarred(it, token)).toBe(true);
  });

  test("ends an access token that was never exchanged, for all its life", async () => {
    const [it, tokens] = [await setUp(), []];
    const { "no signature": _, ...whole } = RESPELT;
    for (const spell of Object.values(whole)) {
      tokens.push(await it.token({ exp: inYears(3), nbf: inYears(1) }, { header: { x: "12" } }));
      expect(outcomeOf(await revoke(it, spell(tokens.at(-1))))).toBe("200 ok");
    }
    await passAndPurge(it, 800);
    for (const token of tokens) expect(await isBarred(it, token)).toBe(true);
  });

  test("is told if a JWT cannot be read", async () => {
    const token = await shared.token();
    for (const damaged of [
      token.slice(0, 20),
      token.slice(0, 80),
      token.replaceAll(".", "%2E"),
      `${token}\n${await shared.token()}`,
      `<${token}>`,
      token.replace(/.{64}/g, "$&\n> "),
    ]) {
      expect((await revoke(shared, damaged)).body.error_description).toMatch(/^nothing was revoked/);
    }
  });

  test("is not told that an ID token has ended, since it still gives PATs", async () => {
    const { body } = await revoke(shared, await provider.signIn("app", "bob"));
    expect(body.error_description).toMatch(/^nothing was revoked/);
  });
});

test.each(Object.keys(PASTED))("a refresh token with %s ends", async (spelling) => {
  const { server, rs1, revoke } = shared;
  const { refresh_token } = (await exchangeIdToken(server, rs1, await provider.forge({ aud: rs1.uri }))).body;
  expect(outcomeOf(await revoke(PASTED[spelling](refresh_token), server, rs1))).toBe("200 ok");
  const form = { grant_type: "refresh_token", refresh_token };
  expect(outcomeOf(await server.call("/token", { as: rs1, form }))).toBe("400 invalid_grant");
});

test("each client that has exchanged a token can revoke it once its provider is gone, and no other", async () => {
  const it = await setUp();
  const both = await it.server.another({ providers: [entryWith({ access_tokens: { [AUDIENCE]: EDGE, b: OTHER } })] });
  const without = await it.server.another({ providers: [] });
  for (const revoker of [it.client, it.rs2]) {
    const subject_token = await it.token({ aud: [AUDIENCE, "b"] });
    for (const as of [it.client, it.rs2])
      await both.expecting(200, "/token", { as, form: { ...EXCHANGE, subject_token } });
    expect(outcomeOf(await it.revoke(subject_token, without, it.rs1))).toBe("400 unauthorized_client");
    expect(await isBarred(it, subject_token)).toBe(false);
    expect(outcomeOf(await it.revoke(subject_token, without, revoker))).toBe("200 ok");
    expect(await isBarred(it, subject_token)).toBe(true);
  }
});

test("a long-lived token whose signature cannot be checked now gets 503, and is barred meanwhile", async () => {
  const it = await setUp();
  const cutOff = await it.server.another({ providers: [entryWith({ jwks_uri: `${provider.issuer}/gone` })] });
  const [short, long] = [await it.token(), await it.token({ exp: inYears(1) })];
  expect([(await it.revoke(short, cutOff)).status, (await it.revoke(long, cutOff)).status]).toEqual([200, 503]);
  expect([await isBarred(it, short), await isBarred(it, long)]).toEqual([true, true]);
});

describe("a row lasts about a day", () => {
  test("for a forged access token", async () => {
    const [it, { privateKey: key }] = [await setUp(), await generateKeyPair("RS256")];
    for (const [claims, header] of [
      [{}],
      [{}, { kid: "other" }],
      [{ iss: "https://other.example" }],
      [{ exp: 1e300 }],
    ]) {
      expect(outcomeOf(await it.revoke(await it.token({ exp: inYears(1), ...claims }, { key, header })))).toBe(
        "200 ok",
      );
    }
    expect(await it.daysOfLongestRow()).toBeCloseTo(1, 1);
  });

  test("for a client's own block with the latest date, which is refused if its chain could outlast that", async () => {
    const it = await setUp();
    const late = new Possessor({ uri: it.client.uri, key: it.client.possessor_key, clock: () => 2 ** 48 - 1 });
    const unknown = new Possessor({ uri: "https://unknown.example", key: it.client.possessor_key });
    for (const token of [late.extend(it.grant).to(unknown.uri), late.extend(unknown.start().to(late.uri)).finish()]) {
      expect(outcomeOf(await it.revoke(token))).toBe("200 ok");
    }
    for (const token of [late.start().finish(), unknown.extend(late.start().to(unknown.uri)).finish()]) {
      expect((await it.revoke(token)).body.error_description).toMatch(/^nothing was revoked: .* dated/);
    }
    expect(await it.daysOfLongestRow()).toBeCloseTo(1, 1);
  });
});

test("a block that is dated some hours ahead stays ended when its time comes", async () => {
  const it = await setUp();
  const { client, server } = it;
  const clock = () => server.clock() + 20 * 3_600_000;
  const service = await server.register({ accept_any_origin: true });
  const draft = new Possessor({ uri: client.uri, key: client.possessor_key, clock }).start();
  const token = draft.claims({ exp: inYears(1) }).to(service.uri);
  expect(outcomeOf(await it.revoke(token))).toBe("200 ok");
  await passAndPurge(it, 1.5);
  expect(await server.verdict(token)).toBe("revoked");
});

test("an RPT that was asked for with an access token ends with it, also after an upgrade", async () => {
  const { server, client, rs1, token, revoke } = shared;
  const [owner, subject_token] = [await ownerAt(server, rs1), await token()];
  const bob = pushing(await provider.forge({ aud: client.uri }));
  async function ask(more) {
    const resource = await owner.resource();
    await owner.allow(resource, { anyone: true });
    return (await redeem(server, client, await owner.ticket(resource), { ...bob, ...more })).body;
  }
  const upgraded = await ask({ rpt: (await ask({ subject_token })).access_token });
  const rpts = [await ask({ subject_token }), upgraded, await ask({ subject_token: await token() }), await ask()];
  expect(rpts.map(({ expires_in }) => expires_in <= 600)).toEqual([true, true, true, false]);
  expect((await ask({ subject_token: await token({ exp: 1 }) })).error_description).toMatch(/it has expired/);
  expect((await ask({ subject_token: "opaque" })).error_description).toMatch(/it is not a JWT/);
  await revoke(subject_token);
  const verdicts = await Promise.all(rpts.map((it) => server.verdict(client.extend(it.access_token).to(rs1.uri))));
  expect([upgraded.upgraded, ...verdicts]).toEqual([true, "revoked", "revoked", "active", "active"]);
  expect((await ask({ subject_token })).error_description).toMatch(/has been revoked/);
});

test("after a restore, the log says how to end again all that was ended", async () => {
  const it = await setUp();
  const { server, client, rs1 } = it;
  const tokens = await Promise.all([1, 2, 3].map(() => it.token({ exp: inYears(1) })));
  const { refresh_token } = (await exchangeIdToken(server, rs1, await provider.forge({ aud: rs1.uri }))).body;
  const backup = await rowsOf(server, "vault");
  await it.revoke(tokens[0]);
  await REVOKERS.admin(it, tokens[1]);
  await it.revoke(await it.grantFor(tokens[2]));
  await it.revoke(refresh_token, server, rs1);
  for (const table of ["vault", "revocations"]) await server.store.db.deleteFrom(table).execute();
  await server.store.db.insertInto("vault").values(backup).execute();
  expect(await isBarred(it, tokens[0])).toBe(false);

  const lines = server.logs.filter(({ event, sid }) => event === "revoked" && sid);
  expect([...new Map(lines.map(({ sid, by }) => [sid, by])).values()]).toEqual([
    client.uri,
    "admin",
    client.uri,
    rs1.uri,
  ]);
  for (const { sid, until } of lines)
    await server.expecting(200, "/admin/revoke", { bearer: ADMIN_TOKEN, json: { sid, until } });
  await passAndPurge(it, 30);
  for (const token of tokens) expect(await isBarred(it, token)).toBe(true);
  const form = { grant_type: "refresh_token", refresh_token };
  expect(outcomeOf(await server.call("/token", { as: rs1, form }))).toBe("400 invalid_grant");

  const owner = await ownerAt(server, rs1);
  const resource = await owner.resource();
  await owner.call(`/resources/${resource}`, { method: "PUT", json: { resource_scopes: [] } });
  await owner.call(`/resources/${resource}`, { method: "DELETE" });
  expect(server.logs.slice(-2)).toMatchObject(
    ["replaced", "deleted"].map((it) => ({ event: `resource_${it}`, resource })),
  );
});

test.each([
  { sid: "short" },
  { sid: "0".repeat(32), until: "soon" },
  { grant: "A".repeat(22), until: "2030-01-01T00:00:00Z" },
])("the admin cannot revoke %j", async (json) =>
  expect(outcomeOf(await shared.server.admin("/admin/revoke", { json }))).toBe("400 invalid_request"),
);

test("no member of a JWT causes a 500, whatever its type", async () => {
  const { server, client, rs1, token, exchange } = shared;
  const owner = await ownerAt(server, rs1);
  const resource = await owner.resource();
  await owner.allow(resource, { on_request: true });
  const CLAIMS =
    "iss sub aud exp scope scp typ token_use client_id azp cid appid gty jti idtyp acr preferred_username email";
  for (const odd of [{ toString: 0, valueOf: 0 }, [{ toString: 0, valueOf: 0 }], null]) {
    const changes = [
      ...["typ", "kid", "x5t"].map((name) => [{}, { header: { [name]: odd } }]),
      ...CLAIMS.split(" ").map((name) => [{ [name]: odd }]),
    ];
    for (const [claims, more] of changes) {
      const accessToken = await token({ typ: "Bearer", cid: "c", uid: "u", ...claims }, more);
      const idToken = await provider.forge({ aud: rs1.uri, azp: rs1.uri, email_verified: true, ...claims }, more);
      const answers = await Promise.all([
        exchange(accessToken),
        exchangeIdToken(server, rs1, idToken),
        redeem(server, rs1, await owner.ticket(resource), pushing(idToken)),
        server.call("/revoke", { as: client, form: { token: accessToken } }),
        REVOKERS.admin(shared, accessToken),
      ]);
      expect(Math.max(...answers.map(({ status }) => status)), JSON.stringify([claims, more])).toBeLessThan(500);
    }
  }
});
