// Ordinary requests, sent to a service directly and through each shipped file, must end in the same way.
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { GATEWAYS } from "../../scripts/gateways.ts";
import { freePort } from "../support/cli.js";
import { Cleanup, startServer } from "../support/deployment.js";
import { newClient } from "../support/services.js";
import { NAMES, startFront } from "./support.js";

const digestOf = (bytes) => createHash("sha256").update(bytes).digest("hex");
const [UPLOAD, DOWNLOAD] = [randomBytes(3_000_000), randomBytes(3_000_000)];
const WEBSOCKET = { connection: "keep-alive, Upgrade", upgrade: "websocket", "sec-websocket-version": "13" };
const H2C = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "AAMAAABkAAQCAAAAAAIAAAAA" };
const SENT_HEADERS = ["content-type", "cookie", "range", "if-none-match", "x-request-id"];
const ANSWERED_HEADERS = ["location", "set-cookie", "content-encoding", "content-range", "etag", "www-authenticate"];

const ANSWERS = {
  "/albums/redirect": ({ host }) => [308, { location: `http://${host}/albums/` }],
  "/albums/relative": () => [303, { location: "../albums/42?a=%20" }],
  "/albums/download": () => [200, {}, DOWNLOAD],
  "/albums/range": () => [206, { "content-range": "bytes 0-3/10" }, "abcd"],
  "/albums/unchanged": () => [304, { etag: '"1"' }],
  "/albums/empty": () => [204, {}],
  "/albums/compressed": () => [200, { "content-encoding": "gzip" }, gzipSync("text")],
  "/albums/cookies": () => [200, { "set-cookie": ["a", "b", "c"].map((name) => `${name}=${"x".repeat(4000)}`) }],
  "/albums/refused": () => [401, { "www-authenticate": 'Basic realm="inner"' }, "no"],
};

/** `arrivals` hears of each part of a body, and `release` lets an event stream end. */
function createService() {
  const service = createServer(async (message, response) => {
    const { method, url, headers } = message;
    if (url === "/albums/events") {
      response.writeHead(200, { "content-type": headers.accept }).write("data: first\n\n");
      return service.once("release", () => response.end("data: last\n\n"));
    }
    const chunks = [];
    for await (const chunk of message) service.emit("part", chunks.push(chunk));
    const seen = { method, url, body: digestOf(Buffer.concat(chunks)), headers: SENT_HEADERS.map((it) => headers[it]) };
    const [status, fields, body] = ANSWERS[url]?.(headers) ?? [200, {}, JSON.stringify(seen)];
    response.writeHead(status, fields).end(body);
  });
  // Like Hypercorn, it takes any upgrade that it is offered. It then echoes whatever comes.
  return service.on("upgrade", ({ headers }, socket) => {
    socket.on("error", () => {});
    service.emit("upgraded", headers.upgrade);
    socket.write(`HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${headers.upgrade}\r\n\r\n`);
    socket.pipe(socket);
  });
}

