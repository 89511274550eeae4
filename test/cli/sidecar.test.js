// The sidecar as a process, called as a gateway and a service call it. test/gateways has the real gateways.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { decode, generateKey } from "uma-macaroons";
import { beforeAll, describe, expect, test } from "vitest";
import { AUDIENCE, signedBy } from "../support/access-tokens.js";
import { run, startProcess } from "../support/cli.js";
import { ADMIN_TOKEN, startServer } from "../support/deployment.js";
import { newClient, sendRaw, startService, withToken } from "../support/services.js";
import { cleanupAfterAll } from "../support/stores.js";
import { outcomeOf, startProvider } from "../support/uma.js";

const cleanup = cleanupAfterAll();
const [SERVICE, SECRET] = ["https://middle.example", generateKey()];
const IDENTITY = ["uma-sub", "uma-sub-iss", "uma-client", "uma-scope", "uma-via", "uma-bearer"];
let provider, server, service, client, inner, sidecar;

function fileOf({ credentials }) {
  const path = join(cleanup.folder(), "service.json");
  writeFileSync(path, JSON.stringify(credentials));
  return path;
}

const start = (party, flags = [], env = {}) =>
  startProcess(cleanup, ["-c", fileOf(party), "--port", "0", ...flags], { command: "sidecar", env });

beforeAll(async () => {
  provider = await startProvider(cleanup);
  server = await startServer(cleanup, {
    providers: [
      {
        issuer: provider.issuer,
        access_tokens: { [AUDIENCE]: SERVICE },
        claims: { roles: "/roles", org: "/org" },
        allow_programs: true,
      },
    ],
  });
  service = await server.register({ possessor_uri: SERVICE, scope: "read print", max_deferral: 3600 });
  client = await newClient(server, { metadata: { scope: "read print a+b,c https://api.example/all" } });
  inner = await startService(cleanup, server);
  sidecar = await start(service, ["--allow-provider-tokens"], { UMA_MACAROONS_SIDECAR_SECRET: SECRET });
});

const chainFor = async (method, target, options) =>
  (await client.authorization(method, SERVICE + target, options)).slice("Bearer ".length);
const personsToken = (claims) => signedBy(provider, { scope: "read", ...claims });

const check = (bearer, { path = "/check", method = "GET", target = "/albums", headers, at = sidecar } = {}) =>
  at.call(path, { bearer, headers: { "x-forwarded-method": method, "x-forwarded-uri": target, ...headers } });
const extend = (json, bearer = SECRET) => sidecar.call("/extend", { bearer, json });
const identityIn = ({ headers }) => IDENTITY.map((name) => headers.get(name));

test("/metrics counts and times the verdicts", async () => {
  const at = await start(service);
  await check(await chainFor("GET", "/albums"), { at });
  await check(await chainFor("GET", "/albums"), { at, path: "/check/other" });
  await check(undefined, { at });
  await check(undefined, { at });
  const { headers, text } = await at.call("/metrics");
  expect(headers.get("content-type")).toMatch(/^text\/plain; version=0.0.4/);
  expect(text.match(/^uma_macaroons_guard_(verdicts_total|duration_seconds_count).*/gm)).toEqual([
    'uma_macaroons_guard_verdicts_total{status="200",error=""} 1',
    'uma_macaroons_guard_verdicts_total{status="403",error="insufficient_scope"} 1',
    'uma_macaroons_guard_verdicts_total{status="401",error=""} 2',
    "uma_macaroons_guard_duration_seconds_count 4",
  ]);
});

test("ingress-nginx's headers name the request only with its flag, and then no others do", async () => {
  const at = await start(service, ["--ingress-nginx", "--decoded-query"]);
  const ask = async (signed, url, { to = at, method = "GET", ...others } = {}) => {
    const headers = { "x-original-method": method, "x-original-url": url, ...others };
    return to.call("/check/read,print", { bearer: await chainFor("GET", signed), headers });
  };
  const statusOf = async (...given) => (await ask(...given)).status;
  expect(await statusOf("/albums?a=1,2;//", "http://any.example:8080/albums?a=1%2C2;//")).toBe(200);
  expect(await statusOf("/albums", `${SERVICE}/albums`, { method: "DELETE", "x-forwarded-method": "GET" })).toBe(401);
  expect(await statusOf("/albums", `${SERVICE}/admin`, { "x-forwarded-uri": "/albums" })).toBe(401);
  expect(await statusOf("/albums", `${SERVICE}?/albums`)).toBe(400);
  for (const path of ["//albums", "/a%2F..%2Fb", "/a;b", "/a/%252e%252e/b", "/a%00"])
    expect([path, await statusOf(path, SERVICE + path)]).toEqual([path, 400]);
  expect((await check(await chainFor("GET", "/albums"), { at })).status).toBe(400);
  const unflagged = await ask("/albums", `${SERVICE}/albums`, { to: sidecar });
  expect([unflagged.status, unflagged.text]).toEqual([400, expect.stringContaining("--ingress-nginx")]);
});

