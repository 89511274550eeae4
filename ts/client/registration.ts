import { requireOptions } from "../token/arguments.ts";
import { type Credentials, readCredentials } from "./credentials.ts";
import type { ServerMetadata } from "./discovery.ts";
import { REMOTE_SERVER_OPTIONS, RemoteServer, type RemoteServerOptions } from "./server.ts";
import { requireSuccess } from "./transport.ts";

export interface DiscoverOptions extends RemoteServerOptions {
  signal?: AbortSignal;
}

/** RFC 7591. The first five need the admin token. */
export interface ClientMetadata {
  possessor_uri?: string;
  scope?: string;
  allow_bearer?: boolean;
  accept_any_origin?: boolean;
  accept_unaddressed?: boolean;
  client_name?: string;
  grant_types?: string[];
  [member: string]: unknown;
}

export interface RegisterOptions extends DiscoverOptions {
  /** Without it, the server must have open registration. */
  adminToken?: string;
  metadata?: ClientMetadata;
}

/** Fetch would quote a header that it cannot send. */
export function bearer(token: unknown, name: string): { authorization: string } {
  if (typeof token === "string" && /^[!-~]+$/.test(token)) return { authorization: `Bearer ${token}` };
  throw new TypeError(`${name} must be printable ASCII without spaces`);
}

export async function discover(issuer: string, options: DiscoverOptions = {}): Promise<ServerMetadata> {
  requireOptions(options, [...REMOTE_SERVER_OPTIONS, "signal"]);
  return new RemoteServer(issuer, options).metadata.get(options.signal);
}

/** Makes the caller a possessor, with a key of its own. The server never shows the result again. */
export async function register(issuer: string, options: RegisterOptions = {}): Promise<Credentials> {
  const {
    adminToken,
    metadata = {},
    signal,
  } = requireOptions(options, [...REMOTE_SERVER_OPTIONS, "signal", "adminToken", "metadata"]);
  const server = new RemoteServer(issuer, options);
  const headers = adminToken === undefined ? {} : bearer(adminToken, "adminToken");
  const { body } = requireSuccess(await server.call("registration_endpoint", { headers, json: metadata, signal }), {
    client_id: "string",
    client_secret: "string",
    possessor_uri: "string",
    possessor_key: "string",
  });
  return readCredentials({ ...(body as unknown as Credentials), issuer: (await server.metadata.get()).issuer });
}
