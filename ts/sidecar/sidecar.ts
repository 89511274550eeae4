// A guard and a client behind HTTP, for a service in another language.
import type { IncomingMessage, ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { Client } from "../client/client.ts";
import { GuardCore, type GuardOptions } from "../resource/core/guard-core.ts";
import { refuse, respond } from "../resource/core/responses.ts";
import { Connections } from "../server/http/connections.ts";
import { createLimitedServer, listen } from "../server/http/listening.ts";
import type { Log } from "../server/support/log.ts";
import { check, viewOf } from "./check.ts";
import { extend } from "./extend.ts";
import { identityHeadersOf } from "./identity-headers.ts";
import { PREFLIGHT_PATH, preflight } from "./preflight.ts";

export interface SidecarOptions
  extends Pick<
    GuardOptions,
    "credentials" | "allowBearer" | "allowProviderTokens" | "allowHttp" | "serverUrl" | "corsOrigins"
  > {
  port: number;
  host: string;
  publicUrl: string;
  /** What `/extend` asks for. Without it, that is off. */
  secret: string | undefined;
  log: Log;
}

export interface RunningSidecar {
  port: number;
  /** Stops listening, and answers the requests in progress. */
  close(): Promise<void>;
}

/** A gateway sends all of the request's headers, and the token alone can be longer than Node's default allows. */
const MAX_HEADER_BYTES = 128 * 1024;

/** A request is let through by the headers for its service alone, since building a Response takes time. */
type Answer = Response | { identity: Record<string, string> };

function routerOf(options: Omit<SidecarOptions, "port" | "host">): (message: IncomingMessage) => Promise<Answer> {
  const { publicUrl, allowBearer, allowProviderTokens, corsOrigins, secret, log, ...reach } = options;
  const onError = ({ message }: Error): void => log("error", "unavailable", { cause: message });
  const guard = new GuardCore({
    ...{ ...reach, publicUrl, allowBearer, allowProviderTokens, corsOrigins, onError },
    onRefusal: (report) => report.status !== 503 && log("warn", "request_refused", { ...report }),
  });
  const extender = { secret, client: new Client(reach), tokens: guard.tokens };

  /** A gateway gives these responses to the caller. To an allowed request, the service answers with its own headers. */
  function forPages(message: IncomingMessage, answer: Response): Response {
    guard.cors.addTo(answer.headers, message.headers.origin);
    return answer;
  }

  return async (message) => {
    const { method = "", url = "" } = message;
    // Caddy adds the query of the request that it asks about.
    const [path] = url.split("?", 1);
    if (path === "/check" || path.startsWith("/check/")) {
      const { access, refusal } = await check(guard, message, path.slice("/check".length));
      return access ? { identity: identityHeadersOf(access) } : forPages(message, refusal);
    }
    if (path === PREFLIGHT_PATH) return forPages(message, preflight(guard, message));
    if (path === "/extend") return extend(extender, message).catch(guard.answerOutage);
    if (path === "/healthz") return respond(200, { status: "ok" });
    // Only a GET is passed on, since a preflight's 204 would let a request through a gateway that calls the wrong path.
    const metadata = ["GET", "HEAD"].includes(method) && guard.answerPublic(viewOf(message, method, url));
    if (metadata) return forPages(message, metadata);
    return refuse(404, "not_found", "the sidecar has /check, /check/<scopes>, /preflight and /extend");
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
export async function startSidecar({ port, host, ...options }: SidecarOptions): Promise<RunningSidecar> {
  const route = routerOf(options);
  const http = createLimitedServer({ maxHeaderSize: MAX_HEADER_BYTES });
  // Node would drop the headers beyond this count unseen, and a forged identity header might be among them.
  http.maxHeadersCount = 0;
  const connections = new Connections(http);
  let closing: Promise<void> | undefined;
  http.on("request", async (message, response) => {
    const answer = await route(message).catch(({ name, stack }: Error) => {
      // The message is left out, since an unforeseen one might quote its input.
      const frames = stack?.split("\n").filter((it) => it.startsWith("    at "));
      if (!message.readableAborted) options.log("error", "internal_error", { name, frames });
      return respond(500, { error: "server_error" });
    });
    if (closing) response.setHeader("connection", "close");
    await send(response, answer);
  });
  await listen(http, port, host);
  return { port: (http.address() as AddressInfo).port, close: () => (closing ??= connections.close()) };
}
