// One route that answers "ok", in each framework.
import type { RequestListener } from "node:http";
import type * as Resource from "uma-macaroons/resource";
import { SCOPE } from "./job.ts";
import type { RivalCheck } from "./rivals.ts";

/** This project's guard with the adapters of its version, a rival's check, or none. */
export type Protection = (typeof Resource & { guard: Resource.Guard }) | RivalCheck | undefined;

const ROUTE = "/albums/:id";

/** A check that needs no waiting is not made to wait. */
function whenKnown(passes: ReturnType<RivalCheck>, go: () => void, refuse: () => void): void {
  if (typeof passes !== "boolean") passes.then((it) => whenKnown(it, go, refuse), refuse);
  else if (passes) go();
  else refuse();
}

export const FRAMEWORKS = {
  async Fastify(protection: Protection): Promise<RequestListener> {
    const app = (await import("fastify")).default();
    if (typeof protection === "object") {
      app.addHook("onRequest", protection.fastifyGuard(protection.guard, app)({ scope: SCOPE }));
    } else if (protection) {
      app.addHook("onRequest", ({ method, url, headers }, reply, done) => {
        const passes = protection(method, `http://${headers.host}${url}`, (name) => headers[name] as string);
        whenKnown(passes, done, () => reply.code(401).send());
      });
    }
    await app.get(ROUTE, (_, reply) => void reply.send("ok")).ready();
    return app.routing;
  },

  async Express(protection: Protection): Promise<RequestListener> {
    const app = (await import("express")).default();
    if (typeof protection === "object") {
      app.use(protection.expressGuard(protection.guard, app)({ scope: SCOPE }));
    } else if (protection) {
      app.use(({ method, url, headers }, response, next) => {
        const passes = protection(method, `http://${headers.host}${url}`, (name) => headers[name] as string);
        whenKnown(passes, next, () => response.sendStatus(401));
      });
    }
    return app.get(ROUTE, (_, response) => void response.send("ok"));
  },

  async Hono(protection: Protection): Promise<RequestListener> {
    const app = new (await import("hono")).Hono();
    if (typeof protection === "object") {
      app.use(protection.honoGuard(protection.guard, app)({ scope: SCOPE }));
    } else if (protection) {
      app.use(async (context, next) => {
        const { req } = context;
        return (await protection(req.method, req.url, (name) => req.header(name))) ? next() : context.text("", 401);
      });
    }
    app.get(ROUTE, (context) => context.text("ok"));
    return (await import("@hono/node-server")).getRequestListener(app.fetch);
  },
};

export type Framework = keyof typeof FRAMEWORKS;
