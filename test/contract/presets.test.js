// Each provider's default tokens under its preset, and an admin's own description of a provider.
import { describe, expect, test } from "vitest";
import { PRESETS } from "../../ts/server/operations/providers/presets.ts";
import { AUDIENCE } from "../support/access-tokens.js";
import { INACTIVE } from "../support/deployment.js";
import { causeOf, EDGE, startEdge } from "../support/edge.js";
import { PROVIDER_SHAPES } from "../support/provider-shapes.js";
import { cleanupAfterAll, cleanupAfterEach, contentsOf, deploy } from "../support/stores.js";
import { outcomeOf, ownerAt, pushing, redeem, startProvider } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const provider = await startProvider(cleanupAfterAll());
const start = (entry, options) => startEdge(cleanup, provider, entry, options);
const REFUSED = /^400 invalid_request/;
const UNDERSTANDS = { understands: "provider_program" };

test("every preset has a shape here", () => {
  expect(new Set(Object.values(PROVIDER_SHAPES).map(({ preset }) => preset))).toEqual(new Set(Object.keys(PRESETS)));
});

test.each(Object.entries(PROVIDER_SHAPES))("%s", async (_, shape) => {
  const { preset, header = { typ: "JWT" }, programsHeader = header, role, hasOneKind, idToken, program } = shape;
  const { person = hasOneKind && idToken, audience = AUDIENCE } = shape;
  const listed = audience === "issuer" ? provider.issuer : audience;
  const named = { preset, access_tokens: { [listed]: EDGE }, clients: { web: EDGE, [listed]: EDGE } };
  const plain = await start(named);
  const full = await start({
    ...named,
    exchange_id_tokens: hasOneKind,
    allow_programs: true,
    default_scopes: ["read"],
    claims: role && { role },
  });

  if (person) {
    const token = await plain.sign(person, header);
    expect(causeOf(await plain.exchange(token))).toMatch(hasOneKind ? /set exchange_id_tokens$/ : "200");
    const seen = await full.seen(token);
    expect(seen).toMatchObject({ sub: person.sub ?? "bob", sub_iss: provider.issuer, scope: "read" });
    expect([seen.claims?.role].flat().includes("admin")).toBe(role !== undefined);
    expect(causeOf(await full.pat(token))).toMatch(/is not an ID token/);
  }
  if (program) {
    const token = await plain.sign(program, programsHeader);
    expect(causeOf(await plain.exchange(token))).toMatch(hasOneKind ? REFUSED : /names no person/);
    const seen = await full.seen(token, UNDERSTANDS);
    const sub = program.sub || program.client_id || program.common_name || "bob";
    expect([seen.sub, seen.sub_iss, seen.scope]).toEqual([`program:${provider.issuer}#${sub}`, undefined, "read"]);
    for (const world of [plain, full]) expect(causeOf(await world.pat(token))).toMatch(REFUSED);
  }
  if (idToken) {
    const token = await plain.sign(idToken, header.typ === "at+jwt" ? {} : header);
    expect([causeOf(await plain.pat(token)), outcomeOf(await plain.exchange(token))]).toEqual([
      "200",
      "400 invalid_request",
    ]);
  }
  for (const claims of [shape.guest, shape.nameless, shape.programsIdToken].filter(Boolean)) {
    const token = await plain.sign(claims, header);
    for (const world of [plain, full])
      for (const path of [world.exchange, world.pat]) expect(causeOf(await path(token))).toMatch(REFUSED);
  }
});