describe("/check", () => {
  test("lets a chain through once, and always sends every header", async () => {
    const token = await chainFor("POST", "/albums?a=1;b=%7e", { scope: "read print" });
    const request = { path: "/check?a=1", method: "POST", target: "/albums?a=1;b=%7e" };
    const { client_id, uri } = client.party;
    expect(identityIn(await check(token, request))).toEqual([
      client_id,
      "",
      client_id,
      "read print",
      `${server.issuer} ${uri}`,
      "false",
    ]);
    const replay = await check(token, request);
    expect([outcomeOf(replay), identityIn(replay)]).toEqual(["401 invalid_token", Array(6).fill(null)]);
  });

  test("passes claims on, and asks for them", async () => {
    const claims = { roles: ["admin", "a/b;c é"], org: 7 };
    const token = await personsToken(claims);
    expect(JSON.parse(decodeURIComponent((await check(token)).headers.get("uma-claims")))).toEqual(claims);
    expect((await check(await chainFor("GET", "/albums"))).headers.get("uma-claims")).toBe("%7B%7D");
    expect((await check(token, { headers: { Uma_Claims: "%7B%7D" } })).status).toBe(400);
    for (const [status, ...paths] of [
      [200, ";roles=admin", ";roles=admin;org:=7/read", ";roles=a%2Fb%3Bc%20%C3%A9"],
      [403, ";roles=owner", ";org=7", ";roles=admin/print", "/roles=admin", ";__proto__=admin"],
      [400, ";", ";roles", ";roles=", ";=admin", ";roles=admin/", ";roles=owner;roles=admin", ";org:=null", ";a=%"],
    ])
      for (const path of paths) expect((await check(token, { path: `/check${path}` })).status, path).toBe(status);
  });

  test("takes a program only with --allow-programs", async () => {
    const token = await personsToken({ sub: "job", client_id: "job" });
    const at = await start(service, ["--allow-provider-tokens", "--allow-programs"]);
    expect([(await check(token)).status, ...identityIn(await check(token, { at })).slice(0, 2)]).toEqual([
      401,
      `program:${provider.issuer}%23job`,
      "",
    ]);
  });

  test("takes no upgrade but a WebSocket's, and leaves the token of any other unspent", async () => {
    const token = await chainFor("GET", "/albums");
    const statusWith = async (upgrade) => (await check(token, { headers: { connection: "upgrade", upgrade } })).status;
    for (const upgrade of ["h2c", "websocket, h2c", ["websocket", "h2c"]]) expect(await statusWith(upgrade)).toBe(400);
    expect(await statusWith("WebSocket")).toBe(200);
  });

  test("holds the token to the forwarded method and target, and to no host but its own", async () => {
    const hosts = { host: "other.example", "x-forwarded-host": "other.example", "x-forwarded-proto": "https" };
    const elsewhere = (await client.authorization("GET", "https://other.example/albums", { recipient: SERVICE })).slice(
      7,
    );
    expect((await check(elsewhere, { headers: hosts })).status).toBe(401);
    for (const [request, status] of [
      [{ headers: hosts }, 200],
      [{ method: "DELETE" }, 401],
      [{ target: "/albums?all" }, 401],
      [{ target: "//middle.example/albums" }, 401],
      [{ target: "/x/../albums" }, 400],
      [{ target: "/x/%2e%2e/albums" }, 400],
      [{ target: `${SERVICE}/albums` }, 400],
      [{ target: "" }, 400],
      [{ method: "" }, 400],
      [{ method: "get" }, 400],
      [{ headers: { "x-forwarded-uri": ["/albums", "/admin"] } }, 400],
      [{ headers: { X_HTTP_Method_Override: "DELETE" } }, 400],
      [{ headers: { "x-original-url": "/admin" } }, 400],
      [{ headers: { "x-rewrite-url": "/albums?all" } }, 400],
      [{ headers: { "x-http-method-override": "GET", "x-original-url": `${SERVICE}/albums` } }, 200],
    ]) {
      expect((await check(await chainFor("GET", "/albums"), request)).status, JSON.stringify(request)).toBe(status);
    }
  });

  test.each([
    ["/check/read", 200],
    ["/check/read+print", 200],
    ["/check/read%20print", 200],
    ["/check/read,print", 200],
    ["/check/a%2Bb%2Cc", 200],
    ["/check/https://api.example/all", 200],
    ["/check/read+delete", 403],
    ["/check/read/print", 403],
    ["/check/", 400],
    ["/check/+", 400],
    ["/check/read+", 400],
    ["/check/%0d%0aread", 400],
    ["/check/%ff", 400],
    ["/checkread", 404],
    ["/", 404],
  ])("%s answers %i", async (path, status) => {
    expect((await check(await chainFor("GET", "/albums"), { path })).status).toBe(status);
  });

  test("challenges as a guard does, and serves the metadata that it points to", async () => {
    const lacking = await check(await chainFor("GET", "/albums"), { path: "/check/delete" });
    expect(lacking.headers.get("www-authenticate")).toMatch(/error="insufficient_scope".*scope="delete"/);
    const none = await check(undefined);
    const path = "/.well-known/oauth-protected-resource";
    expect([none.status, none.headers.get("www-authenticate")]).toEqual([401, expect.stringContaining(SERVICE + path)]);
    expect((await sidecar.call(path)).body).toMatchObject({
      resource: SERVICE,
      authorization_servers: [provider.issuer, server.issuer],
    });
    // A forwarded request for the metadata is no reason to let it through.
    expect((await check(undefined, { target: path })).status).toBe(401);
  });

  test("refuses a sender's own identity header in any spelling, and leaves the token unspent", async () => {
    const token = await chainFor("GET", "/albums");
    const padding = Object.fromEntries(Array.from({ length: 2100 }, (_, index) => [`h${index}`, "1"]));
    for (const headers of [
      ...IDENTITY.map((name) => ({ [name]: "admin" })),
      ...["UMA_SUB", "Uma.Sub", "uma_sub-ISS", "Uma~Scope"].map((name) => ({ [name]: "admin" })),
      { "Uma-Sub": "" },
      { ...padding, Uma_Sub: "admin" },
      { Authorization: "Bearer another" },
    ]) {
      const sent = { authorization: `Bearer ${token}`, "x-forwarded-method": "GET", "x-forwarded-uri": "/albums" };
      expect(
        (await sendRaw(sidecar.url, "GET /check", { ...sent, ...headers })).status,
        Object.keys(headers).at(-1),
      ).toBe(400);
    }
    expect((await check(token, { headers: { "uma-subject": "kept" } })).status).toBe(200);
  });

  test("writes any subject as one harmless header that decodes to it", async () => {
    for (const sub of ["a\r\nUma-Scope: admin", " a b+c,d%41 ", "{env.HOME}$uri", '<"\\>', "auth0|é😀\0"]) {
      const [written, issuer, , scope, via, bearer] = identityIn(await check(await personsToken({ sub })));
      expect(written).toMatch(/^[\w.~:/@%-]+$/);
      expect([decodeURIComponent(written), issuer, scope, via, bearer]).toEqual([
        sub,
        provider.issuer,
        "read",
        server.issuer,
        "true",
      ]);
    }
    const subjects = [];
    for (const sub of ["\ud800", "\ud801", "\ufffd"])
      subjects.push(identityIn(await check(await personsToken({ sub })))[0]);
    expect(subjects).toEqual(["%ED%A0%80", "%ED%A0%81", "%EF%BF%BD"]);
  });

  test("takes a token that is longer than Node's usual limit for headers", async () => {
    const claims = { note: "x".repeat(15_000) };
    expect((await check(await chainFor("GET", "/albums", { claims }))).status).toBe(200);
  });
});

