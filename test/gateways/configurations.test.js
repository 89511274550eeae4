// The files in examples/gateways, run by the real programs.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { freePort } from "../support/cli.js";
import { Cleanup, startServer, times } from "../support/deployment.js";
import { newClient } from "../support/services.js";
import { startProvider } from "../support/uma.js";
import { NAMES, SECRET, send, startFront } from "./support.js";

const METADATA = "/.well-known/oauth-protected-resource";
const PAGE = "https://app.example";
const PREFLIGHT = {
  origin: PAGE,
  "access-control-request-method": "PUT",
  "access-control-request-headers": "authorization,content-type",
};

const corsOf = ({ headers }) =>
  Object.fromEntries(Object.entries(headers).filter(([key]) => key.startsWith("access-control-")));

function expectReadable(response, status) {
  expect([response.status, response.headers.vary]).toEqual([status, "Origin"]);
  expect(corsOf(response)).toEqual({
    "access-control-allow-origin": PAGE,
    "access-control-expose-headers": "WWW-Authenticate, Retry-After",
  });
}

/** An authorization server, a gateway with its sidecar, and a service that keeps each request in `seen`. */
async function deploy(cleanup, name, flags = ["--cors-origin", PAGE]) {
  const seen = [];
  const service = createServer({ maxHeaderSize: 256 * 1024 }, async (request, response) => {
    const { method, url, headers } = request;
    seen.push({ method, url, headers, body: Buffer.concat(await request.toArray()).toString() });
    response.writeHead(Number(headers["answer-status"] ?? 200), JSON.parse(headers["answer-headers"] ?? "{}"));
    response.end("from the service");
  }).listen(0, "127.0.0.1");
  await once(service, "listening");
  cleanup.add(() => service.close().closeAllConnections());

  const [port, provider] = [await freePort(), await startProvider(cleanup)];
  const providers = [
    { issuer: provider.issuer, access_tokens: { photos: `http://127.0.0.1:${port}` }, claims: { roles: "/roles" } },
  ];
  const server = await startServer(cleanup, { providers });
  const ports = { gateway: port, service: service.address().port };
  const front = await startFront(cleanup, name, server, ports, ["--allow-provider-tokens", ...flags]);
  const clientWith = (scope) => newClient(server, { metadata: { scope } });
  const [writer, reader, stranger] = await Promise.all(
    ["photos:read photos:write", "photos:read", "profile:read"].map(clientWith),
  );
  const sign = (method, path, as = writer) => as.authorization(method, front.origin + path);

  /** Sends a request with a new token that was made for it. */
  async function call(method, path, { as, headers, body } = {}) {
    return send(front.origin, method, path, { authorization: await sign(method, path, as), ...headers }, body);
  }
  return { ...front, server, provider, seen, writer, reader, stranger, sign, call };
}