describe("an entry that says nothing new", () => {
  test.each([
    ["Azure AD B2C's program", { scp: "read", azp: "web", azpacr: "1", tfp: "B2C_1_signin" }],
    ["that with its flow in acr", { scp: "read", azp: "web", azpacr: "1", acr: "b2c_1a_signin" }],
    ["Keycloak's, with few claims", { typ: "Bearer", azp: "web", jti: "trrtcc:1" }],
    ["Auth0's agent", { scope: "read", sub: "chosen", sub_profile: "ai_agent" }],
    ["FusionAuth's entity", { scope: "read" }, { gty: ["client_credentials"] }],
  ])("takes %s for no person", async (_, claims, header) => {
    const { exchange, sign } = await start();
    expect(causeOf(await exchange(await sign(claims, header)))).toMatch(/names no person/);
  });

  test.each([
    ["Keycloak's service account", { typ: "ID", preferred_username: "service-account-web" }],
    ["that without a profile", { typ: "ID", clientHost: "10.0.0.7" }],
    ["a client itself", { sub: "web", azp: "web" }],
    ["a pod", { sub: "system:serviceaccount:shop:job" }],
    ["Zitadel's impersonator", { act: { sub: "helpdesk" } }],
    ["Keycloak's impersonator", { typ: "ID", impersonator: { username: "admin" } }],
  ])("lets no ID token of %s name an owner or a requesting party", async (_, claims) => {
    const { server, edge, rs1, pat, sign } = await start();
    const token = await sign({ aud: "web", ...claims });
    expect(causeOf(await pat(token))).toMatch(/names no person|someone else acts/);
    const owner = await ownerAt(server, rs1);
    const resource = await owner.resource();
    await owner.allow(resource, { anyone: true });
    expect(outcomeOf(await redeem(server, edge, await owner.ticket(resource), pushing(token)))).toBe("403 need_info");
  });

  test("takes a person whose claims only resemble another provider's marks", async () => {
    const { exchange, pat, sign } = await start();
    for (const claims of [{ sub: "agt_smith" }, { sub: "mch_smith" }, { sub_profile: "employee" }]) {
      const answers = [
        await exchange(await sign({ scope: "read", ...claims })),
        await pat(await sign({ aud: "web", ...claims })),
      ];
      expect(answers.map(causeOf)).toEqual(["200", "200"]);
    }
  });

  test("heeds may_act on both paths", async () => {
    const { exchange, pat, sign, edge } = await start();
    for (const [may_act, isAllowed] of [
      [{ sub: EDGE }, true],
      [{ sub: "web", iss: provider.issuer }, true],
      [{ client_id: ["other", edge.client_id] }, true],
      [{ sub: "other" }, false],
      [{ sub: "web", iss: "https://other.example" }, false],
      [{}, false],
      ["web", false],
    ]) {
      const answers = [
        await exchange(await sign({ scope: "read", may_act })),
        await pat(await sign({ aud: "web", may_act })),
      ];
      for (const it of answers) expect(causeOf(it), JSON.stringify(may_act)).toMatch(isAllowed ? "200" : /may_act/);
    }
  });
});

describe("an admin's own description", () => {
  test("says where the audience and the scopes stand, and what a token with none gets", async () => {
    const { seen, sign, exchange } = await start({
      audience_at: "/for/api",
      scopes_at: "/https:~1~1example.com~1rights",
      default_scopes: ["print", "delete", "uma_protection"],
      access_token_if: { "/kind": "access" },
    });
    const claims = { aud: "other", for: { api: AUDIENCE }, kind: "access", scope: "read" };
    const scopeWith = async (rights) =>
      (await seen(await sign({ ...claims, "https://example.com/rights": rights }))).scope;
    expect([await scopeWith(["read"]), await scopeWith(undefined), await scopeWith("")]).toEqual([
      "read",
      "print",
      undefined,
    ]);
    expect(causeOf(await exchange(await sign({ scope: "read" })))).toMatch(/set preset or audience_at/);
  });

  test("says which claims a token of either kind must have, and must not", async () => {
    const { exchange, pat, sign } = await start({
      must_have: { "/org": "*", "/groups": ["staff", "guest-*"] },
      must_not_have: { "/flags/banned": true, "/roles": "banned" },
      program_if: { "/sub": "svc.*" },
    });
    const good = { org: 7, groups: ["other", "guest-1"], flags: { banned: false }, sub: "svc-bob" };
    for (const [change, expected] of [
      [{}, "200"],
      [{ groups: "staff" }, "200"],
      ...[undefined, null, "", false, [], {}].map((org) => [{ org }, /must_have rules it out.*\/org/]),
      [{ groups: ["a guest-1", "Staff"] }, /must_have rules it out.*\/groups/],
      [{ flags: { banned: true } }, /must_not_have rules it out/],
      [{ roles: { banned: { 1: "a.example" } } }, /must_not_have rules it out/],
      [{ sub: "svc.job" }, /names no person/],
    ]) {
      expect(causeOf(await exchange(await sign({ ...good, scope: "read", ...change })))).toMatch(expected);
      expect(causeOf(await pat(await sign({ ...good, aud: "web", ...change })))).toMatch(expected);
    }
  });

  test("adds to what its preset rules out, and lifts that only by name", async () => {
    const guest = { role: "authenticated", is_anonymous: true };
    for (const [must_not_have, status] of [
      [{ "/banned": true }, 400],
      [{ "/is_anonymous": [] }, 200],
    ]) {
      const { exchange, sign } = await start({ preset: "supabase", must_not_have });
      expect((await exchange(await sign(guest))).status).toBe(status);
    }
  });

  test("takes no logout token or refresh token for the one kind", async () => {
    const { exchange, sign } = await start({ exchange_id_tokens: true });
    for (const claims of [{ events: {} }, { typ: "Refresh" }, { cnf: { jkt: "k" } }])
      expect(causeOf(await exchange(await sign(claims)))).toContain(`as its ${Object.keys(claims)} shows`);
  });

  test("finds a preset's keys without a discovery document", async () => {
    const keys = await (await fetch(`${provider.issuer}/jwks`)).json();
    const { origin } = await cleanup.service(({ url }) =>
      url.endsWith("/auth/v1/.well-known/jwks.json") ? Response.json(keys) : new Response(null, { status: 404 }),
    );
    const { exchange, sign } = await start({ issuer: `${origin}/auth/v1`, preset: "supabase" });
    expect(causeOf(await exchange(await sign({ iss: `${origin}/auth/v1`, role: "authenticated" })))).toBe("200");
  });

  test.each([
    [{ preset: "constructor" }, /preset must be one of auth0, /],
    [{ claims: { roles: "realm_access.roles" } }, /claims.roles must be a JSON pointer/],
    [{ claims: { roles: { at: "/roles", only: [] } } }, /claims.roles.only is not known/],
    [{ claims: { "a b": "/roles" } }, /must be a name/],
    [{ claims: ["/roles"] }, /claims must be an object/],
    [{ must_have: { sid: "*" } }, /must be a JSON pointer/],
    [{ must_not_have: { "/a": { b: 1 } } }, /must be a text, a number/],
    [{ default_scopes: "read print" }, /must be a list of scopes/],
    [{ allow_programs: "false" }, /allow_programs/],
    [{ services: ["photos"] }, /services\[0\] must be a URI/],
  ])("cannot be %j", async (entry, message) => {
    await expect(deploy(cleanup, { providers: [{ issuer: provider.issuer, ...entry }] })).rejects.toThrow(message);
  });
});