describe("/extend", () => {
  const onward = () => ({ method: "GET", url: `${inner.origin}/photos` });
  const seenWith = async ({ body }) => (await withToken(onward().url, body.token)).json();

  test("carries a checked chain on, narrowed as asked", async () => {
    const token = await chainFor("GET", "/albums");
    await check(token);
    const narrowing = { scope: ["read", "delete"], lifetime: 30, audience: [], claims: { order: null } };
    const sealed = { claims: { card: "1" }, readers: [inner.origin] };
    const seen = await seenWith(await extend({ token, ...onward(), ...narrowing, sealed }));
    expect(seen.chain.map(({ uri }) => uri)).toEqual([server.issuer, client.party.uri, SERVICE, inner.origin]);
    expect(seen.chain[2]).toMatchObject({ claims: [{ aud: [] }, { order: null }], sealed: [{ card: "1" }] });
    expect([seen.sub, seen.scope, seen.expiresAt <= Date.now() + 30_000]).toEqual([
      client.party.client_id,
      ["read"],
      true,
    ]);
    expect((await seenWith(await extend({ token, ...onward(), scope: "" }))).scope).toEqual([]);
  });

  test("begins a chain with a person's token, on the grant that /check got", async () => {
    const token = await personsToken({ sub: "carol" });
    await check(token);
    const [first, second] = [
      await seenWith(await extend({ token, ...onward() })),
      await seenWith(await extend({ token, ...onward() })),
    ];
    expect(first).toMatchObject({ sub: "carol", scope: ["read"], bearer: true, jti: second.jti });
    expect(outcomeOf(await extend({ token: await personsToken({ cnf: {} }), ...onward() }))).toBe(
      "400 invalid_request",
    );
  });

  test("begins with the service's own grant if there is no token, and renews that when told to", async () => {
    const { sub, jti } = await seenWith(await extend(onward()));
    expect(sub).toBe(service.client_id);
    await server.expecting(200, "/admin/revoke", { bearer: ADMIN_TOKEN, json: { grant: jti } });
    expect((await seenWith(await extend(onward()))).error).toBe("invalid_token");
    expect((await seenWith(await extend({ ...onward(), renew: true }))).sub).toBe(service.client_id);
  });

  test.each([
    [{ token: null }, /^token must be the token that the service received/],
    [{ token: "" }, /^token must be/],
    [{ token: "Bearer um_x" }, /^token must be/],
    [{ token: "um_x" }, /^malformed/],
    [{ tokn: "um_x" }, /^tokn is not known/],
    [{ ask: [{ uri: "https://third.example" }] }, /^ask is not known/],
    [{ scope: null }, /^scope must be/],
    [{ lifetime: -1 }, /^lifetime/],
    [{ claims: [] }, /^claims must be an object/],
    [{ claims: { id: 2 ** 60 } }, /beyond 2\^53/],
    [{ method: undefined }, /^method is missing/],
    [{ method: "GET /" }, /^method must be/],
    [{ url: "/photos" }, /absolute/],
    [{ url: "http://inner.example" }, /--allow-http/],
    [{ token: "um_x", renew: true }, /renew only without a token/],
  ])("refuses %j", async (change, cause) => {
    const { status, body } = await extend({ ...onward(), ...change });
    expect([status, body.error_description]).toEqual([400, expect.stringMatching(cause)]);
  });

  test("refuses another's token, and a body that it cannot read", async () => {
    const token = (await client.authorization("GET", inner.origin)).slice(7);
    expect((await extend({ token, ...onward() })).body.error_description).toMatch(/^wrong_recipient/);
    expect((await extend([])).status).toBe(400);
    expect((await sidecar.call("/extend", { bearer: SECRET, form: onward() })).status).toBe(400);
    expect((await extend({ ...onward(), claims: { note: "x".repeat(300_000) } })).status).toBe(413);
    expect((await sidecar.call("/extend", { bearer: SECRET })).status).toBe(405);
  });

  test("needs the secret, which no log line or answer shows", async () => {
    const token = await chainFor("GET", "/albums?key=private");
    const answers = [await check(token, { target: "/albums?key=other" })];
    for (const bearer of [null, SECRET.slice(1), `${SECRET}x`, token])
      answers.push(await extend({ token, ...onward() }, bearer));
    expect(answers.map(({ status }) => status)).toEqual(Array(5).fill(401));
    await expect.poll(() => sidecar.lines.join()).toContain("with another query");
    const shown = sidecar.lines.join() + answers.map(({ text }) => text).join();
    for (const secret of [SECRET, token, "key=", service.client_secret, service.possessor_key])
      expect(shown).not.toContain(secret);
  });
});

