import { readBody } from "../protocol/body.ts";
import { errorReplies } from "./endpoints/refusals.ts";
import { errorPages } from "./endpoints/visiting.ts";
import type { HttpRequest, Reply } from "./http/call.ts";
import { Draining } from "./http/draining.ts";
import { Pipeline } from "./http/pipeline.ts";
import { RateLimit } from "./http/rate-limit.ts";
import type { GrantIssuer } from "./operations/grants/issuer.ts";
import { routesOf } from "./routes.ts";
import { readSettings, type ServerOptions, type Settings } from "./settings.ts";
import { SettingError, Unavailable } from "./support/errors.ts";
import { createLog } from "./support/log.ts";
import { Metrics, SERVER_COUNTERS, SERVER_DURATIONS } from "./support/metrics.ts";
import { invalidRequest } from "./support/refusal.ts";
import { wire } from "./wiring.ts";

/** An authorization server that is not tied to a port. Give it the requests that your own HTTP server receives. */
export interface AuthorizationServer {
  readonly issuer: string;
  /** @internal */
  readonly deploymentId: string;
  /** @internal */
  readonly clock: () => number;
  /** Answers a request, and never rejects. Without the peer's `address`, all senders share one rate limit. */
  fetch(request: Request, connection?: { address?: string }): Promise<Response>;
  /** @internal */
  handle(request: HttpRequest): Promise<Reply>;
  /** Fails `/readyz`, and resolves once a balancer has had time to notice. Call it before `close`. */
  drain(): Promise<void>;
  /** Answers the requests in progress, then closes the stores. */
  close(): Promise<void>;
}

function httpRequestOf(request: Request, address: unknown): HttpRequest {
  const { pathname, search } = new URL(request.url);
  return {
    method: request.method,
    path: pathname,
    query: search.slice(1),
    address: typeof address === "string" ? address : "",
    header: (name) => request.headers.get(name) ?? undefined,
    readBody: (limit) => readBody(request, limit).catch(() => Promise.reject(invalidRequest("the body broke off"))),
  };
}

export const closeStores = async (options: Partial<ServerOptions> | undefined): Promise<void> =>
  void (await Promise.all([options?.store?.close?.(), options?.spent?.close?.()]));

/** The server, and beside it the writer of its grants, which only `uma-macaroons/testing` keeps. */
export async function start(settings: Settings): Promise<{ server: AuthorizationServer; grants: GrantIssuer }> {
  const { issuer, store, clock, maxPending, corsOrigins } = settings;
  const [log, metrics] = [createLog(settings.log, clock), new Metrics(SERVER_COUNTERS, SERVER_DURATIONS)];
  metrics.observe("store_statements_total", "SQL statements run.", () => store.statements);
  const draining = new Draining(settings.drain);
  const { endpoints, grants, deploymentId, stopJobs, leave } = await wire(settings, draining, metrics, log);
  const failures = new RateLimit(settings, "failed authentications");
  const replyTo = errorReplies(failures, log);
  const withErrorPage = errorPages(issuer);
  const pipeline = new Pipeline({
    ...{ routes: routesOf(issuer), endpoints, maxPending, corsOrigins, metrics, failures, log },
    replyTo: (error, request, route) => withErrorPage(replyTo(error, request, route), request),
  });
  let closing: Promise<void> | undefined;
  const server: AuthorizationServer = {
    issuer,
    deploymentId,
    clock,
    handle: (request) => pipeline.handle(request),
    async fetch(request, connection) {
      const { status, headers, body } = await pipeline.handle(httpRequestOf(request, connection?.address));
      const date = new Date(clock()).toUTCString();
      return new Response(request.method === "HEAD" ? null : body, { status, headers: { ...headers, date } });
    },
    drain: draining.begin,
    close: () =>
      (closing ??= Promise.all([pipeline.close(), stopJobs()])
        .then(leave)
        .finally(() => closeStores(settings))),
  };
  return { server, grants };
}

/**
 * Starts the authorization server as a function from Request to Response.
 * @throws {SettingError} If an option is wrong, the store cannot be used, or the master key is not the store's. The
 * stores are then closed.
 * @example
 * ```js
 * const store = await openSqlite("uma-macaroons.db");
 * const server = await createAuthorizationServer({ issuer: "https://as.example", store, masterKey, adminToken });
 * const response = await server.fetch(request, { address });
 * ```
 */
export async function createAuthorizationServer(options: ServerOptions): Promise<AuthorizationServer> {
  try {
    return (await start(readSettings(options))).server;
  } catch (error) {
    await closeStores(options);
    throw error instanceof Unavailable ? new SettingError(`the store cannot be used: ${error.message}`) : error;
  }
}
