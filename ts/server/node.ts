import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { Connections } from "./http/connections.ts";
import { type Handler, listenerOf } from "./http/node-listener.ts";
import { type AuthorizationServer, closeStores, createAuthorizationServer } from "./server.ts";
import type { ServerOptions } from "./settings.ts";
import { SettingError } from "./support/errors.ts";

/** The server's settings, and where it listens. */
export interface ServeOptions extends Omit<ServerOptions, "issuer"> {
  /** Default: `http://127.0.0.1:<port>`. It never comes from a request. */
  issuer?: string;
  /** Default 8400; 0 takes any free one. */
  port?: number;
  /** Default 127.0.0.1. */
  host?: string;
}

/** A server that is listening. */
export interface RunningServer {
  readonly issuer: string;
  readonly port: number;
  /** The origin at which this machine reaches it. */
  readonly address: string;
  /** @internal */
  readonly deploymentId: string;
  /** Stops listening, answers the requests in progress, and closes the stores. */
  close(): Promise<void>;
}

const LIMITS = {
  headersTimeout: 5000,
  requestTimeout: 10_000,
  connectionsCheckingInterval: 1000,
  // Longer than a load balancer's usual minute, so that it is never the one to find a connection closed.
  keepAliveTimeout: 65_000,
};
const MAX_CONNECTIONS = 10_000;
const IDLE_GRACE_MS = 100;

async function listen(http: Server, port: number, host: string): Promise<void> {
  if (!Number.isInteger(port) || port < 0 || port > 65_535) throw new SettingError("port must be from 0 to 65535");
  // Node takes an empty host for every interface.
  if (typeof host !== "string" || host === "") throw new SettingError("host must be an address or a name");
  try {
    await once(http.listen({ port, host, backlog: 4096 }), "listening");
  } catch (error) {
    const { code = "" } = error as NodeJS.ErrnoException;
    const causes: Record<string, string> = {
      EADDRINUSE: "the port is already in use; choose another",
      EACCES: "the port needs privileges that this process lacks",
      EADDRNOTAVAIL: "the host is not an address of this machine",
    };
    throw new SettingError(`cannot listen on ${host} port ${port}: ${causes[code] ?? code}`);
  }
}

async function shutDown(connections: Connections, server: AuthorizationServer): Promise<void> {
  // Answers now say "Connection: close"; busy connections get a moment to see that before idle ones are cut.
  await new Promise((resolve) => setTimeout(resolve, IDLE_GRACE_MS));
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
export async function serve({ port = 8400, host = "127.0.0.1", ...options }: ServeOptions): Promise<RunningServer> {
  const http = createServer(LIMITS);
  http.maxConnections = MAX_CONNECTIONS;
  const connections = new Connections(http);
  let closing: Promise<void> | undefined;
  try {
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
      isClosing: () => !!closing,
      clock: options.clock ?? Date.now,
    } satisfies Handler;
    http.on("request", listenerOf(handler));
    const server = await starting;
    handle = server.handle;
    const { issuer, deploymentId } = server;
    return {
      issuer,
      deploymentId,
      port: bound,
      address: origin,
      close: () => (closing ??= shutDown(connections, server)),
    };
  } catch (error) {
    http.close().closeAllConnections();
    await closeStores(options);
    throw error;
  }
}