describe("claims", () => {
  const claims = { roles: "/realm_access/roles", org: "/org_id", first: "/list/0", size: "/list/length" };

  test("are copied into the grant, where no later block changes them", async () => {
    const { server, edge, rs1, exchange, sign } = await start({ claims: { ...claims, inherited: "/toString" } });
    const token = await sign({ scope: "read", realm_access: { roles: ["user"] }, list: [{ a: 1 }], org_id: null });
    const grant = (await exchange(token)).body.access_token;
    const forged = { claims: { roles: ["admin"], org: "other" }, roles: ["admin"] };
    const answer = await server.receive(rs1, edge.extend(grant).claims(forged).to(rs1.uri));
    expect(answer.claims).toEqual({ roles: ["user"], first: { a: 1 } });
  });

  test("of a person with 900 groups are refused, until the admin keeps those that matter", async () => {
    const groups = Array.from({ length: 900 }, () => crypto.randomUUID());
    const all = await start({ claims: { org: "/org_id", groups: "/groups" } });
    const token = await all.sign({ scope: "read", groups, org_id: "a" });
    expect(causeOf(await all.exchange(token))).toMatch(
      /take 35\d{3} bytes, and a grant holds 2048.*claims.groups.keep/,
    );
    const keep = [groups[899], "absent"];
    const some = await start({ claims: { groups: { at: "/groups", keep }, org: { at: "/org_id", keep: ["b"] } } });
    expect((await some.seen(token)).claims).toEqual({ groups: [groups[899]] });
  });

  test("that are joined in one text can be split", async () => {
    const { seen, sign } = await start({ claims: { roles: { at: "/roles", split: ",", keep: ["admin", "user"] } } });
    const rolesOf = async (roles) => (await seen(await sign({ scope: "read", roles }))).claims.roles;
    expect([await rolesOf("staff,admin"), await rolesOf(""), await rolesOf(["user"])]).toEqual([
      ["admin"],
      [],
      ["user"],
    ]);
  });

  test("fit a header at their limit, and are never rounded or cut", async () => {
    const { exchange, sign, seen } = await start({ claims });
    const withOrg = (org_id) => sign({ scope: "read", org_id });
    const longest = "é".repeat((2048 - '{"org":""}'.length) / 2);
    expect((await exchange(await withOrg(longest))).body.access_token.length).toBeLessThan(3400);
    expect((await seen(await withOrg("\ud800"))).claims).toEqual({ org: "\ud800" });
    for (const org of [`${longest}x`, 2 ** 53, JSON.parse(`${"[".repeat(40)}${"]".repeat(40)}`)])
      expect(causeOf(await exchange(await withOrg(org)))).toMatch(/^400 invalid_request.*its claim/);
  });
});

