// Fetching an authorization server's metadata (RFC 8414).

import { wellKnown, withoutFinalSlash } from "../../protocol/urls.ts";
import { OAuthError } from "../errors.ts";
import { forLog } from "../support/log-text.ts";
import { isTimeout, type JsonResponse, requireSuccess } from "./transport.ts";

/** What an authorization server publishes about itself, such as the URLs of its endpoints (RFC 8414). */
export interface ServerMetadata {
  issuer: string;
  token_endpoint: string;
  registration_endpoint: string;
  introspection_endpoint: string;
  revocation_endpoint: string;
  [member: string]: unknown;
}

const DOCUMENT = "oauth-authorization-server";

/** The metadata of the server that is reached at `base`. If `issuer` is given, the server must name that one. */
export async function fetchMetadata(
  get: (url: URL) => Promise<JsonResponse>,
  base: string,
  issuer: string | undefined,
): Promise<ServerMetadata> {
  async function from(url: URL): Promise<ServerMetadata> {
    const metadata = requireSuccess(await get(url), { issuer: "string" }).body as ServerMetadata;
    if (issuer === undefined || withoutFinalSlash(metadata.issuer) === withoutFinalSlash(issuer)) return metadata;
    throw new OAuthError(
      "invalid_response",
      `the server at ${base} names another issuer, ${forLog(metadata.issuer)}, and not ${issuer}; ` +
        "to reach a server at another address than its issuer, give that address as serverUrl",
    );
  }

  // The standard place lies outside the issuer's path, so a proxy may give it to another application, or to none.
  const places = [wellKnown(base, DOCUMENT), new URL(`${withoutFinalSlash(base)}/.well-known/${DOCUMENT}`)];
  // Without an issuer to compare, that application's document could not be told from the right one.
  const [first, second] = issuer === undefined ? places.reverse() : places;
  try {
    return await from(first);
  } catch (failure) {
    if (first.href === second.href || isTimeout(failure)) throw failure;
    return from(second).catch((later) => Promise.reject(later.status === 404 ? failure : later));
  }
}
