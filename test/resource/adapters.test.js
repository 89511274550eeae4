import { connect } from "node:net";
import { getRequestListener } from "@hono/node-server";
import express from "express";
import fastify from "fastify";
import { Hono } from "hono";
import { accessOf, expressGuard, fastifyGuard, Guard, honoGuard } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import { startServer } from "../support/deployment.js";
import { newClient } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const PAGE = "https://app.example";

// In each, /api needs "read" for all its routes, and a route needs the scope that its path names as well.
const FRAMEWORKS = {
  Express(guard, handle) {
    const app = express().set("env", "test");
    const protect = expressGuard(guard, app);
    const router = express.Router().use(protect({ scope: "read" }));
    router.post(
      "/:scope",
      protect(({ params }) => params),
      express.json(),
      (request, response) => response.json(handle(request, request.body)),
    );
    return app.use("/api", router);
  },
  async Fastify(guard, handle) {
    const app = fastify();
    const protect = fastifyGuard(guard, app);
    const routes = async (api) => {
      api.addHook("onRequest", protect({ scope: "read" }));
      api.post("/:scope", { onRequest: protect(({ params: { scope } }) => ({ scope })) }, async (request) =>
        handle(request, request.body),
      );
    };
    await app.register(routes, { prefix: "/api" }).ready();
    return app.routing;
  },
  Hono(guard, handle) {
    const app = new Hono().onError((_, context) => context.text("failed", 500));
    const protect = honoGuard(guard, app);
    app.use("/api/*", protect({ scope: "read" }));
    app.post(
      "/api/:scope",
      protect(({ req }) => req.param()),
      async (context) => context.json(handle(context, await context.req.json())),
    );
    return getRequestListener((request) => app.fetch(request).catch(() => new Response(null, { status: 500 })), {
      overrideGlobalObjects: false,
    });
  },
};

describe.each(Object.keys(FRAMEWORKS))("%s", (name) => {
  async function setUp() {
    const server = await startServer(cleanup);
    let listener;
    const origin = await cleanup.listen((request, response) => listener(request, response));
    const { credentials } = await server.register({ possessor_uri: origin });
    const checks = { faulty: (value) => Promise.reject(value) };
    const handled = [];
    listener = await FRAMEWORKS[name](
      new Guard({ credentials, checks, corsOrigins: [PAGE], onError() {}, timeout: 2 }),
      (request, body) => {
        handled.push(body);
        return { scope: accessOf(request).scope, body };
      },
    );
    const client = await newClient(server);
    const headers = { "content-type": "application/json", origin: PAGE };
    const post = (path, more) => client.fetch(origin + path, { method: "POST", body: '{"a":1}', headers, ...more });
    return { server, origin, client, handled, post };
  }

  test("gives the handler the access and the body, through two guards on one request", async () => {
    const { post } = await setUp();
    const response = await post("/api/print?q=a b&r='");
    expect(await response.json()).toEqual({ scope: ["read", "print"], body: { a: 1 } });
    expect(response.headers.get("access-control-allow-origin")).toBe(PAGE);
  });

  test("runs no handler for a refusal, a failing check or an outage", async () => {
    const { server, origin, post, handled } = await setUp();
    const refused = await fetch(`${origin}/api/print`, { method: "POST", headers: { origin: PAGE } });
    expect([refused.status, refused.headers.get("www-authenticate")]).toEqual([401, expect.stringMatching(/^Bearer /)]);
    expect(refused.headers.get("access-control-expose-headers")).toContain("WWW-Authenticate");
    expect([(await post("/api/admin")).status, (await post("/api/print", { scope: "print" })).status]).toEqual([
      403, 403,
    ]);
    for (const faulty of [null, "route"])
      expect((await post("/api/print", { claims: { faulty, crit: ["faulty"] } })).status).toBe(500);
    await server.close();
    expect([(await post("/api/print")).status, handled]).toEqual([503, []]);
  });

  test("serves the metadata and preflights", async () => {
    const { origin } = await setUp();
    expect((await (await fetch(`${origin}/.well-known/oauth-protected-resource`)).json()).resource).toBe(origin);
    const { status, headers } = await fetch(`${origin}/api/print`, {
      method: "OPTIONS",
      headers: { origin: PAGE, "access-control-request-method": "POST" },
    });
    expect([status, headers.get("access-control-allow-origin"), headers.get("access-control-allow-methods")]).toEqual([
      204,
      PAGE,
      "POST",
    ]);
  });

  test("takes no token that was made for one URL to another, by the Host or the path", async () => {
    const { origin, client, handled } = await setUp();
    const { host, port } = new URL(origin);
    async function send(htu, target, hostHeader) {
      const token = client.possessor
        .extend(await client.grant())
        .claims({ htm: "POST", htu })
        .to(origin);
      const socket = connect(port, "127.0.0.1");
      const headers = `Authorization: Bearer ${token}\r\nContent-Type: application/json\r\nContent-Length: 2\r\nConnection: close`;
      socket.write(`POST ${target} HTTP/1.1\r\nHost: ${hostHeader}\r\n${headers}\r\n\r\n{}`);
      return Number(Buffer.concat(await socket.toArray()).subarray(9, 12));
    }
    expect(await send(`${origin}/harmless`, "/api/print", `${host}/harmless#`)).toBeGreaterThanOrEqual(400);
    expect(await send(`${origin}/harmless?/api/print`, "/api/print", `${host}/harmless?`)).toBeGreaterThanOrEqual(400);
    expect(await send(`${origin}/`, "/api/%2e%2e", host)).toBeGreaterThanOrEqual(400);
    expect(handled).toEqual([]);
    expect(await send(`${origin}/api/print`, "/api/print", host)).toBe(200);
  });
});

test("a request that no guard has seen has no access", () => {
  expect(() => accessOf({})).toThrow("has not passed a guard");
});