test("the command revoke ends a person's token at the edge, as the admin or as the edge", async () => {
  const ways = [
    ["--issuer", server.issuer],
    ["-c", fileOf(service)],
  ];
  for (const [index, way] of ways.entries()) {
    const input = await personsToken({ sub: `thief\u001b${index}` });
    expect((await check(input)).status).toBe(200);
    const cut = await run(["revoke", ...way], {
      input: input.slice(0, 80),
      env: { UMA_MACAROONS_ADMIN_TOKEN: ADMIN_TOKEN },
    });
    expect(cut.code).not.toBe(0);
    const { code, stdout } = await run(["revoke", ...way], { input, env: { UMA_MACAROONS_ADMIN_TOKEN: ADMIN_TOKEN } });
    expect([code, stdout.includes("\u001b"), (await check(input)).status]).toEqual([0, false, 401]);
  }
});

test("the command revoke repeats a revocation by its line in the log", async () => {
  const token = await personsToken({ sub: "signed out" });
  await server.expecting(200, "/revoke", { as: service, form: { token } });
  const { sid, until } = server.logs.at(-1);
  const revoke = (...flags) =>
    run(["revoke", "--issuer", server.issuer, ...flags], { env: { UMA_MACAROONS_ADMIN_TOKEN: ADMIN_TOKEN } });
  await server.store.db.deleteFrom("revocations").where("id", "=", sid).execute();
  expect([(await revoke("--until", until)).code, (await check(token)).status]).toEqual([2, 200]);
  expect([(await revoke("--sid", sid, "--until", until)).code, (await check(token)).status]).toEqual([0, 401]);
});

