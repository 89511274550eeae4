import { once } from "node:events";
import { connect } from "node:net";
import { createAuthorizationServer } from "uma-macaroons/server";
import { openSqlite } from "uma-macaroons/server/sqlite";
import { describe, expect, test } from "vitest";
import { ADMIN_TOKEN, basic, MASTER_KEY, sleep, stall, startServer, times } from "../support/deployment.js";
import { cleanupAfterEach, enrol } from "../support/stores.js";
import { outcomeOf } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const FORM = "application/x-www-form-urlencoded";
const grant_type = "client_credentials";

async function post(server, path, body, headers) {
  const response = await fetch(server.url + path, { method: "POST", body, headers, duplex: "half" });
  return { status: response.status, body: await response.json() };
}

/** Sends raw text, and gives all that comes back until the server hangs up. */
async function raw(server, text) {
  const socket = connect(new URL(server.url).port, "127.0.0.1");
  socket.write(text);
  return Buffer.concat(await socket.toArray()).toString();
}

describe("metadata", () => {
  test("is where RFC 8414 and UMA put it for an issuer with a path, and lists only what works", async () => {
    const issuer = "https://as.example/tenant";
    const server = await startServer(cleanup, { issuer, path: "/tenant" });
    const { origin } = new URL(server.url);
    const get = (path) => fetch(origin + path, { headers: { "x-forwarded-host": "evil.example" } });
    const metadata = await (await get("/.well-known/oauth-authorization-server/tenant")).json();
    expect(await (await get("/tenant/.well-known/uma2-configuration/")).json()).toEqual(metadata);
    expect([metadata.issuer, metadata.token_endpoint]).toEqual([issuer, `${issuer}/token`]);
    expect(metadata.grant_types_supported).toEqual([grant_type, "urn:ietf:params:oauth:grant-type:uma-ticket"]);
    for (const [name, url] of Object.entries(metadata).filter(([name]) => /(?<!admin)_endpoint$/.test(name))) {
      const refusals = name === "authorization_endpoint" ? [400] : [401, 405];
      expect(refusals, name).toContain((await get(new URL(url).pathname)).status);
    }
    expect([
      (await get("/token")).status,
      (await get("/healthz")).status,
      (await get("/tenant/readyz")).status,
    ]).toEqual([404, 200, 200]);
    const { rs1, send } = await enrol(server);
    expect((await server.receive(rs1, send())).iss).toBe(issuer);
  });

  test("the issuer never comes from a request", async () => {
    const server = await startServer(cleanup);
    const answer = await raw(
      server,
      "GET /.well-known/oauth-authorization-server HTTP/1.1\r\nHost: evil.example\r\nConnection: close\r\n\r\n",
    );
    expect(answer).toContain(`"issuer":"${server.url}"`);
  });
});