test("an audience may name several edges, and each may revoke the token", async () => {
  const { exchange, sign, client, rs1, server, send } = await start({
    access_tokens: { [AUDIENCE]: [EDGE, "https://client.example"] },
  });
  const token = await sign({ scope: "read" });
  const answers = [await exchange(token), await exchange(token, {}, client), await exchange(token, {}, rs1)];
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 400]);
  await server.expecting(200, "/revoke", { as: client, form: { token } });
  expect(await send(answers[0].body.access_token)).toEqual(INACTIVE);
});

test.each([[["https://rs1.example"]], [[]]])("the services %j are all that a grant can reach", async (services) => {
  const { server, edge, exchange, sign, send, rs1, rs2 } = await start({ services });
  const token = await sign({ scope: "read" });
  const grant = (await exchange(token)).body.access_token;
  const answers = [await server.receive(edge, grant), await send(grant, rs1), await send(grant, rs2)];
  expect(answers.map(({ active }) => active)).toEqual([true, services.length > 0, false]);
  for (const name of ["resource", "audience"])
    expect(outcomeOf(await exchange(token, { [name]: rs2.uri }))).toBe("400 invalid_target");
});

test("a program's grant is active only for a service that asks for such, whoever the program claims to be", async () => {
  const { exchange, sign, send, client, rs1, server } = await start({ allow_programs: true });
  const token = await sign({ scope: "read uma_protection", sub: client.client_id, client_id: client.client_id });
  const grant = (await exchange(token)).body.access_token;
  expect(await send(grant)).toEqual(INACTIVE);
  expect((await send(grant, rs1, UNDERSTANDS)).sub).toBe(`program:${provider.issuer}#${client.client_id}`);
  expect(outcomeOf(await server.call("/resources", { bearer: grant }))).toBe("401 invalid_token");
});

test("a token that only its entry made an access token can be revoked when that entry is gone", async () => {
  const { server, edge, exchange, sign, send } = await start({ exchange_id_tokens: true });
  const token = await sign({});
  const grant = (await exchange(token)).body.access_token;
  const later = await server.another({ providers: [] });
  await later.expecting(200, "/revoke", { as: edge, form: { token } });
  expect(await send(grant)).toEqual(INACTIVE);
});

describe("the admin's check", () => {
  test("gives the person, scope and claims, and stores nothing", async () => {
    const { server, check, sign, exchange, edge } = await start({ claims: { org: "/org_id" }, services: [] });
    const token = await sign({ scope: "read admin", org_id: "a" });
    const before = await contentsOf(server);
    expect((await check(token)).access_token).toEqual({
      accepted: true,
      client: EDGE,
      sub: "bob",
      sub_iss: provider.issuer,
      scope: "read",
      dropped_scopes: ["admin"],
      claims: { org: "a" },
      services: [],
    });
    expect(await check(await sign({ aud: "web" }))).toMatchObject({
      access_token: { accepted: false },
      id_token: { accepted: true, client: EDGE, sub: "bob" },
    });
    const { vault, spent, revocations, audit } = await contentsOf(server);
    expect(before).toMatchObject({ vault, spent, revocations, audit });
    expect((await exchange(token)).status).toBe(200);
    await server.expecting(200, "/revoke", { as: edge, form: { token } });
    expect((await check(token)).access_token.reason).toMatch(/has been revoked/);
    expect((await server.call("/admin/providers/check", { as: edge, json: { token } })).status).toBe(401);
  });

  test("names the setting that would help", async () => {
    const { check, sign, rs1 } = await start({ access_tokens: { [AUDIENCE]: EDGE, lost: "https://lost.example" } });
    const key = new Uint8Array(32);
    for (const [token, reason, client] of [
      [await sign({ scope: "read", iss: `${provider.issuer}/` }), /issuer must be exactly/],
      [await sign({ scope: "read", aud: "other" }), /access_tokens/],
      [await sign({ scope: "read" }), /access_tokens/, rs1.uri],
      [await sign({ scope: "read", aud: undefined }), /audience_at/],
      [await sign({ scope: "read", aud: "lost" }), /lost.example may use it, but is not registered/],
      [await sign({}), /preset or access_token_if.*exchange_id_tokens/],
      [await sign({ scope: "read", client_id: "bob" }), /allow_programs/],
      [await provider.forge({ aud: AUDIENCE }, { key, header: { alg: "HS256" } }), /RS256/],
      ["2YotnFZFEjr1zCsicMWpAA", /it is opaque.*introspection/],
    ]) {
      expect((await check(token, client)).access_token).toMatchObject({
        accepted: false,
        reason: expect.stringMatching(reason),
      });
    }
  });
});
