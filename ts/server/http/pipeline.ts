// What every request goes through: routing, limits, CORS and metrics.
import { withoutFinalSlash } from "../../protocol/urls.ts";
import { Unavailable } from "../support/errors.ts";
import type { Metrics } from "../support/metrics.ts";
import { Refusal, requireFound } from "../support/refusal.ts";
import { type Endpoint, empty, type HttpRequest, type Reply } from "./call.ts";

export interface Route<EndpointName extends string = string> {
  /** For metrics and logs. */
  name: string;
  /** Whole paths. One may end in `:id`, or in `:id/word`. */
  paths: string[];
  methods: Partial<Record<"GET" | "POST" | "PUT" | "DELETE", EndpointName>>;
  bodyLimit?: number;
  /** Answers even when the server is overloaded. */
  bypassesLoadShedding?: true;
}

interface PipelineOptions {
  routes: Route[];
  endpoints: Record<string, Endpoint>;
  /** The answer to whatever an endpoint, or the pipeline itself, has thrown. */
  replyTo(error: unknown, request: HttpRequest, route: string): Reply;
  /** Whether the sender keeps failing to authenticate. */
  isSuspect(request: HttpRequest): boolean;
  maxPending: number;
  corsOrigins: string[];
  metrics: Metrics;
}

/** The largest token, with room for the other parameters. */
export const BODY_LIMIT = 128 * 1024;

export class Pipeline {
  readonly #options: PipelineOptions;
  readonly #routes = new Map<string, Route>();
  #pending = 0;
  #suspects = 0;
  #whenIdle: (() => void) | undefined;
  #draining: Promise<void> | undefined;

  constructor(options: PipelineOptions) {
    this.#options = options;
    for (const route of options.routes) for (const path of route.paths) this.#routes.set(path, route);
    options.metrics.observe(
      "pending_requests",
      "Requests in progress, with each token of a batch as one.",
      () => this.#pending,
    );
  }

  /** Never rejects. */
  async handle(request: HttpRequest): Promise<Reply> {
    const { route, id } = this.#find(withoutFinalSlash(request.path));
    const name = route?.name ?? "none";
    let reply: Reply;
    try {
      reply = await this.#answer(request, requireFound(route, "endpoint"), id);
    } catch (error) {
      reply = this.#options.replyTo(error, request, name);
    }
    const { headers } = reply;
    headers["cache-control"] = "no-store";
    headers["x-content-type-options"] = "nosniff";
    this.#allowOrigin(request, headers);
    this.#options.metrics.count("http_requests_total", `endpoint="${name}",status="${reply.status}"`);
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

  async #answer(request: HttpRequest, route: Route, id: string): Promise<Reply> {
    const { endpoints, maxPending, metrics } = this.#options;
    const method = request.method === "HEAD" ? "GET" : request.method;
    const endpoint = Object.hasOwn(route.methods, method) ? route.methods[method as "GET"] : undefined;
    if (!endpoint) {
      const allow = Object.keys(route.methods).join(", ");
      if (method === "OPTIONS") return { ...empty(), headers: { allow } };
      throw new Refusal("unsupported_method_type", `this endpoint takes ${allow}`, { headers: { allow } });
    }
    const limit = route.bodyLimit ?? BODY_LIMIT;
    const body = await request.readBody(limit);
    if (!body) throw new Refusal("body_too_large", `the body is larger than ${limit} bytes`);
    if (this.#draining) throw new Unavailable("the server is shutting down");
    // A request counts as pending only once its body is here, so that slow senders cannot take up the places.
    if (this.#pending >= maxPending && !route.bypassesLoadShedding)
      throw new Unavailable("too many requests are pending");
    // A guessed client id waits for a slowed-down lookup, so senders who keep failing get only a quarter of the places.
    const isSuspect = !route.bypassesLoadShedding && this.#options.isSuspect(request);
    if (isSuspect && this.#suspects >= maxPending / 4) throw new Unavailable("too many suspect requests are pending");
    const began = performance.now();
    let places = 0;
    const takePlaces = (count: number): number => {
      const room = Math.min(maxPending - this.#pending, isSuspect ? Math.ceil(maxPending / 4) - this.#suspects : count);
      // The first place has been checked for above.
      const added = Math.max(Math.min(count - places, room), places === 0 ? 1 : 0);
      places += added;
      this.#pending += added;
      if (isSuspect) this.#suspects += added;
      return places;
    };
    takePlaces(1);
    try {
      return await endpoints[endpoint]({ request, body, id, takePlaces });
    } finally {
      metrics.time((performance.now() - began) / 1000);
      if (isSuspect) this.#suspects -= places;
      this.#pending -= places;
      if (this.#pending === 0) this.#whenIdle?.();
    }
  }

  #allowOrigin(request: HttpRequest, headers: Record<string, string>): void {
    const { corsOrigins } = this.#options;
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