describe("requests", () => {
  test("a client authenticates by Basic, encoded or not, or by the form, but not by both", async () => {
    const server = await startServer(cleanup);
    const { client, rs1 } = await enrol(server);
    const { client_id, client_secret } = client;
    const encoded = [...client_secret].map((it) => `%${it.charCodeAt(0).toString(16)}`).join("");
    const token = (options, form) => server.call("/token/", { ...options, form: { grant_type, ...form } });
    expect(outcomeOf(await token({ as: { client_id, client_secret: encoded } }, { client_id }))).toBe("200 ok");
    expect(outcomeOf(await token({}, { client_id, client_secret }))).toBe("200 ok");
    expect(outcomeOf(await token({ as: client }, { client_secret }))).toBe("400 invalid_request");
    expect(outcomeOf(await token({ as: client }, { client_id: rs1.client_id }))).toBe("401 invalid_client");
    expect(outcomeOf(await token({}, { client_id }))).toBe("401 invalid_client");
    for (const authorization of [
      basic({ client_id, client_secret: rs1.client_secret }),
      "Basic !",
      "Basic ",
      basic({ client_id: "%", client_secret }),
    ]) {
      const refused = await token({ headers: { authorization } });
      expect([outcomeOf(refused), refused.headers.get("www-authenticate")]).toEqual([
        "401 invalid_client",
        'Basic realm="uma-macaroons"',
      ]);
    }
  });

  test("a bad body is refused with its cause, and never echoed", async () => {
    const server = await startServer(cleanup);
    const authorization = basic(await server.register());
    const form = (body, type = FORM) => post(server, "/token", body, { authorization, "content-type": type });
    const json = (body) =>
      post(server, "/register", body, { authorization: `Bearer ${ADMIN_TOKEN}`, "content-type": "application/json" });
    expect(
      (await form(`grant_type=${grant_type}&scope=&unknown=1&&flag`, `${FORM.toUpperCase()}; charset=UTF-8`)).status,
    ).toBe(200);
    for (const [answer, cause] of [
      [await form(`grant_type=${grant_type}&grant_type=echo`), "repeated"],
      [await form("grant_type=%ffecho"), "percent-encoded"],
      [await form(Buffer.of(0xff)), "UTF-8"],
      [await form("a=b&".repeat(300)), "more than 200"],
      [await form("{}", "application/json"), "Content-Type"],
      [await json("{echo"), "not JSON"],
      [await json("[]"), "must be an object"],
      [await json('{"client_name":["echo"]}'), "client_name must be string"],
      [await json('{"scope":"echo\\"x"}'), "scope[0] must be printable"],
      [await json(`${"[".repeat(50_000)}${"]".repeat(50_000)}`), "must be an object"],
    ]) {
      expect([answer.status, answer.body.error_description]).toEqual([400, expect.stringContaining(cause)]);
      expect(JSON.stringify(answer.body)).not.toContain("echo");
    }
  });

  test("an oversized body is refused unread, and the largest token fits", async () => {
    const server = await startServer(cleanup);
    const { rs1, send } = await enrol(server);
    expect((await server.receive(rs1, send({ padding: "x".repeat(65_000) }))).active).toBe(true);
    const large = `token=${"A".repeat(2 ** 21)}`;
    for (const body of [large, new Blob([large]).stream()])
      expect((await post(server, "/introspect", body)).status).toBe(413);
    const socket = connect(new URL(server.url).port, "127.0.0.1");
    socket.write("POST /introspect HTTP/1.1\r\nHost: x\r\nContent-Length: 9000000000\r\n\r\n");
    expect(String(await once(socket, "data"))).toMatch(/^HTTP\/1.1 413/);
    socket.destroy();
  });

  test("every admin route needs the admin token", async () => {
    const server = await startServer(cleanup);
    const { grant, client } = await enrol(server);
    for (const bearer of [undefined, grant, client.registration_access_token, ADMIN_TOKEN.slice(1)]) {
      for (const path of ["clients", "audit"])
        expect((await server.call(`/admin/${path}`, { bearer })).status).toBe(401);
      for (const path of ["verify", "revoke", "issuer-key", "master-key"]) {
        expect((await server.call(`/admin/${path}`, { bearer, json: {} })).status).toBe(401);
      }
    }
  });

  test("CORS covers preflights and errors, for the listed origins only", async () => {
    const origin = "https://app.example";
    const server = await startServer(cleanup, { corsOrigins: [origin] });
    const preflight = await server.call("/token", { method: "OPTIONS", headers: { origin } });
    expect([preflight.status, preflight.headers.get("access-control-allow-headers")]).toEqual([
      204,
      "Authorization, Content-Type",
    ]);
    const { headers } = await server.call("/token", { form: {}, headers: { origin } });
    expect([headers.get("access-control-allow-origin"), headers.get("access-control-expose-headers")]).toEqual([
      origin,
      expect.stringContaining("Date"),
    ]);
    const other = await server.call("/token", { method: "OPTIONS", headers: { origin: `${origin}.evil.example` } });
    expect([other.headers.get("access-control-allow-origin"), other.headers.get("vary")]).toEqual([null, "Origin"]);
  });
});

