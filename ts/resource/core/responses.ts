import type { OAuthError } from "../../client/errors.ts";
import { withFetchedFrom } from "../../client/requests/redirects.ts";
import { asForwarded, FORWARDED, isIdempotent, writeChallenge } from "../../protocol/challenge.ts";

const REALM = "uma-macaroons";

const JSON_HEADERS = { "content-type": "application/json", "cache-control": "no-store" };

export const respond = (status: number, body: object, headers: Record<string, string> = {}): Response =>
  new Response(JSON.stringify(body), { status, headers: { ...JSON_HEADERS, ...headers } });

/** A 200 that can be given at once, though its body has yet to come. */
export function respondWhenReady(body: Promise<object>): Response {
  const stream = new ReadableStream({
    async pull(controller) {
      controller.enqueue(new TextEncoder().encode(JSON.stringify(await body)));
      controller.close();
    },
  });
  return new Response(stream, { headers: JSON_HEADERS });
}

export const refuse = (
  status: number,
  error: string,
  description: string,
  headers?: Record<string, string>,
): Response => respond(status, { error, error_description: description }, headers);

/** Why a request does not get through. Without `error`, it had no token. */
export class GuardRefusal {
  readonly error: "invalid_request" | "invalid_token" | "insufficient_scope" | undefined;
  /** What the caller is told. */
  readonly description: string;
  /** What the service's operator is told. */
  readonly reason: string;
  readonly scope: string | undefined;
  /** The hand-over has been accepted before, so a handler may have run. */
  readonly isReplay: boolean;
  readonly status: number;

  constructor(
    error: GuardRefusal["error"],
    description: string,
    details: { reason?: string; scope?: string; isReplay?: boolean; status?: number } = {},
  ) {
    this.error = error;
    this.description = description;
    this.reason = details.reason ?? description;
    this.scope = details.scope;
    this.isReplay = details.isReplay ?? false;
    this.status = details.status ?? (error === "invalid_request" ? 400 : error === "insufficient_scope" ? 403 : 401);
  }
}

/** RFC 6750, section 3, and RFC 9728, section 5.1. */
export function bearerChallenge(refusal: GuardRefusal, method: string, metadataUrl: string, routeScope?: string) {
  const { error, description, scope = routeScope, isReplay, status } = refusal;
  const challenge = writeChallenge("Bearer", {
    realm: REALM,
    error,
    error_description: error && description,
    scope,
    replayed: isReplay ? "true" : undefined,
    resource_metadata: metadataUrl,
  });
  return respond(status, error ? { error, error_description: description } : {}, {
    // A client of release 0.2 knows no other sign that a handler has run.
    "www-authenticate": isReplay && !isIdempotent(method) ? asForwarded(challenge) : challenge,
  });
}

export const umaChallenge = (issuer: string, ticket: string): Response =>
  respond(401, {}, { "www-authenticate": writeChallenge("UMA", { realm: REALM, as_uri: issuer, ticket }) });

/** A copy whose headers can be changed. Under @hono/node-server before 2.1, a plain copy shares the immutable ones. */
export const copyOf = ({ body, status, statusText, headers }: Response): Response =>
  new Response(body, { status, statusText, headers: new Headers(headers) });

/** The next service's answer, with its challenge marked, since the handler may pass it on to its own caller. */
export function withForwardedChallenge(response: Response): Response {
  const { status, headers } = response;
  const challenge = status === 401 || status === 403 ? headers.get("www-authenticate") : null;
  if (challenge === null) return response;
  const copy = copyOf(response);
  // The metadata's URL holds that of this service's own call, which is none of its caller's business.
  copy.headers.set("www-authenticate", asForwarded(challenge.replace(/resource_metadata\s*=\s*"[^"]*"/gi, FORWARDED)));
  return withFetchedFrom(copy, response);
}

export const unavailable = ({ retryAfter = 1 }: Pick<OAuthError, "retryAfter">): Response =>
  refuse(503, "temporarily_unavailable", "the authorization server cannot be asked", {
    "retry-after": String(retryAfter),
  });
