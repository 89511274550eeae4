// A node:http server that slow or many callers cannot tie up.
import { once } from "node:events";
import { createServer, type Server, type ServerOptions } from "node:http";
import { wrongOption } from "../../protocol/option-errors.ts";
import { SettingError } from "../support/errors.ts";

const asSetting = (message: string): Error => new SettingError(message);

const MAX_CONNECTIONS = 10_000;

/** A caller has `seconds` to send a request, and half of that for its headers. */
export function createLimitedServer({ seconds = 10, ...options }: ServerOptions & { seconds?: number }): Server {
  if (!Number.isInteger(seconds) || seconds < 1 || seconds > 300)
    throw wrongOption("requestTimeout", "must be a whole number from 1 to 300", asSetting);
  const http = createServer({
    headersTimeout: 500 * seconds,
    requestTimeout: 1000 * seconds,
    connectionsCheckingInterval: 100 * seconds,
    // Longer than a load balancer's usual minute, so that it is never the one to find a connection closed.
    keepAliveTimeout: 65_000,
    ...options,
  });
  http.maxConnections = MAX_CONNECTIONS;
  return http;
}

export async function listen(http: Server, port: number, host: string): Promise<void> {
  if (!Number.isInteger(port) || port < 0 || port > 65_535)
    throw wrongOption("port", "must be from 0 to 65535", asSetting);
  // Node takes an empty host for every interface.
  if (typeof host !== "string" || host === "") throw wrongOption("host", "must be an address or a name", asSetting);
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