describe("overload", () => {
  test("beyond the pending limit the answer is 503 at once, while health still answers", async () => {
    const server = await startServer(cleanup, { maxPending: 5 });
    const { rs1, send } = await enrol(server);
    const introspect = () => server.call("/introspect", { as: rs1, form: { token: send() } });
    const release = await stall(server);
    const waiting = times(5, introspect);
    await expect.poll(() => server.metric("pending_requests")).toBe(6);
    const shed = await introspect();
    expect([shed.status, shed.headers.get("retry-after"), (await server.call("/healthz")).status]).toEqual([
      503,
      "1",
      200,
    ]);
    release();
    expect((await waiting).map(({ body }) => body.active)).toEqual(Array(5).fill(true));
  });

  test("slow senders are cut off, and take no place meanwhile", async () => {
    const server = await startServer(cleanup, { maxPending: 1, requestTimeout: 2 });
    const slow = Promise.all([
      raw(server, "POST /token HTTP/1.1\r\nHost:"),
      ...[1, 2].map(() => raw(server, "POST /token HTTP/1.1\r\nHost: x\r\nContent-Length: 100\r\n\r\ngrant")),
    ]);
    await sleep(200);
    await server.register();
    for (const answer of await slow) expect(answer).toMatch(/^HTTP\/1.1 408/);
  });

  test("failures from an address are limited, and lock out nobody, not even from that address", async () => {
    const server = await startServer(cleanup, { rateLimit: 3 });
    const client = await server.register();
    const guess = () => server.call("/token", { as: { ...client, client_secret: "guess" }, form: { grant_type } });
    for (const status of [401, 401, 401]) expect((await guess()).status).toBe(status);
    const limited = await guess();
    expect([limited.status, Number(limited.headers.get("retry-after")) > 0]).toEqual([429, true]);
    await server.grant(client);
    await server.register();
    server.advance(61);
    expect((await guess()).status).toBe(401);
  });

  test("an address that keeps failing cannot take the places of others", async () => {
    const server = await startServer(cleanup, { rateLimit: 1, maxPending: 8, trustProxy: 1 });
    const client = await server.register();
    const from = (address, as) =>
      server.call("/token", { as, form: { grant_type }, headers: { "x-forwarded-for": address } });
    const guess = () => from("192.0.2.1", { client_id: "0".repeat(32), client_secret: "guess" });
    for (const status of [401, 429]) expect((await guess()).status).toBe(status);
    const release = await stall(server);
    const flood = times(20, guess);
    await expect.poll(() => server.metric('http_requests_total{endpoint="token",status="503"}')).toBe(18);
    const honest = times(5, () => from("192.0.2.2", client));
    await expect.poll(() => server.metric("pending_requests")).toBe(8);
    release();
    expect((await honest).map(({ status }) => status)).toEqual(Array(5).fill(200));
    await flood;
  });

  test("open registration is limited by address, and a forwarded address counts only from a trusted proxy", async () => {
    const statuses = async (trustProxy, addresses) => {
      const server = await startServer(cleanup, { openRegistration: true, rateLimit: 1, trustProxy });
      const all = [];
      for (const address of addresses)
        all.push((await server.call("/register", { json: {}, headers: { "x-forwarded-for": address } })).status);
      return all;
    };
    expect(await statuses(0, ["192.0.2.1", "192.0.2.2"])).toEqual([201, 429]);
    expect(await statuses(1, ["192.0.2.1", "192.0.2.2", "192.0.2.3, ::ffff:192.0.2.1"])).toEqual([201, 201, 429]);
    expect(await statuses(1, ["2001:db8::1", "2001:DB8:0:0:1::2", "[2001:db8:0:1::1]:443"])).toEqual([201, 429, 201]);
  });

  test("a flood of refusals cannot flood the log", async () => {
    const now = Date.now();
    const server = await startServer(cleanup, { clock: () => now });
    const { rs1 } = await enrol(server);
    await times(120, () => server.introspect(rs1, "nonsense"));
    expect(server.logs.filter(({ event }) => event === "token_refused")).toHaveLength(50);
    expect(await server.metric('introspections_total{outcome="malformed"}')).toBe(120);
  });
});

