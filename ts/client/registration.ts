import { requireOptions } from "../token/arguments.ts";
import { refuseNearMisses } from "../token/near-misses.ts";
import { type Credentials, readCredentials } from "./credentials.ts";
import type { ServerMetadata } from "./oauth/discovery.ts";
import { REMOTE_SERVER_OPTIONS, RemoteServer, type RemoteServerOptions } from "./oauth/remote-server.ts";
import { requireSuccess } from "./oauth/transport.ts";

/** How to reach the authorization server. */
export interface DiscoverOptions extends RemoteServerOptions {
  signal?: AbortSignal;
}

/** What a new client asks to be registered with (RFC 7591). Only the admin can set the first five members. */
export interface ClientMetadata {
  possessor_uri?: string;
  scope?: string;
  allow_bearer?: boolean;
  /** The most seconds for which it may defer a chain as a job. */
  max_deferral?: number;
  accept_any_origin?: boolean;
  accept_unaddressed?: boolean;
  client_name?: string;
  grant_types?: string[];
  [member: string]: unknown;
}

const METADATA = [
  ...["possessor_uri", "scope", "allow_bearer", "max_deferral", "accept_any_origin", "accept_unaddressed"],
  ...["client_name", "grant_types"],
];

/** Options of `register`. */
export interface RegisterOptions extends DiscoverOptions {
  /** Without it, the server must have open registration. */
  adminToken?: string;
  metadata?: ClientMetadata;
}

/** For a call that is made once, by a person or a script that wants to hear of a failure. */
export function serverAt(issuer: string, options: RemoteServerOptions): RemoteServer {
  const server = new RemoteServer({ ...options, failsFast: true });
  server.issuer = issuer;
  return server;
}

/** Checks the token first, because the error that `fetch` throws for a bad header would quote it. */
export function bearer(token: unknown, name: string): { authorization: string } {
  if (typeof token === "string" && /^[!-~]+$/.test(token)) return { authorization: `Bearer ${token}` };
  throw new TypeError(`${name} must be printable ASCII without spaces`);
}

/**
 * Fetches the metadata of the authorization server whose issuer URL is `issuer`.
 * @throws {OAuthError} If the server cannot be reached, or names another issuer.
 * @throws {TypeError} If the URL or an option is not valid.
 */
export async function discover(issuer: string, options: DiscoverOptions = {}): Promise<ServerMetadata> {
  requireOptions(options, [...REMOTE_SERVER_OPTIONS, "signal"]);
  return serverAt(issuer, options).metadata.get(options.signal);
}

/**
 * Registers a client, which is also a possessor with a key of its own. Store the credentials that it gives: the server
 * does not show them again.
 * @throws {OAuthError} If the server refuses or cannot be reached.
 * @throws {TypeError} If the URL or an option is not valid.
 * @example
 * ```js
 * const credentials = await register("https://as.example", { adminToken, metadata: { scope: "photos:read" } });
 * ```
 */
export async function register(issuer: string, options: RegisterOptions = {}): Promise<Credentials> {
  requireOptions(options, [...REMOTE_SERVER_OPTIONS, "signal", "adminToken", "metadata"]);
  const { adminToken, metadata = {}, signal } = options;
  refuseNearMisses(metadata, "metadata", METADATA);
  const server = serverAt(issuer, options);
  const headers = adminToken === undefined ? {} : bearer(adminToken, "adminToken");
  const { body } = requireSuccess(await server.call("registration_endpoint", { headers, json: metadata, signal }), {
    client_id: "string",
    client_secret: "string",
    possessor_uri: "string",
    possessor_key: "string",
  });
  return readCredentials({ ...(body as unknown as Credentials), issuer: (await server.metadata.get()).issuer });
}
