// The Authorization header for a request that something else sends, such as a WebSocket library.

import { withHttpScheme } from "../../protocol/normal-url.ts";
import { targetOf } from "../../protocol/urls.ts";
import { requireOptions, requireUri } from "../../token/arguments.ts";
import type { Transport } from "../oauth/transport.ts";
import { abortable } from "../support/timeout.ts";
import { HAND_OVER_OPTIONS, type HandOverOptions, type HandOverTarget } from "./hand-over.ts";
import { absolute } from "./redirects.ts";

/** What the block behind an `Authorization` value says. */
export interface AuthorizationOptions extends HandOverOptions {
  signal?: AbortSignal;
}

/**
 * Gives `Bearer um_…`, which is good for one request with this method and URL. The URL may be ws or wss.
 * @throws {TypeError} If an argument is wrong, or the URL is plain HTTP to another machine without `allowHttp`.
 * @throws {MacaroonError} If the block cannot be written, as when `claims` are too large or of a wrong type.
 * @throws {OAuthError} If a grant or a third party's claims are needed, and cannot be had.
 */
export type Authorize<Options = AuthorizationOptions> = (
  method: string,
  url: string | URL,
  options?: Options,
) => Promise<string>;

const OPTIONS = [...HAND_OVER_OPTIONS, "signal"] as const;

export async function authorizationFor(
  transport: Transport,
  [method, given, options = {}]: Parameters<Authorize>,
  newToken: (target: HandOverTarget) => Promise<string>,
): Promise<string> {
  if (typeof method !== "string" || !/^[a-z-]+$/i.test(method)) throw new TypeError("method must be an HTTP method");
  const url = transport.secureUrl(withHttpScheme(absolute(given)), "the URL");
  const { recipient = url.origin, signal, ...rest } = requireOptions(options, OPTIONS);
  requireUri(recipient, "recipient");
  const target = { method: method.toUpperCase(), url: targetOf(url), recipient, options: rest, signal };
  return `Bearer ${await abortable(newToken(target), signal)}`;
}
