import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { Connections } from "./http/connections.ts";
import { createLimitedServer, listen } from "./http/listening.ts";
import { type Handler, listenerOf } from "./http/node-listener.ts";
import { type AuthorizationServer, closeStores, createAuthorizationServer } from "./server.ts";
import type { ServerOptions } from "./settings.ts";

/** The server's settings, and where it listens. */
export interface ServeOptions extends Omit<ServerOptions, "issuer"> {
  /** Default: `http://127.0.0.1:<port>`. It never comes from a request. */
  issuer?: string;
  /** Default 8400; 0 takes any free one. */
  port?: number;
  /** Default 127.0.0.1. */
  host?: string;
  /** Seconds that a caller has to send a request. Default 10. */
  requestTimeout?: number;
}

/** A server that is listening. */
export interface RunningServer {
  readonly issuer: string;
  readonly port: number;
  /** The origin at which this machine reaches it. */
  readonly address: string;
  /** @internal */
  readonly deploymentId: string;
  /** Fails `/readyz`, and resolves once a balancer has had time to notice. Call it before `close`. */
  drain(): Promise<void>;
  /** Stops listening, answers the requests in progress, and closes the stores. */
  close(): Promise<void>;
}

async function shutDown(connections: Connections, server: AuthorizationServer): Promise<void> {
  await connections.close();
  await server.close();
}

/**
 * Runs the authorization server on node:http, and resolves once it answers.
 * @throws {SettingError} If it cannot listen, an option is wrong, or the store cannot be used. The stores are then
 * closed.
 * @example
 * ```js
 * const server = await serve({ port: 8400, store: await openSqlite("uma-macaroons.db"), masterKey, adminToken });
 * await server.close();
 * ```
 */
export async function serve({
  port = 8400,
  host = "127.0.0.1",
  requestTimeout,
  ...options
}: ServeOptions): Promise<RunningServer> {
  let http: Server | undefined;
  let closing: Promise<void> | undefined;
  let draining: Promise<void> | undefined;
  try {
    http = createLimitedServer({ seconds: requestTimeout });
    const connections = new Connections(http);
    // First, so that a second start on a taken port leaves the store as it is.
    await listen(http, port, host);
    const { port: bound, address } = http.address() as AddressInfo;
    const local = ["0.0.0.0", "::"].includes(address) ? "127.0.0.1" : address.includes(":") ? `[${address}]` : address;
    const { origin } = new URL(`http://${local.replace(/%.*\]/, "]")}:${bound}`);
    const starting = createAuthorizationServer({ ...options, issuer: options.issuer ?? origin });
    let handle: AuthorizationServer["handle"] = (request) =>
      starting.then(
        (started) => started.handle(request),
        () => ({ status: 503, headers: {} }),
      );
    const handler = {
      handle: (request) => handle(request),
      isClosing: () => !!(draining ?? closing),
      clock: options.clock ?? Date.now,
    } satisfies Handler;
    http.on("request", listenerOf(handler));
    const server = await starting;
    handle = server.handle;
    handler.clock = server.clock;
    const { issuer, deploymentId } = server;
    return {
      issuer,
      deploymentId,
      port: bound,
      address: origin,
      drain: () => (draining ??= server.drain()),
      close: () => (closing ??= shutDown(connections, server)),
    };
  } catch (error) {
    http?.close().closeAllConnections();
    await closeStores(options);
    throw error;
  }
}
