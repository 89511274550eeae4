// The guard beside the application's own middleware.
import fastifyCors from "@fastify/cors";
import expressCors from "cors";
import { cors as honoCors } from "hono/cors";
import { sendFastify } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import { sleep } from "../support/deployment.js";
import { APPS, startApp } from "../support/frameworks.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const PAGE = "https://app.example";
const listIn = ({ headers }, name) => headers.get(name).toLowerCase().split(/, */).sort();

const CORS = {
  Express: (origin) => (app) => app.use(expressCors({ origin, exposedHeaders: ["X-Total", "retry-after"] })),
  Fastify: (origin) => (app) => app.register(fastifyCors, { origin, exposedHeaders: ["X-Total", "retry-after"] }),
  Hono: (origin) => (app) => app.use(honoCors({ origin, exposeHeaders: ["X-Total", "retry-after"] })),
};

/** Middleware that runs `act(requestHeaders, setResponseHeader)`, where the former is a `Headers` or a plain object. */
const MIDDLEWARE = {
  Express: (act) => (app) =>
    app.use((request, response, next) => next(void act(request.headers, (...header) => response.set(...header)))),
  Fastify: (act) => (app) =>
    app.addHook("onRequest", async (request, reply) => void act(request.headers, (...it) => reply.header(...it))),
  Hono: (act) => (app) =>
    app.use((context, next) => next(act(context.req.raw.headers, (...header) => context.header(...header)))),
};

describe.each(Object.keys(APPS))("%s", (name) => {
  test("HEAD gets the status and the headers that GET gets", async () => {
    const { origin, client, server } = await startApp(cleanup, name, { onError() {}, timeout: 2 });
    const head = (path, send = fetch) => send(origin + path, { method: "HEAD" });
    const refused = await head("/albums");
    expect([refused.status, refused.headers.get("www-authenticate")]).toEqual([401, expect.stringMatching(/^Bearer /)]);
    expect((await head("/.well-known/oauth-protected-resource")).status).toBe(200);
    expect((await head("/albums", client.fetch)).status).toBe(200);
    await server.close();
    const outage = await head("/albums", client.fetch);
    expect([outage.status, outage.headers.get("retry-after")]).toEqual([503, "1"]);
  });

  test("a token that middleware restores after the set-up counts", async () => {
    const after = MIDDLEWARE[name]((headers) => {
      if (headers instanceof Headers) headers.set("authorization", headers.get("x-forwarded-authorization"));
      else headers.authorization = headers["x-forwarded-authorization"];
    });
    const { origin, signed } = await startApp(cleanup, name, { after });
    const headers = { authorization: "Bearer the-gateways-own", "x-forwarded-authorization": signed(`${origin}/a`) };
    expect((await fetch(`${origin}/a`, { headers })).status).toBe(200);
  });

  test("a refusal keeps the headers that middleware has set, and repeats none", async () => {
    const before = MIDDLEWARE[name]((_, set) => {
      set("cache-control", "max-age=60");
      set("content-type", "text/html");
      set("x-request-id", "7");
    });
    const { headers } = await fetch((await startApp(cleanup, name, { before })).origin);
    expect(["cache-control", "content-type", "x-request-id"].map((it) => headers.get(it))).toEqual([
      "no-store",
      expect.stringMatching(/^application\/json[^,]*$/),
      "7",
    ]);
  });

  describe.each(["before", "after"])("with the application's CORS %s the set-up", (place) => {
    test.each([[[PAGE, "https://other.example"]], ["*"]])("for %s, both sets of headers hold", async (allowed) => {
      const options = { corsOrigins: [PAGE], [place]: CORS[name](allowed) };
      const { origin, client } = await startApp(cleanup, name, options);
      for (const send of [fetch, client.fetch]) {
        const response = await send(`${origin}/albums`, { headers: { origin: PAGE } });
        expect(response.headers.get("access-control-allow-origin")).toBe(PAGE);
        expect(listIn(response, "access-control-expose-headers")).toEqual([
          "retry-after",
          "www-authenticate",
          "x-total",
        ]);
        expect(listIn(response, "vary")).toContain("origin");
      }
      const other = await fetch(origin, { headers: { origin: "https://other.example" } });
      expect(other.headers.get("access-control-allow-origin")).toBe(allowed === "*" ? "*" : "https://other.example");
      const headers = { origin: PAGE, "access-control-request-method": "GET" };
      const preflight = await fetch(`${origin}/albums`, { method: "OPTIONS", headers });
      expect([preflight.status, preflight.headers.get("access-control-allow-origin")]).toEqual([
        204,
        expect.toBeOneOf([PAGE, "*"]),
      ]);
    });

    test("the application's Vary is added to", async () => {
      const options = { corsOrigins: [PAGE], [place]: MIDDLEWARE[name]((_, set) => set("vary", "Cookie")) };
      const { origin, client } = await startApp(cleanup, name, options);
      expect(listIn(await client.fetch(origin), "vary")).toEqual(["cookie", "origin"]);
    });
  });
});

test.each([
  ["an object", { Vary: "Cookie", "Set-Cookie": ["a=1", "b=2"] }],
  ["a list", ["Vary", "Cookie", "Set-Cookie", "a=1", "Set-Cookie", "b=2"]],
])("Express's writeHead with %s does not erase the guard's CORS headers", async (_, fields) => {
  const after = (app) => app.use((_, response) => response.writeHead(200, fields).end());
  const { origin } = await startApp(cleanup, "Express", { corsOrigins: [PAGE], after });
  const response = await fetch(origin, { headers: { origin: PAGE } });
  expect([listIn(response, "vary"), response.headers.getSetCookie()]).toEqual([
    ["cookie", "origin"],
    ["a=1", "b=2"],
  ]);
  expect(response.headers.get("access-control-allow-origin")).toBe(PAGE);
});

test("a Fastify handler can send a standard Response, to HEAD too", async () => {
  const answer = () => new Response("no", { status: 401, headers: { vary: "Cookie" } });
  const after = (app) =>
    app.addHook("onSend", () => sleep(5)).get("/relay", async (_, reply) => sendFastify(reply, answer()));
  const { origin } = await startApp(cleanup, "Fastify", { corsOrigins: [PAGE], after: (app) => void after(app) });
  for (const [method, text] of Object.entries({ GET: "no", HEAD: "" })) {
    const response = await fetch(`${origin}/relay`, { method, headers: { origin: PAGE } });
    expect([response.status, listIn(response, "vary"), await response.text()]).toEqual([
      401,
      ["cookie", "origin"],
      text,
    ]);
  }
});
