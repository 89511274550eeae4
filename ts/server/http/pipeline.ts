// What every request goes through: routing, limits, CORS, errors and metrics.
import { withoutFinalSlash } from "../../web/urls.ts";
import { Unavailable } from "../errors.ts";
import type { Services } from "../services.ts";
import { type Endpoint, empty, type Incoming, json, notFound, Refusal, type Reply } from "./call.ts";

export interface Route {
  /** For metrics and logs. */
  name: string;
  /** Whole paths. One may end in `:id`, or in `:id/word`. */
  paths: string[];
  methods: Partial<Record<"GET" | "POST" | "PUT" | "DELETE", Endpoint>>;
  bodyLimit?: number;
  /** Answers even when the server is overloaded. */
  vital?: true;
}

/** The largest token, with room for the other parameters. */
export const BODY_LIMIT = 128 * 1024;

export class Pipeline {
  readonly #services: Services;
  readonly #routes = new Map<string, Route>();
  #pending = 0;
  #suspects = 0;
  #whenIdle: (() => void) | undefined;
  #draining: Promise<void> | undefined;

  constructor(services: Services, routes: Route[]) {
    this.#services = services;
    for (const route of routes) for (const path of route.paths) this.#routes.set(path, route);
    services.metrics.observe("pending_requests", "Requests in progress.", () => this.#pending);
  }

  /** Never rejects. */
  async handle(request: Incoming): Promise<Reply> {
    const { route, id } = this.#find(withoutFinalSlash(request.path));
    const name = route?.name ?? "none";
    let reply: Reply;
    try {
      if (!route) throw notFound("endpoint");
      reply = await this.#answer(request, route, id);
    } catch (error) {
      reply = this.#replyTo(error, name);
    }
    const { headers } = reply;
    headers["cache-control"] = "no-store";
    headers["x-content-type-options"] = "nosniff";
    this.#allowOrigin(request, headers);
    this.#services.metrics.count("http_requests_total", `endpoint="${name}",status="${reply.status}"`);
    return reply;
  }

  /** Refuses new requests, and resolves when those in progress have their answers. */
  drain(): Promise<void> {
    this.#draining ??= new Promise((resolve) => {
      if (this.#pending === 0) resolve();
      else this.#whenIdle = resolve;
    });
    return this.#draining;
  }

  #find(path: string): { route: Route | undefined; id: string } {
    const exact = path.includes("/:id") ? undefined : this.#routes.get(path);
    if (exact) return { route: exact, id: "" };
    const parts = path.split("/", 64);
    for (const at of [parts.length - 1, parts.length - 2]) {
      const route = at > 0 ? this.#routes.get(parts.with(at, ":id").join("/")) : undefined;
      if (route) return { route, id: parts[at] };
    }
    return { route: undefined, id: "" };
  }

  async #answer(request: Incoming, route: Route, id: string): Promise<Reply> {
    const { settings, metrics, failedAuthentications } = this.#services;
    const method = request.method === "HEAD" ? "GET" : request.method;
    const endpoint = Object.hasOwn(route.methods, method) ? route.methods[method as "GET"] : undefined;
    if (!endpoint) {
      const allow = Object.keys(route.methods).join(", ");
      if (method === "OPTIONS") return { ...empty(204), headers: { allow } };
      throw new Refusal(405, "unsupported_method_type", `this endpoint takes ${allow}`, { allow });
    }
    const limit = route.bodyLimit ?? BODY_LIMIT;
    const body = await request.readBody(limit);
    if (!body) throw new Refusal(413, "invalid_request", `the body is larger than ${limit} bytes`);
    if (this.#draining) throw new Unavailable("the server is shutting down");
    // Counted only now, so that slow senders cannot take up the places.
    if (this.#pending >= settings.maxPending && !route.vital) throw new Unavailable("too many requests are pending");
    // Guesses wait for paced lookups, so those who keep failing share a quarter of the places.
    const isSuspect = !route.vital && failedAuthentications.isOver(request);
    if (isSuspect && this.#suspects >= settings.maxPending / 4)
      throw new Unavailable("too many suspect requests are pending");
    const began = performance.now();
    this.#pending++;
    if (isSuspect) this.#suspects++;
    try {
      return await endpoint({ request, body, id }, this.#services);
    } finally {
      metrics.time((performance.now() - began) / 1000);
      if (isSuspect) this.#suspects--;
      if (--this.#pending === 0) this.#whenIdle?.();
    }
  }

  #replyTo(error: unknown, endpoint: string): Reply {
    if (error instanceof Refusal) return error.reply;
    if (error instanceof Unavailable) {
      this.#services.log("error", "unavailable", { endpoint, cause: error.message });
      const answer = { error: "temporarily_unavailable", error_description: "the server cannot answer now" };
      return json(503, answer, { "retry-after": String(error.retryAfter) });
    }
    // Not the message: an unforeseen one might quote its input.
    const { name, stack } = error as Error;
    const frames = stack?.split("\n").filter((line) => line.startsWith("    at "));
    this.#services.log("error", "internal_error", { endpoint, name, frames });
    return json(500, { error: "server_error" });
  }

  #allowOrigin(request: Incoming, headers: Record<string, string>): void {
    const { corsOrigins } = this.#services.settings;
    if (corsOrigins.length === 0) return;
    headers.vary = "Origin";
    const origin = request.header("origin");
    if (origin === undefined || !corsOrigins.includes(origin)) return;
    headers["access-control-allow-origin"] = origin;
    // Clients learn the time from Date.
    headers["access-control-expose-headers"] = "Date, Location, Retry-After, WWW-Authenticate";
    if (request.method !== "OPTIONS") return;
    headers["access-control-allow-methods"] = headers.allow ?? "";
    headers["access-control-allow-headers"] = "Authorization, Content-Type";
    headers["access-control-max-age"] = "600";
  }
}