describe.each(NAMES)("%s", (name) => {
  const cleanup = new Cleanup();
  let service, direct, front, client, ports;

  beforeAll(async () => {
    service = createService().listen(0, "127.0.0.1");
    await once(service, "listening");
    cleanup.add(() => service.close().closeAllConnections());
    const server = await startServer(cleanup);
    ports = { gateway: await freePort(), service: service.address().port };
    direct = `http://127.0.0.1:${ports.service}`;
    front = await startFront(cleanup, name, server, ports);
    client = await newClient(server, { metadata: { scope: "photos:read photos:write" } });
  });
  afterAll(cleanup.run);

  /** Begins a request with a token that was made for it at the gateway. */
  async function open(origin, method, path, more) {
    const headers = { authorization: await client.authorization(method, front.origin + path), ...more };
    const sending = request(origin, { method, path, headers, agent: false });
    onTestFinished(() => void sending.on("error", () => {}).destroy());
    return sending;
  }

  async function outcomeAt(origin, method, path, { headers, body } = {}) {
    const sending = await open(origin, method, path, headers);
    if (headers?.expect) await once(sending, "continue");
    const [response] = await once(sending.end(body), "response");
    const bytes = Buffer.concat(await response.toArray());
    return {
      status: response.statusCode,
      headers: ANSWERED_HEADERS.map((it) => String(response.headers[it]).replace(origin, "ORIGIN")),
      body: bytes.length > 1000 ? digestOf(bytes) : bytes.toString("latin1"),
    };
  }

  async function expectSame(...call) {
    const expected = await outcomeAt(direct, ...call);
    expect(expected.status, "the service itself must take the request").not.toBeOneOf([400, 431]);
    expect(await outcomeAt(front.origin, ...call)).toEqual(expected);
  }

  /** Another gateway in front of the same sidecar, whose file has `changes`. */
  async function startChanged(changes) {
    const [own, gateway] = [new Cleanup(), await freePort()];
    onTestFinished(own.run);
    await GATEWAYS[name](own, { ...ports, gateway, sidecar: front.sidecar.port }, changes);
    return `http://127.0.0.1:${gateway}`;
  }

  test.each(Object.keys(ANSWERS))("the answer of %s arrives unchanged", (path) =>
    expectSame("GET", path, { headers: { "accept-encoding": "gzip" } }),
  );

  test.each(["HEAD", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND"])("%s keeps its headers", (method) =>
    expectSame(method, "/albums/42", {
      headers: Object.fromEntries(SENT_HEADERS.map((it) => [it, it === "cookie" ? `a=${"x".repeat(6000)}` : "1"])),
    }),
  );

  test.each([
    ["a length", {}],
    ["chunks", { "transfer-encoding": "chunked" }],
    ["Expect", { expect: "100-continue", "content-length": UPLOAD.length }],
  ])("a large upload with %s arrives", (_, headers) => expectSame("POST", "/albums", { headers, body: UPLOAD }));

  test.each([
    "100%.jpg",
    "50% off.jpg",
    "100%?.jpg",
    "%.jpg",
    "100%",
    "saved%20as.jpg",
    "a;b.jpg",
    "a#b&c=d+e.jpg",
    "Zürich ☕.jpg",
    "(1) [it's] {x}.jpg",
    ".hidden",
    "a..b",
    "...",
  ])("the file %s can be asked for", (file) => expectSame("GET", `/albums/${encodeURIComponent(file)}`));

  test.each(["a=100%25&b=%2F..%2F", "a=100%", "a[]=1&a[]=2&flag", `a=${"x".repeat(5000)}`])(
    "query %# arrives",
    (query) => expectSame("GET", `/albums?${query}`),
  );

  test.each(["text/event-stream", "application/x-ndjson"])("a stream of %s is not held back", async (accept) => {
    const [response] = await once((await open(front.origin, "GET", "/albums/events", { accept })).end(), "response");
    expect(String(await once(response, "data"))).toBe("data: first\n\n");
    service.emit("release");
    expect(String(await once(response, "data"))).toBe("data: last\n\n");
  });

  test("a streamed upload is not held back", async () => {
    const sending = await open(front.origin, "POST", "/albums");
    sending.write("first");
    await once(service, "part");
    expect((await once(sending.end("last"), "response"))[0].statusCode).toBe(200);
  });

  /** The status, and what comes back if the connection has become a tunnel. */
  async function upgradeAt(origin, headers) {
    const sending = (await open(origin, "GET", "/albums/live", headers)).end();
    const [{ statusCode }, socket] = await Promise.race([once(sending, "upgrade"), once(sending, "response")]);
    if (!socket) return [statusCode];
    onTestFinished(() => void socket.destroy());
    const sent = "through the tunnel";
    socket.write(sent);
    // A tunnel keeps no boundaries: Caddy sometimes passes on the first byte by itself.
    let echoed = "";
    for await (const chunk of socket) {
      echoed += chunk;
      if (echoed.length >= sent.length) break;
    }
    return [statusCode, echoed];
  }

  test.each(["websocket", "WebSocket"])("a %s opens, and only with a token", async (upgrade) => {
    expect(await upgradeAt(front.origin, { ...WEBSOCKET, upgrade })).toEqual([101, "through the tunnel"]);
    expect(await upgradeAt(front.origin, { ...WEBSOCKET, upgrade, authorization: "" })).toEqual([401]);
  });

  // Java's HttpClient and `curl --http2` offer h2c with every plain request, and go on without it.
  test("an offer of h2c is ignored", async () => {
    expect(await upgradeAt(direct, H2C)).toEqual([101, "through the tunnel"]);
    expect(await outcomeAt(front.origin, "GET", "/albums", { headers: H2C })).toEqual(
      await outcomeAt(direct, "GET", "/albums"),
    );
  });

  const OTHER_UPGRADES = [
    "h2c",
    "H2C",
    "TLS/1.2",
    "websocket, h2c",
    "h2c, websocket",
    "websocket/13",
    ["h2c", "websocket"],
    ["websocket", "h2c"],
  ];

  test.each(OTHER_UPGRADES.map((it) => [it]))("Upgrade: %j opens no tunnel but a WebSocket", async (upgrade) => {
    const protocols = [];
    service.removeAllListeners("upgraded").on("upgraded", (protocol) => protocols.push(protocol));
    for (const connection of ["Upgrade", H2C.connection, ["keep-alive", "upgrade"]]) {
      await upgradeAt(front.origin, { ...H2C, connection, upgrade });
    }
    expect(protocols.filter((it) => it !== "websocket")).toEqual([]);
  });

  test.runIf(name === "Caddy")(
    "the sidecar refuses h2c behind a file that passes it on, as that of 0.2 does",
    async () => {
      expect(await upgradeAt(await startChanged({ "request_header @otherUpgrade -Upgrade": "" }), H2C)).toEqual([400]);
    },
  );

  test.runIf(name === "nginx")("a limit on uploads can be set for the service", async () => {
    const statusAt = async (size) => {
      const origin = await startChanged({ "location / {": `location / { client_max_body_size ${size};` });
      return (await outcomeAt(origin, "POST", "/albums", { body: UPLOAD })).status;
    };
    expect([await statusAt("4m"), await statusAt("2m")]).toEqual([200, 413]);
  });
});
