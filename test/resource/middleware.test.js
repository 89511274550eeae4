// Middleware that changes a request must not take a token to a route that it was not made for.
import express from "express";
import fastify from "fastify";
import methodOverride from "method-override";
import { expressGuard, fastifyGuard, Guard } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import { startServer } from "../support/deployment.js";
import { startApp } from "../support/frameworks.js";
import { newClient } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const AS_DELETE = { "x-http-method-override": "DELETE" };

/** `build(guard, ran)` gives a listener. `send` resolves to the status, and the names of the routes that ran. */
async function setUp(build) {
  const server = await startServer(cleanup);
  let listener;
  const origin = await cleanup.listen((request, response) => listener(request, response));
  const ran = [];
  listener = await build(
    new Guard({ credentials: (await server.register({ possessor_uri: origin })).credentials }),
    ran,
  );
  const client = await newClient(server);
  async function send(htm, path, headers, signedPath = path) {
    const token = client.possessor
      .extend(await client.grant())
      .claims({ htm, htu: origin + signedPath })
      .to(origin);
    const { status } = await fetch(origin + path, {
      method: "POST",
      headers: { authorization: `Bearer ${token}`, ...headers },
    });
    return [status, ...ran.splice(0)];
  }
  return { server, send };
}

/** `before` adds the middleware that comes before the routes, and gives that of each route. */
const expressApp = (before) => (guard, ran) => {
  const app = express().set("env", "test");
  const own = before(app, expressGuard(guard, app));
  const handler = ({ method, path }, response) => response.json(ran.push(`${method} ${path}`));
  return app.post(["/album", "/admin"], own, handler).delete("/album", own, handler);
};

describe("Express's method-override", () => {
  test("before the guard needs a token for the method that results", async () => {
    const { send } = await setUp(expressApp((app, protect) => app.use(methodOverride()) && protect()));
    expect(await send("POST", "/album", AS_DELETE)).toEqual([401]);
    expect(await send("DELETE", "/album", AS_DELETE)).toEqual([200, "DELETE /album"]);
    expect(await send("DELETE", "/album")).toEqual([401]);
  });

  const inCallback = (request, response, next) => setTimeout(() => methodOverride()(request, response, next));

  test.each([
    ["after the guard", (app, protect) => app.use(protect(), methodOverride()) && [], 404],
    ["after the guard, in a callback,", (app, protect) => app.use(protect(), inCallback) && [], 404],
    ["between two guards", (app, protect) => app.use(protect(), methodOverride(), protect()) && [], 401],
  ])("%s leads to no route, and a request is still introspected once", async (_, before, status) => {
    const { server, send } = await setUp(expressApp(before));
    expect(await send("POST", "/album", AS_DELETE)).toEqual([status]);
    expect(await send("POST", "/album", { "x-http-method-override": "POST" })).toEqual([200, "POST /album"]);
    expect(await server.metric('http_requests_total{endpoint="introspection",status="200"}')).toBe(2);
  });
});

test("a late override leaves the rest of the token's own route to run, and never the other method's", async () => {
  const { send } = await setUp((guard, ran) => {
    const app = express();
    const handler = (name) => (_, response) => response.json(ran.push(name));
    app
      .route("/album")
      .all(expressGuard(guard, app)(), methodOverride())
      .delete(handler("DELETE"))
      .post(handler("POST"));
    return app;
  });
  expect(await send("POST", "/album", AS_DELETE)).toEqual([200, "POST"]);
});

test("a header's URL is noticed inside a mounted router, and in any spelling", async () => {
  const { send } = await setUp((guard, ran) => {
    const app = express();
    const protect = expressGuard(guard, app);
    const router = express.Router().use((request, _, next) => {
      request.url = new URL(request.headers["x-rewrite-url"] ?? request.url, "http://any.example").pathname;
      next();
    });
    router.post("/:name", protect(), ({ params }, response) => response.json(ran.push(params.name)));
    return app.use("/api", router);
  });
  expect(await send("POST", "/api/album")).toEqual([200, "album"]);
  for (const url of ["/admin", "/./admin", "https://any.example/admin"]) {
    expect(await send("POST", "/api/album", { "x-rewrite-url": url })).toEqual([401]);
  }
});

describe("a rewritten URL", () => {
  const rewrite = ({ url, headers }) => headers["x-rewrite-url"] ?? url.replace(/^\/v1/, "");
  const APPS = {
    Express: expressApp((app, protect) => {
      app.use((request, _, next) => {
        request.url = rewrite(request);
        next();
      });
      return protect();
    }),
    async Fastify(guard, ran) {
      const app = fastify({ rewriteUrl: rewrite });
      const onRequest = fastifyGuard(guard, app)();
      for (const path of ["/album", "/admin"]) app.post(path, { onRequest }, async () => ran.push(`POST ${path}`));
      await app.ready();
      return app.routing;
    },
  };

  test.each(Object.keys(APPS))("in %s needs a token for itself if a header chose it", async (name) => {
    const { send } = await setUp(APPS[name]);
    const unrelated = { "x-page": "/album", "x-forwarded-uri": "/v1/album" };
    expect(await send("POST", "/v1/album", unrelated)).toEqual([200, "POST /album"]);
    expect(await send("POST", "/album?id=1", { "x-rewrite-url": "/album?id=2" })).toEqual([401]);
    expect(await send("POST", "/album", { "x-rewrite-url": "/admin" })).toEqual([401]);
    expect(await send("POST", "/album", { "x-rewrite-url": "/admin" }, "/admin")).toEqual([200, "POST /admin"]);
  });
});

test("a Fastify hook that changes the method does not change the route, nor the token that it needs", async () => {
  const { send } = await setUp(async (guard, ran) => {
    const app = fastify().addHook("onRequest", async ({ raw }) => {
      raw.method = "DELETE";
    });
    await app.post("/album", { onRequest: fastifyGuard(guard, app)() }, async () => ran.push("POST")).ready();
    return app.routing;
  });
  expect([await send("DELETE", "/album"), await send("POST", "/album")]).toEqual([[401], [200, "POST"]]);
});

test("a second guard still admits a request whose token the application has removed", async () => {
  const forget = (request, _, next) => next(void delete request.headers.authorization);
  const { send } = await setUp(expressApp((app, protect) => app.use(protect(), forget) && protect({ scope: "read" })));
  expect(await send("POST", "/album")).toEqual([200, "POST /album"]);
});

test.each(["Express", "Fastify"])(
  "under %s, a check that reads a body gets an error, and never an empty one",
  async (name) => {
    const outcomes = [];
    const body = async (_, { request }) => outcomes.push(await request.clone().text().catch(String)) > 0;
    const { origin, client } = await startApp(cleanup, name, { checks: { body } });
    const post = (init) => client.fetch(`${origin}/`, { method: "POST", claims: { crit: ["body"] }, ...init });
    await post({ body: "order" });
    await post({ body: new Blob(["order"]).stream(), duplex: "half" });
    await post();
    const error = expect.stringMatching(/^TypeError: .*cannot read the body/);
    expect(outcomes).toEqual([error, error, ""]);
  },
);
