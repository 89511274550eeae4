// What every request goes through: routing, limits, CORS and metrics.
import { EXPIRY_HEADER } from "../../protocol/names.ts";
import { withoutFinalSlash } from "../../protocol/urls.ts";
import { Unavailable } from "../support/errors.ts";
import type { Log } from "../support/log.ts";
import type { Metrics } from "../support/metrics.ts";
import { Refusal, requireFound } from "../support/refusal.ts";
import { type Endpoint, empty, type HttpRequest, type Reply } from "./call.ts";
import { type Holder, Places, type Rooms, Seat } from "./places.ts";
import type { RateLimit } from "./rate-limit.ts";

export interface Route<EndpointName extends string = string> {
  /** For metrics and logs. */
  name: string;
  /** Whole paths. One may end in `:id`, or in `:id/word`. */
  paths: string[];
  methods: Partial<Record<"GET" | "POST" | "PUT" | "DELETE", EndpointName>>;
  bodyLimit?: number;
  /** Its requests begin with a place of their address. Others take one when they authenticate, or need none. */
  isSharedByAddress?: true;
}

interface PipelineOptions {
  routes: Route[];
  endpoints: Record<string, Endpoint>;
  /** The answer to whatever an endpoint, or the pipeline itself, has thrown. */
  replyTo(error: unknown, request: HttpRequest, route: string): Reply;
  /** Counts failed authentications. */
  failures: RateLimit;
  log: Log;
  maxPending: number;
  corsOrigins: string[];
  metrics: Metrics;
}

/** The largest token, with room for the other parameters. */
export const BODY_LIMIT = 128 * 1024;

export class Pipeline {
  readonly #options: PipelineOptions;
  readonly #routes = new Map<string, Route>();
  readonly #rooms: Rooms;
  readonly #pending = new Set<Seat>();
  #whenIdle: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: PipelineOptions) {
    this.#options = options;
    const report = (holder: string): void => options.log.seldom(holder, "over_share", { holder });
    const newRoom = (): Places => new Places(options.maxPending, report);
    this.#rooms = { clients: newRoom(), addresses: newRoom(), waiting: newRoom() };
    for (const route of options.routes) for (const path of route.paths) this.#routes.set(path, route);
    options.metrics.observe("pending_requests", "Requests in progress, with each token of a batch as one.", () =>
      [...this.#pending].reduce((sum, { count }) => sum + Math.max(count, 1), 0),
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
  close(): Promise<void> {
    this.#closing ??= new Promise((resolve) => {
      if (this.#pending.size === 0) resolve();
      else this.#whenIdle = resolve;
    });
    return this.#closing;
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
    const { endpoints, metrics } = this.#options;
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
    if (this.#closing) throw new Unavailable("the server is shutting down");
    const began = performance.now();
    // A request takes a place only once its body is here, so that slow senders cannot take them up.
    const seat = new Seat(this.#rooms, () => this.#senderOf(request));
    this.#pending.add(seat);
    let failure: unknown;
    try {
      if (route.isSharedByAddress) await seat.takeTurn();
      return await endpoints[endpoint]({ request, body, id, seat });
    } catch (error) {
      failure = error;
      throw error;
    } finally {
      metrics.time((performance.now() - began) / 1000);
      seat.leave(failure);
      this.#pending.delete(seat);
      if (this.#pending.size === 0) this.#whenIdle?.();
    }
  }

  /** A guessed client id waits for a slowed-down lookup, so senders who keep failing get only a quarter of the places. */
  #senderOf(request: HttpRequest): Holder {
    const { failures, maxPending } = this.#options;
    return failures.isOver(request)
      ? { name: "addresses over the rate limit", most: Math.ceil(maxPending / 4) }
      : { name: `address ${failures.senderOf(request)}` };
  }

  #allowOrigin(request: HttpRequest, headers: Record<string, string>): void {
    const { corsOrigins } = this.#options;
    if (corsOrigins.length === 0) return;
    headers.vary = "Origin";
    const origin = request.header("origin");
    if (origin === undefined || !corsOrigins.includes(origin)) return;
    headers["access-control-allow-origin"] = origin;
    // Clients learn the time from Date.
    headers["access-control-expose-headers"] = `Date, Location, Retry-After, WWW-Authenticate, ${EXPIRY_HEADER}`;
    if (request.method !== "OPTIONS") return;
    headers["access-control-allow-methods"] = headers.allow ?? "";
    headers["access-control-allow-headers"] = "Authorization, Content-Type";
    headers["access-control-max-age"] = "600";
  }
}
