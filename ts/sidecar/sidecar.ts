// A guard and a client behind HTTP, for a service in another language.
import type { IncomingMessage, ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { newSession, ownGrant } from "../client/grants/session.ts";
import { GuardCore, type GuardOptions } from "../resource/core/guard-core.ts";
import { refuse, respond } from "../resource/core/responses.ts";
import { Connections } from "../server/http/connections.ts";
import { DEFAULT_DRAIN_SECONDS, Draining } from "../server/http/draining.ts";
import { createLimitedServer, listen } from "../server/http/listening.ts";
import { Unavailable } from "../server/support/errors.ts";
import type { Log } from "../server/support/log.ts";
import { check, viewOf } from "./check.ts";
import { extendCall } from "./extend.ts";
import { identityHeadersOf } from "./identity-headers.ts";
import { isRefusedJob, jobCalls } from "./jobs.ts";
import { createVerdictMetrics } from "./metrics.ts";
import { FORWARDED, INGRESS_NGINX } from "./naming.ts";
import { PREFLIGHT_PATH, preflight } from "./preflight.ts";
import { createReadinessCheck } from "./readiness.ts";
import { answerService } from "./service-calls.ts";

export interface SidecarOptions
  extends Pick<
    GuardOptions,
    | "credentials"
    | "allowBearer"
    | "allowProviderTokens"
    | "allowPrograms"
    | "allowHttp"
    | "serverUrl"
    | "corsOrigins"
    | "decodedQuery"
  > {
  port: number;
  host: string;
  publicUrl: string;
  /** What `/extend` and the calls about jobs ask for. Without it, those are off. */
  secret: string | undefined;
  /** The gateway names a request as ingress-nginx does. */
  ingressNginx?: boolean;
  /** In seconds. */
  drain: number | undefined;
  log: Log;
}

export interface RunningSidecar {
  port: number;
  /** Calls the `credentials` function, and gives why that failed. */
  rereadCredentials(): Promise<Error | undefined>;
  drain(): Promise<void>;
  /** Stops listening, and answers the requests in progress. */
  close(): Promise<void>;
}

/** A gateway sends all of the request's headers, and the token alone can be longer than Node's default allows. */
const MAX_HEADER_BYTES = 128 * 1024;

/** A request is let through by the headers for its service alone, since building a Response takes time. */
type Answer = Response | { identity: Record<string, string> };

function routerOf(
  guard: GuardCore,
  { secret, ingressNginx }: Pick<SidecarOptions, "secret" | "ingressNginx">,
  draining: Draining,
  answerMetrics: () => Response,
): (message: IncomingMessage) => Promise<Answer> {
  const { oauth, tokens } = guard;
  const extend = extendCall(newSession({ oauth, mayCall: {}, grant: ownGrant(oauth) }), tokens);
  const jobs = jobCalls(guard);
  const naming = ingressNginx ? INGRESS_NGINX : FORWARDED;
  const checkReadiness = createReadinessCheck(oauth);
  const readiness = (): Promise<Response> =>
    draining.check(checkReadiness).then(
      () => respond(200, { status: "ok" }),
      (error) =>
        error instanceof Unavailable
          ? refuse(503, "temporarily_unavailable", error.message)
          : guard.answerOutage(error),
    );

  /** A gateway gives these responses to the caller. To an allowed request, the service answers with its own headers. */
  function forPages(message: IncomingMessage, answer: Response): Response {
    guard.cors.addTo(answer.headers, message.headers.origin);
    return answer;
  }

  return async (message) => {
    const { method = "", url = "" } = message;
    // Caddy adds the query of the request that it asks about.
    const [path] = url.split("?", 1);
    if (/^\/check($|[/;])/.test(path)) {
      const { access, refusal } = await check(guard, naming, message, path.slice("/check".length));
      return access
        ? { identity: identityHeadersOf(access, message.headers["content-type"]) }
        : forPages(message, refusal);
    }
    if (path === PREFLIGHT_PATH) return forPages(message, preflight(guard, message));
    if (path === "/extend") return answerService(extend, secret, message).catch(guard.answerOutage);
    if (Object.hasOwn(jobs, path)) {
      return answerService(jobs[path], secret, message).catch((error) =>
        isRefusedJob(error) ? refuse(400, error.code, error.message) : guard.answerOutage(error),
      );
    }
    if (path === "/healthz") return respond(200, { status: "ok" });
    if (path === "/readyz") return readiness();
    if (path === "/metrics") return answerMetrics();
    // Only a GET is passed on, since a preflight's 204 would let a request through a gateway that calls the wrong path.
    const metadata = ["GET", "HEAD"].includes(method) && guard.answerPublic(viewOf(message, method, url));
    if (metadata) return forPages(message, await metadata);
    return refuse(
      404,
      "not_found",
      "the sidecar has /check, /check/<scopes>, /preflight, /extend, /defer, /resume and /finish",
    );
  };
}

async function send(response: ServerResponse, answer: Answer): Promise<void> {
  if ("identity" in answer) {
    response.writeHead(200, { ...answer.identity, "cache-control": "no-store", "content-length": 0 }).end();
    return;
  }
  const body = Buffer.from(await answer.arrayBuffer());
  answer.headers.forEach((value, name) => void response.setHeader(name, value));
  response.writeHead(answer.status, answer.status === 204 ? {} : { "content-length": body.length }).end(body);
}

/** Resolves once it listens. It does not need the authorization server to start. */
export async function startSidecar({
  port,
  host,
  secret,
  ingressNginx,
  drain,
  log,
  ...options
}: SidecarOptions): Promise<RunningSidecar> {
  const metrics = createVerdictMetrics();
  const guard = new GuardCore({
    ...options,
    onVerdict: metrics.count,
    onError: ({ message }) => log("error", "unavailable", { cause: message }),
    onRefusal: (report) => report.status !== 503 && log("warn", "request_refused", { ...report }),
  });
  // What is wrong with the first credentials stops the start.
  await guard.oauth.identity.load().catch((error) => Promise.reject(error.cause));
  const draining = new Draining(drain ?? DEFAULT_DRAIN_SECONDS);
  const route = routerOf(guard, { secret, ingressNginx }, draining, metrics.answer);
  const http = createLimitedServer({ maxHeaderSize: MAX_HEADER_BYTES });
  // Node would drop the headers beyond this count unseen, and a forged identity header might be among them.
  http.maxHeadersCount = 0;
  const connections = new Connections(http);
  let closing: Promise<void> | undefined;
  http.on("request", async (message, response) => {
    const answer = await route(message).catch(({ name, stack }: Error) => {
      // The message is left out, since an unforeseen one might quote its input.
      const frames = stack?.split("\n").filter((it) => it.startsWith("    at "));
      if (!message.readableAborted) log("error", "internal_error", { name, frames });
      return respond(500, { error: "server_error" });
    });
    if (closing || draining.hasBegun) response.setHeader("connection", "close");
    await send(response, answer);
  });
  await listen(http, port, host);
  return {
    port: (http.address() as AddressInfo).port,
    rereadCredentials: () => guard.oauth.identity.reread(),
    drain: draining.begin,
    close: () => (closing ??= connections.close()),
  };
}
