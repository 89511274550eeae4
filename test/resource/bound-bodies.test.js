// `bindBodies` at the sender, and `boundBody` at each kind of route.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { gunzipSync, gzipSync } from "node:zlib";
import { getRequestListener } from "@hono/node-server";
import express from "express";
import fastify from "fastify";
import { Hono } from "hono";
import { Verifier } from "uma-macaroons";
import { expressGuard, fastifyGuard, Guard, honoGuard } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import vectors from "../fixtures/v1-bodies.json";
import { startServer } from "../support/deployment.js";
import { echo, newClient, startService } from "../support/services.js";
import { cleanupAfterAll } from "../support/stores.js";

const cleanup = cleanupAfterAll();
const server = await startServer(cleanup);
const client = await newClient(server, { bindBodies: true });
const BOUND = { boundBody: true };
const LIMIT = 300_000;
const hashOf = (body) => createHash("sha256").update(body).digest("base64url");
const signFor = (url, body, more) => client.authorization("POST", url, { claims: { htb: hashOf(body) }, ...more });

const jsonOf = async (request) => {
  const bytes = Buffer.from(await request.arrayBuffer());
  return JSON.parse(String(request.headers.has("content-encoding") ? gunzipSync(bytes) : bytes) || "null");
};

function fastifyApp(guard, handle, options) {
  const app = fastify(options);
  const protect = fastifyGuard(guard, app);
  app.addContentTypeParser("application/json", { parseAs: "buffer" }, async ({ headers }, body) =>
    jsonOf(new Response(body, { headers: { ...(headers["content-encoding"] && { "content-encoding": "gzip" }) } })),
  );
  app.post("/parsed", { preHandler: protect(BOUND) }, async ({ body }) => handle(body));
  app.all("/", { onRequest: [protect(BOUND), protect(BOUND)] }, async ({ body }) => handle(body));
  return app;
}

/** Each checks twice, has its own parser read the JSON, and answers with it. At /parsed, the parser comes first. */
const APPS = {
  Express(guard, handle) {
    const app = express().set("env", "test");
    const [protect, parse] = [expressGuard(guard, app), express.json({ limit: "1mb" })];
    const answer = (request, response) => response.json(handle(request.body));
    return app.post("/parsed", parse, protect(BOUND), answer).all("/", protect(BOUND), protect(BOUND), parse, answer);
  },
  Fastify: async (guard, handle) => (await fastifyApp(guard, handle).ready()).routing,
  Hono(guard, handle) {
    const app = new Hono().onError((_, context) => context.text("", 500));
    const protect = honoGuard(guard, app);
    const answer = async (context) => context.json(handle(await jsonOf(context.req.raw)));
    app.post("/parsed", (context, next) => context.req.json().then(next), protect(BOUND), answer);
    app.all("/", protect(BOUND), protect(BOUND), answer);
    return getRequestListener(app.fetch, { overrideGlobalObjects: false });
  },
  protect(guard, handle) {
    const handler = guard.protect(BOUND, async (request) => Response.json(handle(await jsonOf(request))));
    const parsing = async (request) => {
      if (request.url.endsWith("/parsed")) await request.text();
      return handler(request);
    };
    return getRequestListener(parsing, {
      overrideGlobalObjects: false,
      errorHandler: () => new Response("", { status: 500 }),
    });
  },
};