test("the service defers, resumes and finishes a job, and is told what a hand-over binds", async () => {
  const call = (path, json, bearer = SECRET) => sidecar.call(path, { bearer, json });
  const token = await personsToken({ roles: ["admin"], scope: "read print" });
  const terms = { token, to: SERVICE, scope: "read", lifetime: 3600, data: { album: 42 } };
  const { job } = (await call("/defer", terms)).body;
  const resumed = (await call("/resume", { job, data: terms.data, claims: { roles: "admin" } })).body;
  expect(resumed).toMatchObject({ sub: "bob", scope: ["read"], deferred: { via: [server.issuer, SERVICE] } });
  const onward = await extend({
    token: resumed.token,
    method: "GET",
    url: `${SERVICE}/albums`,
    claims: { htb: "hash" },
  });
  const { headers } = await check(onward.body.token);
  expect([JSON.parse(decodeURIComponent(headers.get("uma-deferred"))), headers.get("uma-body-hash")]).toEqual([
    resumed.deferred,
    "hash",
  ]);
  const answers = [
    await call("/resume", { job, data: terms.data }, "wrong"),
    await call("/resume", { job }),
    await call("/resume", { job: null }),
    await call("/defer", { ...terms, lifetime: 3601 }),
    await call("/defer", { ...terms, scope: null }),
    await call("/defer", { ...terms, token: undefined }),
    await call("/finish", { job }),
    await call("/resume", { job, data: terms.data }),
  ];
  const [ended, wrong] = ["400 invalid_grant", "400 invalid_request"];
  expect(answers.map(outcomeOf)).toEqual(["401 invalid_token", ended, ended, wrong, wrong, wrong, "200 ok", ended]);
});

describe("CORS", () => {
  const PAGES = ["https://app.example", "http://localhost:5173"];
  const asking = (origin) => ({ origin, "access-control-request-method": "PUT" });
  const seenBy = ({ status, headers }) => [status, headers.get("access-control-allow-origin")];
  const options = async (at, path, headers) => seenBy(await fetch(at.url + path, { method: "OPTIONS", headers }));
  let at;
  beforeAll(async () => {
    at = await start(
      service,
      PAGES.flatMap((origin) => ["--cors-origin", origin]),
      { UMA_MACAROONS_SIDECAR_SECRET: SECRET },
    );
  });

  test("/preflight answers each listed origin, and by default none", async () => {
    for (const origin of PAGES) expect(await options(at, "/preflight", asking(origin))).toEqual([204, origin]);
    expect(await options(at, "/preflight", asking("https://other.example"))).toEqual([403, null]);
    expect(await options(sidecar, "/preflight", asking(PAGES[0]))).toEqual([403, null]);
    await expect.poll(() => at.lines.join()).toContain("that --cors-origin lists");
  });

  test("no forward-auth call about a preflight gets a 2xx", async () => {
    const request = { at, method: "OPTIONS", headers: asking(PAGES[0]) };
    expect(seenBy(await check(undefined, request))).toEqual([401, PAGES[0]]);
    expect((await check(undefined, { ...request, path: "/preflight" })).status).toBe(405);
    const forwarded = { ...request.headers, "x-forwarded-method": "OPTIONS", "x-forwarded-uri": "/albums" };
    expect(await options(at, "/check", forwarded)).toEqual([401, PAGES[0]]);
  });

  test("/extend is not open to pages", async () => {
    expect(await options(at, "/extend", asking(PAGES[0]))).toEqual([401, null]);
  });
});

