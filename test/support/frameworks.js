// One small app in each framework: every path is guarded, and answers "ok".
import { getRequestListener } from "@hono/node-server";
import express from "express";
import fastify from "fastify";
import { Hono } from "hono";
import { expressGuard, fastifyGuard, Guard, honoGuard } from "uma-macaroons/resource";
import { startServer } from "./deployment.js";
import { newClient } from "./services.js";

/** Each gives a listener. `before` and `after` add middleware on either side of the guard's set-up. */
export const APPS = {
  Express(guard, { before, after, requirement }) {
    const app = express().set("trust proxy", true);
    before?.(app);
    const protect = expressGuard(guard, app);
    after?.(app);
    const route = [protect(requirement), (_, response) => response.send("ok")];
    return app.use("/mounted", express.Router().use(route)).use(route);
  },
  async Fastify(guard, { before, after, requirement }) {
    const app = fastify({ trustProxy: true });
    await before?.(app);
    const protect = fastifyGuard(guard, app);
    await after?.(app);
    await app
      .route({ method: ["GET", "POST"], url: "/*", onRequest: protect(requirement), handler: async () => "ok" })
      .ready();
    return app.routing;
  },
  Hono(guard, { before, after, requirement }) {
    const app = new Hono();
    before?.(app);
    const protect = honoGuard(guard, app);
    after?.(app);
    app.get("/*", protect(requirement), (context) => context.text("ok"));
    return getRequestListener(app.fetch, { overrideGlobalObjects: false });
  },
};

export async function startApp(cleanup, name, { before, after, requirement, ...options } = {}) {
  const server = await startServer(cleanup);
  let listener;
  const origin = await cleanup.listen((request, response) => listener(request, response));
  const { credentials } = await server.register({ possessor_uri: origin, scope: "uma_protection" });
  listener = await APPS[name](new Guard({ credentials, ...options }), { before, after, requirement });
  const client = await newClient(server);
  const grant = await client.grant();
  const signed = (htu) => `Bearer ${client.possessor.extend(grant).claims({ htm: "GET", htu }).to(origin)}`;
  return { server, origin, client, signed };
}