describe.each(Object.keys(APPS))("%s", async (name) => {
  let listener;
  const origin = await cleanup.listen((request, response) => listener(request, response));
  const { credentials } = await server.register({ possessor_uri: origin });
  const [handled, refusals] = [[], []];
  const guard = new Guard({ credentials, maxBodyBytes: LIMIT, onRefusal: ({ reason }) => refusals.push(reason) });
  listener = await APPS[name](guard, (body) => {
    handled.push(body);
    return { body: body ?? null };
  });
  const post = (body, headers) => ({
    method: "POST",
    body,
    headers: { "content-type": "application/json", ...headers },
  });
  const chunked = (...pieces) => ({
    ...post(ReadableStream.from(pieces.map((it) => Buffer.from(it)))),
    duplex: "half",
  });
  const sendAs = async (signed, init) =>
    fetch(origin, { ...init, headers: { ...init.headers, authorization: await signFor(origin, signed) } });

  test("gives its parser the body that was bound, compressed or not", async () => {
    for (const body of [{ query: "{me}é" }, { long: "x".repeat(LIMIT - 11) }]) {
      const text = JSON.stringify(body);
      for (const init of [post(text), post(new Blob([text])), post(gzipSync(text), { "content-encoding": "gzip" })])
        expect(await (await client.fetch(origin, init)).json()).toEqual({ body });
      expect(await (await sendAs(text, chunked(text.slice(0, 5), text.slice(5)))).json()).toEqual({ body });
    }
    for (const response of [await client.fetch(origin), await sendAs("", chunked())]) expect(response.status).toBe(200);
  });

  test("runs no handler for a body that is unbound, differs or is too long", async () => {
    handled.length = 0;
    const [query, long] = ['{"query":"{me}"}', JSON.stringify("x".repeat(LIMIT))];
    const answers = [
      await client.fetch(origin, { ...post(query), bindBodies: false }),
      await client.fetch(origin, { ...post(query), claims: { htb: hashOf("{}") } }),
      await sendAs(query, post('{"query":"mutation{wipe}"}')),
      await sendAs(query, post("")),
      await sendAs(query, post(gzipSync(query), { "content-encoding": "gzip" })),
      await client.fetch(origin, post(long)),
      await sendAs(long, chunked(long)),
      await client.fetch(`${origin}/parsed`, post(query)),
    ];
    expect([answers.map(({ status }) => status), handled]).toEqual([[401, 401, 401, 401, 401, 413, 413, 500], []]);
  });

  test("keeps the connection of a body whose stated length is too long, as its answer promises", async () => {
    const { host, port } = new URL(origin);
    const socket = connect(port, "127.0.0.1").on("error", () => {});
    let answers = "";
    socket.on("data", (data) => (answers += data)).on("close", () => (answers += "closed"));
    for (const body of [JSON.stringify("x".repeat(LIMIT)), "[1]"]) {
      const head = `Host: ${host}\r\nAuthorization: ${await signFor(origin, body)}\r\nContent-Type: application/json`;
      answers = "";
      socket.write(`POST / HTTP/1.1\r\n${head}\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
      await expect.poll(() => answers).toMatch(body === "[1]" ? /^HTTP\/1.1 200/ : /^HTTP\/1.1 413/);
      // Hono's server gives a body half a second to drain, and then closes the connection.
      if (body !== "[1]") await sleep(700);
      expect(answers).not.toMatch(/closed$/);
    }
    socket.destroy();
  });

  test("runs none for the same bytes as another type, or in another charset", async () => {
    handled.length = 0;
    const text = '{"note":"+ACI-,+ACI-query+ACI-:+ACI-mutation{wipe}"}';
    const statusAs = async (type, htt) => {
      const authorization = await client.authorization("POST", origin, {
        claims: { htb: hashOf(text), ...(htt && { htt }) },
      });
      return (await fetch(origin, post(text, { "content-type": type, authorization }))).status;
    };
    expect([
      await statusAs("application/json; charset=utf-7"),
      await statusAs("application/json; charset=utf-8; charset=utf-7"),
      await statusAs("application/x-www-form-urlencoded", "application/json"),
      handled,
    ]).toEqual([401, 401, 401, []]);
    expect(await statusAs("application/json; charset=UTF-8", "application/json;charset=utf-8")).toBe(200);
  });

  test("never runs one without the body, when its sender stops sending", async () => {
    handled.length = 0;
    const { host, port } = new URL(origin);
    for (let round = 0; round < 20; round++) {
      const head = `Host: ${host}\r\nAuthorization: ${await signFor(origin, "[1]")}\r\nContent-Type: application/json`;
      const socket = connect(port, "127.0.0.1").on("error", () => {});
      socket.write(`POST / HTTP/1.1\r\n${head}\r\nContent-Length: 3\r\n\r\n[1]`);
      setTimeout(() => socket.end(), round / 2);
      await new Promise((resolve) => socket.resume().on("close", resolve));
    }
    await client.fetch(origin, post("[1]"));
    expect(new Set(handled.map(String))).toEqual(new Set(["1"]));
  });

  test("gives up on a sender that hangs up", async () => {
    [handled.length, refusals.length] = [0, 0];
    const { host, port } = new URL(origin);
    const spent = await server.metric('introspections_total{outcome="active"}');
    const socket = connect(port, "127.0.0.1").on("error", () => {});
    socket.write(
      `POST / HTTP/1.1\r\nHost: ${host}\r\nAuthorization: ${await signFor(origin, "{}")}\r\nContent-Length: 9\r\n\r\n{}`,
    );
    await expect.poll(() => server.metric('introspections_total{outcome="active"}')).toBeGreaterThan(spent);
    socket.destroy();
    await expect.poll(() => refusals).toEqual(["the body did not arrive whole"]);
    expect(handled).toEqual([]);
  });
});

test("Fastify checks a body over HTTP/2, and from inject", async () => {
  const { credentials, uri } = await server.register({ possessor_uri: "https://api.example" });
  const guard = new Guard({ credentials, publicUrl: uri });
  const [plain, second] = [{}, { http2: true }].map((options) => fastifyApp(guard, (body) => ({ body }), options));
  const session = connectHttp2(await second.listen({ host: "127.0.0.1", port: 0 }));
  cleanup.add(() => second.close());
  cleanup.add(() => session.destroy());
  const headersFor = async () => ({ authorization: await signFor(uri, "[1]"), "content-type": "application/json" });
  for (const [payload, status] of [
    ["[1]", 200],
    ["[2]", 401],
  ]) {
    const injected = await plain.inject({ method: "POST", url: "/", headers: await headersFor(), payload });
    const stream = session.request({ ":method": "POST", ...(await headersFor()) }).end(payload);
    const [head] = await once(stream, "response");
    expect([injected.statusCode, head[":status"]]).toEqual([status, status]);
    if (status === 200) expect([injected.body, String(await stream.toArray())]).toEqual(Array(2).fill('{"body":[1]}'));
  }
});

describe("a sender", async () => {
  const { origin, seen } = await startService(cleanup, server, { route: (guard) => guard.protect(BOUND, echo) });

  test("binds every body that is whole, and refuses a stream before it sends anything", async () => {
    const form = new FormData();
    form.set("photo", new Blob(["bytes"]));
    const whole = ["", "\ud800é", Uint8Array.of(0, 255), new ArrayBuffer(70_000), new URLSearchParams("a=é"), form];
    for (const body of whole) expect((await client.fetch(origin, { method: "PUT", body })).status).toBe(200);
    expect((await client.fetch(new Request(origin, { method: "POST", body: "text" }))).status).toBe(200);
    seen.length = 0;
    const streamed = () => ({ method: "POST", body: new Blob(["text"]).stream(), duplex: "half" });
    for (const call of [[origin, streamed()], [new Request(origin, streamed())]])
      await expect(client.fetch(...call)).rejects.toThrow(/^a streamed body cannot be hashed/);
    await expect(client.fetch(origin, { bindBody: true })).rejects.toThrow(TypeError);
    expect(seen).toEqual([]);
  });

  test("binds the type that is sent", async () => {
    const typeOf = async (init) =>
      (await (await client.fetch(origin, { method: "POST", ...init })).json()).chain[1].claims[0].htt;
    const inits = [{}, { body: "a" }, { body: "a", headers: { "content-type": "text/csv" } }];
    expect(await Promise.all(inits.map(typeOf))).toEqual(["", "text/plain;charset=UTF-8", "text/csv"]);
  });

  test("binds each request of a redirect to its own body", async () => {
    const service = await startService(cleanup, server, {
      route: (guard) =>
        guard.protect(BOUND, (request, access) => {
          const status = Number(new URL(request.url).pathname.slice(1));
          return status ? Response.redirect(new URL("/", request.url), status) : echo(request, access);
        }),
    });
    const bodyAfter = async (status) =>
      (await (await client.fetch(`${service.origin}/${status}`, { method: "POST", body: "text" })).json()).body;
    expect([await bodyAfter(307), await bodyAfter(303)]).toEqual(["text", ""]);
  });

  test.each([
    [true, 200],
    [false, 401],
  ])("that is a guard with bindBodies %s binds its own body alone", async (bindBodies, status) => {
    const middle = await startService(cleanup, server, {
      bindBodies,
      route: (guard) =>
        guard.protect({}, (request, access) =>
          access.fetch(origin, { method: "POST", body: request.headers.get("next") }),
        ),
    });
    const statusWith = async (next) =>
      (await client.fetch(middle.origin, { method: "POST", body: "first", headers: { next } })).status;
    expect([await statusWith("first"), await statusWith("second")]).toEqual([status, status]);
  });
});

test.each(vectors.cases)("the vector with $name", ({ token, caller, now, body, htb, htt }) => {
  const { blocks } = new Verifier({ issuer: vectors.issuer, possessors: vectors.possessors }).verify(token, {
    caller,
    now,
  });
  expect([blocks.at(-1).claims[0], hashOf(Buffer.from(body, "hex"))]).toMatchObject([{ htb, htt }, htb]);
});