test("closing answers the requests in progress first", async () => {
  const server = await startServer(cleanup);
  const { rs1, send } = await enrol(server);
  const release = await stall(server);
  const waiting = server.receive(rs1, send());
  await expect.poll(() => server.metric("pending_requests")).toBe(2);
  const closed = server.close();
  await sleep(300);
  release();
  expect((await waiting).active).toBe(true);
  await closed;
  await expect(server.call("/healthz")).rejects.toThrow();
});

test("closing does not wait for connections that have no request to answer", async () => {
  const server = await startServer(cleanup);
  const head = "POST /token HTTP/1.1\r\nHost: x\r\nContent-Length: 5\r\n\r\n";
  const ended = [];
  const open = (name, text) => {
    const socket = connect(new URL(server.url).port, "127.0.0.1").on("error", () => {});
    socket.write(text);
    const received = [];
    socket.on("data", (chunk) => received.push(chunk)).on("close", () => ended.push(name));
    return { socket, text: () => received.join("") };
  };
  open("silent", "");
  open("half a header", "POST /tok");
  open("half a second request", "GET /healthz HTTP/1.1\r\nHost: x\r\n\r\nGET /hea");
  const slow = open("slow body", head);
  const stalled = open("stalled body", head);
  await sleep(200);
  const release = await stall(server);
  const inProgress = server.admin("/register", { json: {} });
  await expect.poll(() => server.metric("pending_requests")).toBe(2);
  const closed = server.close();
  await expect.poll(() => ended.toSorted()).toEqual(["half a header", "half a second request", "silent"]);
  slow.socket.write("grant");
  await expect.poll(() => ended).toContain("stalled body");
  release();
  // The last resort, which cuts every connection, would have cut this one too.
  expect([(await inProgress).status, slow.text().slice(0, 12), stalled.text()]).toEqual([201, "HTTP/1.1 400", ""]);
  await closed;
});

test("the server is a function from Request to Response, which batches, and gives no verdict without its store", async () => {
  const store = await openSqlite(":memory:");
  const server = await createAuthorizationServer({
    issuer: "https://as.example",
    store,
    masterKey: MASTER_KEY,
    adminToken: ADMIN_TOKEN,
    log() {},
  });
  cleanup.add(server.close);
  const call = (path, init) => server.fetch(new Request(`https://as.example${path}`, { method: "POST", ...init }));
  const client = await (await call("/register", { headers: { authorization: `Bearer ${ADMIN_TOKEN}` } })).json();
  const form = (path, fields) =>
    call(path, { headers: { authorization: basic(client) }, body: new URLSearchParams(fields) });
  const token = (await (await form("/token", { grant_type })).json()).access_token;
  const answers = await times(100, async () => (await (await form("/introspect", { token })).json()).active);
  expect(new Set(answers)).toEqual(new Set([true]));
  const metrics = await (await call("/metrics", { method: "GET" })).text();
  expect(metrics).toContain("uma_macaroons_ledger_batches_total 1\n");
  for (const line of metrics.trimEnd().split("\n"))
    expect(line).toMatch(/^(# (HELP|TYPE) \w+ .+|\w+(\{\w+="[^"]+"(,\w+="[^"]+")*\})? [\d.e-]+)$/);
  expect((await form("/introspect", { token: "A".repeat(200_000) })).status).toBe(413);
  await store.close();
  expect((await form("/introspect", { token })).status).toBe(503);
});