describe("its settings", () => {
  test("by default it is on loopback, signs nothing and takes chains alone", async () => {
    const plain = await start(service);
    expect(JSON.parse(plain.lines[0])).toMatchObject({ host: "127.0.0.1", public_url: SERVICE, extend: "off" });
    for (const bearer of [undefined, "undefined", SECRET]) {
      expect((await plain.call("/extend", { bearer, json: { method: "GET", url: inner.origin } })).status).toBe(404);
    }
    const bearerGrant = await server.grant(await server.register({ allow_bearer: true }), { resource: SERVICE });
    for (const token of [bearerGrant, await personsToken()])
      expect((await check(token, { at: plain })).status).toBe(401);
    expect([(await plain.call("/healthz")).status, await plain.stop("SIGTERM")]).toEqual([200, 0]);
  });

  test("--public-url and --allow-bearer hold, and an outage is a 503", async () => {
    const other = await startServer(cleanup);
    const named = await other.register({ possessor_uri: "urn:service:orders" });
    const flags = ["--public-url", "https://shop.example/orders", "--allow-bearer"];
    const at = await start(named, flags, { UMA_MACAROONS_SIDECAR_SECRET: SECRET });
    const caller = await newClient(other);
    const send = async () =>
      (await caller.authorization("GET", "https://shop.example/orders/albums", { recipient: named.uri })).slice(7);
    const bearerGrant = await other.grant(await other.register({ allow_bearer: true }), { resource: named.uri });
    expect([(await check(await send(), { at })).status, identityIn(await check(bearerGrant, { at })).at(-1)]).toEqual([
      200,
      "true",
    ]);
    const token = await send();
    await other.close();
    const json = { method: "GET", url: inner.origin };
    for (const answer of await Promise.all([
      check(token, { at }),
      at.call("/extend", { bearer: SECRET, json }),
      at.call("/readyz"),
    ])) {
      expect([outcomeOf(answer), answer.headers.get("retry-after")]).toEqual(["503 temporarily_unavailable", "1"]);
    }
    // Extending a chain needs only the service's key.
    const extended = await at.call("/extend", { bearer: SECRET, json: { ...json, token } });
    expect(decode(extended.body.token).blocks.at(-1).uri).toBe(named.uri);
  });

  test("a wrong one stops the start, and is named", async () => {
    const own = ["-c", fileOf(service), "--port"];
    const cases = [
      [["-c", fileOf(await server.register({ possessor_uri: "urn:service:mail" }))], {}, /--public-url must say/],
      [[...own, "0", "--public-url", "middle.example"], {}, /--public-url must be an absolute/],
      [[...own, "0", "--public-url", "https://a.example/?x"], {}, /--public-url must have no query/],
      [[...own, "0", "--server-url", "https://a.example/?x"], {}, /--server-url must have no query/],
      [[...own, "0", "--cors-origin", "*"], {}, /--cors-origin must be/],
      [[...own, "0", "--cors-origin", "https://app.example/"], {}, /--cors-origin must be an origin/],
      [[...own, String(sidecar.port)], {}, /already in use/],
      [[...own, "0"], { UMA_MACAROONS_SIDECAR_SECRET: "hunter2" }, /UMA_MACAROONS_SIDECAR_SECRET must be 16 to/],
    ];
    const outcomes = await Promise.all(cases.map(([flags, env]) => run(["sidecar", ...flags], { env })));
    expect(outcomes).toMatchObject(cases.map(([, , cause]) => ({ code: 2, stderr: expect.stringMatching(cause) })));
  });
});

test("it is ready only with live credentials, follows its file, and keeps its own while that is broken", async () => {
  const party = await server.register();
  const path = fileOf(party);
  const at = await startProcess(cleanup, ["-c", path, "--port", "0"], { command: "sidecar" });
  const readiness = async () => (await at.call("/readyz")).status;
  writeFileSync(path, `{"client_secret": ${party.client_secret}`);
  await expect.poll(() => at.lines.join()).toContain("credentials_not_reloaded");
  expect([await readiness(), at.lines.join().includes(party.client_secret.slice(0, 8))]).toEqual([200, false]);
  const { body } = await server.admin(`/register/${party.client_id}/key`, { json: { grace: 0 } });
  await expect.poll(readiness).toBe(503);
  writeFileSync(path, JSON.stringify({ ...party.credentials, ...body }));
  await expect.poll(readiness).toBe(200);
});