describe.each(NAMES)("%s", (name) => {
  const cleanup = new Cleanup();
  let it;
  beforeAll(async () => {
    it = await deploy(cleanup, name);
  });
  afterAll(cleanup.run);
  beforeEach(() => {
    it.seen.length = 0;
  });

  function deployAnother(flags) {
    const own = new Cleanup();
    onTestFinished(own.run);
    return deploy(own, name, flags);
  }

  function expectRefusal(response, status, error) {
    expect(response.status).toBe(status);
    // Node would join a second challenge to the first.
    expect(response.headers["www-authenticate"].match(/Bearer realm=/g)).toHaveLength(1);
    expect(response.headers["www-authenticate"]).toContain(`resource_metadata="${it.origin}${METADATA}/`);
    expect(/ error="(\w+)"/.exec(response.headers["www-authenticate"])?.[1]).toBe(error);
    expect(it.seen).toEqual([]);
  }

  function expectBadRequest({ status, text }) {
    expect([status, JSON.parse(text).error, it.seen]).toEqual([400, "invalid_request", []]);
  }

  /** What the service was told of the last request. An empty header counts as none, since nginx leaves it out. */
  const identity = () =>
    Object.fromEntries(Object.entries(it.seen.at(-1).headers).filter(([key, value]) => /^uma/.test(key) && value));

  const identityOf = ({ party }, scope) => ({
    "uma-sub": party.client_id,
    "uma-client": party.client_id,
    "uma-via": `${it.server.issuer} ${party.uri}`,
    "uma-bearer": "false",
    "uma-scope": scope,
    "uma-claims": "%7B%7D",
  });

  describe("a good request", () => {
    test("reaches the service with its query, its token and the caller's identity", async () => {
      const path = "/albums/42?size=large&q=a%20b+c&next=//x/../y";
      const authorization = await it.sign("GET", path);
      const response = await send(it.origin, "GET", path, { authorization });
      expect(response).toMatchObject({ status: 200, text: "from the service" });
      expect(it.seen).toMatchObject([{ method: "GET", url: path, headers: { authorization } }]);
      expect(identity()).toEqual(identityOf(it.writer, "photos:read photos:write"));
    });

    test("has no placeholder for an empty value", async () => {
      expect((await it.call("GET", "/profile", { as: it.stranger })).status).toBe(200);
      expect(identity()).toEqual(identityOf(it.stranger, "profile:read"));
    });

    test("has the hash of its bound body passed on", async () => {
      const { status } = await it.writer.fetch(`${it.origin}/albums`, {
        method: "POST",
        body: "text",
        bindBodies: true,
      });
      const hash = createHash("sha256").update(it.seen[0].body).digest("base64url");
      expect([status, it.seen[0].body, identity()["uma-body-hash"]]).toEqual([200, "text", hash]);
    });

    test("has its claims checked and passed on", async () => {
      async function statusWith(roles) {
        const token = await it.provider.forge({ aud: "photos", scope: "photos:read", roles });
        return (await send(it.origin, "GET", "/reports?roles=admin", { authorization: `Bearer ${token}` })).status;
      }
      const roles = ["admin", "{env.HOME} $uri", "é".repeat(1000)];
      expect([await statusWith(["user"]), await statusWith(roles)]).toEqual([403, 200]);
      expect(JSON.parse(decodeURIComponent(identity()["uma-claims"]))).toEqual({ roles });
    });

    test("may bring a person's token from an identity provider, whose subject is not read as a template", async () => {
      const sub = "José {env.HOME} $uri";
      const token = await it.provider.forge({ sub, aud: "photos", client_id: "app", scope: "photos:read" });
      expect((await send(it.origin, "GET", "/albums", { authorization: `Bearer ${token}` })).status).toBe(200);
      expect(identity()).toMatchObject({ "uma-sub": encodeURIComponent(sub), "uma-sub-iss": it.provider.issuer });
    });

    test.each([
      ["a length", {}],
      ["chunks", { "transfer-encoding": "chunked" }],
    ])("takes a body with %s to the service, and not to the sidecar", async (_, headers) => {
      const body = "a photo ".repeat(50_000);
      expect((await it.call("POST", "/albums", { headers, body })).status).toBe(200);
      expect(it.seen.map((request) => [request.method, request.body === body])).toEqual([["POST", true]]);
      expect(it.tap.sent).toMatch(/x-forwarded-method: POST/i);
      expect(it.tap.sent.includes("a photo")).toBe(false);
    });

    test.each(["/albums/%7Eann", "/albums/caf%c3%a9", "/albums/a|b^c", "/albums/a:b@c,d=e+f", "/albums/", "/albums?"])(
      "passes as %s",
      async (path) => {
        expect((await it.call("GET", path)).status).toBe(200);
      },
    );

    test("has a ; in its query, which only Traefik rewrites", async () => {
      expect((await it.call("GET", "/albums?a=1;b=2")).status).toBe(name === "Traefik" ? 401 : 200);
      expect((await it.call("GET", "/albums?a=1%3Bb=2")).status).toBe(200);
    });

    test("may have a long token and a long Uma-Via", async () => {
      const uris = await times(30, (index) => `https://${index}.example/${"long".repeat(120)}`);
      const parties = await Promise.all(uris.map((possessor_uri) => it.server.register({ possessor_uri })));
      let token = it.reader.party.extend(await it.reader.grant()).to(uris[0]);
      for (const [index, party] of parties.slice(0, -1).entries()) token = party.extend(token).to(uris[index + 1]);
      const claims = { htm: "GET", htu: `${it.origin}/albums`, padding: "x".repeat(25_000) };
      token = parties.at(-1).extend(token).claims(claims).to(it.origin);
      expect(token.length).toBeGreaterThan(70_000);
      expect((await send(it.origin, "GET", "/albums", { authorization: `Bearer ${token}` })).status).toBe(200);
      expect(identity()["uma-via"].split(" ")).toEqual([it.server.issuer, it.reader.party.uri, ...uris]);
    });

    test("is checked once, though the service asks for an internal redirect", async () => {
      const headers = { "answer-headers": JSON.stringify({ "x-accel-redirect": "/albums/43" }) };
      expect(await it.call("GET", "/albums/42", { headers })).toMatchObject({ status: 200, text: "from the service" });
      expect(it.seen).toHaveLength(1);
    });

    test.each([403, 500])("gets the service's own %i unchanged", async (status) => {
      const response = await it.call("GET", "/albums", { headers: { "answer-status": status } });
      expect(response).toMatchObject({ status, text: "from the service" });
    });

    test("uses a kept connection to the sidecar", async () => {
      const before = it.tap.connections;
      for (let count = 0; count < 40; count++) expect((await it.call("GET", "/albums")).status).toBe(200);
      // Each of nginx's workers has connections of its own.
      expect(it.tap.connections - before).toBeLessThan(20);
    });
  });

  describe("a refusal", () => {
    test.each(["GET", "POST"])("of a %s without a token", async (method) => {
      expectRefusal(await send(it.origin, method, "/albums"), 401, undefined);
    });

    test.each(["GET", "POST"])("of a replayed %s", async (method) => {
      const headers = { authorization: await it.sign(method, "/albums") };
      expect((await send(it.origin, method, "/albums", headers)).status).toBe(200);
      it.seen.length = 0;
      expectRefusal(await send(it.origin, method, "/albums", headers), 401, "invalid_token");
    });

    test.each([
      ["GET", "stranger", "photos:read"],
      ["HEAD", "stranger", "photos:read"],
      ["POST", "reader", "photos:write"],
      ["DELETE", "reader", "photos:write"],
    ])("of a %s by a %s names the scope %s", async (method, who, scope) => {
      const response = await it.call(method, "/albums/42", { as: it[who], body: method === "POST" ? "a" : undefined });
      expectRefusal(response, 403, "insufficient_scope");
      expect(response.headers["www-authenticate"]).toContain(`scope="${scope}"`);
      if (method !== "HEAD") expect(JSON.parse(response.text).error).toBe("insufficient_scope");
    });
  });

  describe("a forged header", () => {
    test.each([
      ["GET", "Uma-Sub"],
      ["POST", "Uma-Sub"],
      ["GET", "uma-sub-iss"],
      ["GET", "UMA-SCOPE"],
      ["POST", "X-HTTP-Method-Override"],
    ])("is refused: a %s with %s", async (method, header) => {
      expectBadRequest(await it.call(method, "/albums", { headers: { [header]: "DELETE" } }));
    });

    test.each(["Uma_Sub", "Uma.Sub"])("never reaches the service as %s", async (header) => {
      const response = await it.call("GET", "/albums", { as: it.reader, headers: { [header]: "admin" } });
      // nginx drops a header with such a name before the check.
      if (name === "nginx") expect(identity()).toEqual(identityOf(it.reader, "photos:read"));
      else expectBadRequest(response);
    });

    test.each(["Uma-Sub", "Uma_Sub", "X-HTTP-Method-Override"])("cannot hide as hop-by-hop: %s", async (header) => {
      const { status } = await it.call("GET", "/albums", { headers: { [header]: "forged", connection: header } });
      expect([200, 400]).toContain(status);
      expect(JSON.stringify(it.seen)).not.toContain("forged");
    });

    test.each([["Uma-Sub"], ["close, uma-via"], [["close", "Uma-Scope"]]])(
      "removes nothing with Connection: %s",
      async (connection) => {
        const { status } = await it.call("GET", "/albums", { as: it.reader, headers: { connection } });
        if (name === "Caddy") expect([status, it.seen]).toEqual([400, []]);
        else expect(identity()).toEqual(identityOf(it.reader, "photos:read"));
      },
    );

    test.each([
      ["X-Forwarded-Uri", "/albums/1", "DELETE", "/albums/1"],
      ["X-Forwarded-Method", "PUT", "PUT", "/albums/2"],
    ])("does not make a token fit another request: %s", async (header, value, method, path) => {
      for (const more of [{}, { connection: header }]) {
        const headers = { authorization: await it.sign(method, path), [header]: value, ...more };
        expectRefusal(await send(it.origin, "DELETE", "/albums/2", headers), 401, "invalid_token");
      }
    });

    test.each(["X-Forwarded-Host", "Host"])("does not make a token fit another host: %s", async (header) => {
      const authorization = await it.writer.authorization("GET", "https://other.example/albums", {
        recipient: it.origin,
      });
      const headers = { authorization, [header]: "other.example", "x-forwarded-proto": "https" };
      expectRefusal(await send(it.origin, "GET", "/albums", headers), 401, "invalid_token");
    });

    test("does not tell the service of another request", async () => {
      const headers = { "x-forwarded-uri": "/forged", "x-forwarded-method": "forged", "x-forwarded-host": "forged" };
      expect((await it.call("GET", "/albums", { headers })).status).toBe(200);
      expect(JSON.stringify(it.seen)).not.toContain("forged");
    });

    test("is refused: a second Authorization", async () => {
      const authorization = [await it.sign("GET", "/albums"), "Bearer another"];
      expect((await send(it.origin, "GET", "/albums", { authorization })).status).toBe(400);
      expect(it.seen).toEqual([]);
    });
  });

  describe("the routes", () => {
    // The stranger may use /profile, and some service would take each of these for /albums.
    test.each([
      "//albums",
      "/ALBUMS",
      "/albums;a=b",
      "/albums%2F42",
      "/profile/../albums",
      "/profile/%2e%2E/albums",
      "/profile/.%2e/albums",
      "/profile/..%2Falbums",
      "/profile/..%2falbums|",
      "/profile/..%252Falbums",
      "/profile/..%25252Falbums",
      "/profile/%252e%252E/albums",
      "/profile/.%252e/albums",
      "/profile/%25%32%65%25%32%65/albums",
      "/profile/%252%65%252%45/albums",
      "/profile/..%25%32falbums",
      "/profile/..%255Calbums",
      "/profile/..%253B/albums",
      "/profile/%2e%2e%3Bx/albums",
      "/profile/a%2500",
      "/profile/..%5Calbums",
      "/profile/..\\albums",
      "/profile/..;/albums",
      "/profile/..%3B/albums",
      "/profile//albums",
      "/albums/../profile",
      "/profiles",
      "/",
    ])("have none for %s", async (path) => {
      expect((await it.call("GET", path, { as: it.stranger })).status).toBe(404);
      expect(it.seen).toEqual([]);
    });

    test.each(["/albums", "/profile"])("keep a token with no scope from %s", async (path) => {
      expectRefusal(await it.call("GET", path, { as: await newClient(it.server) }), 403, "insufficient_scope");
    });

    test("do not let an escaped letter dodge the scope", async () => {
      expect((await it.call("GET", "/%61lbums", { as: it.stranger })).status).toBe(name === "Traefik" ? 403 : 404);
    });

    test("do not let an absolute URL dodge the scope", async () => {
      const authorization = await it.sign("GET", "/albums", it.stranger);
      expectRefusal(await send(it.origin, "GET", `${it.origin}/albums`, { authorization }), 403, "insufficient_scope");
    });

    test.each([
      "/extend",
      "/check",
      "/_check",
      "/preflight",
      "/_preflight",
      `${METADATA}/../../extend`,
      `${METADATA}/%2e%2e/%2e%2e/check`,
      `${METADATA}/..%2F..%2Fextend`,
    ])("keep %s from the sidecar", async (path) => {
      const before = it.tap.sent;
      for (const method of ["GET", "POST"]) {
        expect((await send(it.origin, method, path, { authorization: `Bearer ${SECRET}` })).status).toBe(404);
      }
      expect(it.tap.sent.slice(before.length)).toBe("");
    });

    test("serve the metadata to anyone", async () => {
      const { status, text } = await send(it.origin, "GET", METADATA);
      expect(status).toBe(200);
      expect(JSON.parse(text)).toMatchObject({
        resource: it.origin,
        authorization_servers: [it.provider.issuer, it.server.issuer],
      });
    });

    test("lead from a challenge to the metadata of the URL that was called", async () => {
      const url = `${it.origin}/albums/42?tenant=1`;
      const [, metadata] = /resource_metadata="([^"]*)"/.exec((await fetch(url)).headers.get("www-authenticate"));
      expect((await (await fetch(metadata)).json()).resource).toBe(url);
    });
  });

  describe("a page on another origin", () => {
    // /profile has no route for OPTIONS, and the last two name the sidecar's own paths.
    test.each(["/albums/42?size=large", "/profile", "/extend", "/check"])(
      "has its preflight for %s answered",
      async (path) => {
        const before = it.tap.sent;
        const response = await send(it.origin, "OPTIONS", path, PREFLIGHT);
        expect([response.status, it.seen]).toEqual([204, []]);
        expect(corsOf(response)).toMatchObject({
          "access-control-allow-origin": PAGE,
          "access-control-allow-methods": "PUT",
          "access-control-allow-headers": "authorization,content-type",
        });
        expect(it.tap.sent.slice(before.length).match(/^\w+ \/[^ ?]*/gm)).toEqual(["OPTIONS /preflight"]);
      },
    );

    test("gets no preflight to the service, even with a good token or an identity header", async () => {
      for (const more of [{}, { "uma-sub": "admin" }]) {
        const { status } = await it.call("OPTIONS", "/albums", { headers: { ...PREFLIGHT, ...more } });
        expect([status, it.seen]).toEqual([204, []]);
      }
    });

    test.each([
      ["OPTIONS", {}],
      ["OPTIONS", { origin: PAGE }],
      ["OPTIONS", { "access-control-request-method": "PUT" }],
      ["OPTIONS", { ...PREFLIGHT, "access-control-request-method": "" }],
      ["PUT", PREFLIGHT],
    ])("has its %s with %j checked, since that is no preflight", async (method, headers) => {
      expectRefusal(await send(it.origin, method, "/albums", headers), 401, undefined);
      expect((await it.call(method, "/albums", { headers })).status).toBe(200);
      expect(identity()).toEqual(identityOf(it.writer, "photos:read photos:write"));
    });

    test("can read each refusal, and the metadata", async () => {
      const headers = { origin: PAGE };
      expectReadable(await send(it.origin, "GET", "/albums", headers), 401);
      expectReadable(await it.call("PUT", "/albums", { as: it.reader, headers }), 403);
      expectReadable(await it.call("GET", "/albums", { headers: { ...headers, "uma-sub": "admin" } }), 400);
      expectReadable(await send(it.origin, "GET", METADATA, headers), 200);
    });

    test.each([200, 401])("gets only the service's own CORS headers with its %i", async (status) => {
      const own = { "access-control-allow-origin": PAGE };
      const headers = { origin: PAGE, "answer-status": status, "answer-headers": JSON.stringify(own) };
      const response = await it.call("GET", "/albums", { headers });
      expect([response.status, response.text, corsOf(response)]).toEqual([status, "from the service", own]);
    });

    test("gets nothing unless --cors-origin lists it", async () => {
      for (const [at, origin] of [
        [it, "https://other.example"],
        [await deployAnother([]), PAGE],
      ]) {
        const preflight = await send(at.origin, "OPTIONS", "/albums", { ...PREFLIGHT, origin });
        const refusal = await send(at.origin, "GET", "/albums", { origin });
        expect([preflight.status, corsOf(preflight), at.seen]).toEqual([403, {}, []]);
        expect([refusal.status, corsOf(refusal)]).toEqual([401, {}]);
      }
    });
  });

  test("raw non-ASCII gets 400, except in a path that the gateway encodes", async () => {
    const raw = Buffer.from("é").toString("latin1");
    const call = async (start) =>
      send(it.origin, "GET", start + raw, { authorization: await it.sign("GET", `${start}%C3%A9`) });
    expect([(await call("/albums?q=")).status, it.seen]).toEqual([400, []]);
    if (name === "nginx") expectBadRequest(await call("/albums/"));
    else expect([(await call("/albums/")).status, it.seen[0].url]).toEqual([200, "/albums/%C3%A9"]);
  });

  test("an outage of the authorization server gives 503 with Retry-After", async () => {
    const { origin, server, sign, call, seen } = await deployAnother();
    expect((await call("GET", "/albums")).status).toBe(200);
    const tokens = { GET: await sign("GET", "/albums"), POST: await sign("POST", "/albums") };
    await server.close();
    for (const [method, authorization] of Object.entries(tokens)) {
      const response = await send(origin, method, "/albums", { authorization, origin: PAGE });
      const { status, headers, text } = response;
      expectReadable(response, 503);
      expect([status, headers["retry-after"], JSON.parse(text).error]).toEqual([503, "1", "temporarily_unavailable"]);
    }
    expect(seen).toHaveLength(1);
  });

  test("an outage of the sidecar lets nothing through, and no log has a token", async () => {
    const { origin, sidecar, gateway, sign, seen } = await deployAnother();
    const tokens = await times(2, () => sign("GET", "/albums/logged"));
    expect((await send(origin, "GET", "/albums/logged", { authorization: tokens[0] })).status).toBe(200);
    await sidecar.stop();
    const { status } = await send(origin, "GET", "/albums/logged", { authorization: tokens[1] });
    expect(status).toBe(name === "Traefik" ? 500 : 502);
    expect(seen).toHaveLength(1);

    const log = await gateway.stop();
    expect(log.match(/\/albums\/logged/g).length).toBeGreaterThanOrEqual(2);
    for (const token of tokens) expect(log).not.toContain(token.slice(7, 47));
  });
});
