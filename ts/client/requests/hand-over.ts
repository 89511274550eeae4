// The block that goes with one request.
import { optionalSeconds, requireUri } from "../../token/arguments.ts";
import type { Draft } from "../../token/draft.ts";
import { refuseNearMisses } from "../../token/near-misses.ts";
import type { OAuthClient } from "../oauth/oauth-client.ts";
import { requireSuccess } from "../oauth/transport.ts";

/** A possessor that vouches for claims. */
export interface ThirdParty {
  uri: string;
  /** Where its claims handler listens. Default: `uri`. */
  url?: string;
  /** Whatever it needs to identify the person. */
  headers?: HeadersInit | (() => HeadersInit | Promise<HeadersInit>);
}

/** What the sender's block says, besides the method and the URL. */
export interface HandOverOptions {
  /** The possessor that the URL belongs to. Default: the URL's origin. */
  recipient?: string;
  /** Narrows the scope. */
  scope?: string | string[];
  /** Seconds that the chain lasts at most. Default 300. */
  lifetime?: number;
  /** Who may get the token after the recipient; `[]` for nobody. */
  audience?: string[];
  claims?: object;
  sealed?: { claims: object; readers: string[] };
  /** Third parties whose claims to nest in the block. */
  ask?: ThirdParty[];
}

export const HAND_OVER_OPTIONS = ["recipient", "scope", "lifetime", "audience", "claims", "sealed", "ask"] as const;

export const requireThirdParty = (given: ThirdParty): ThirdParty =>
  refuseNearMisses(given, "a third party", ["uri", "url", "headers"]);

export interface HandOverTarget {
  method: string;
  url: string;
  recipient: string;
  /** The claims that name the request's body. */
  binding?: object;
  options: HandOverOptions;
  signal: AbortSignal | null | undefined;
}

export const joinScope = (scope: string | string[] | undefined): string | undefined =>
  Array.isArray(scope) ? scope.join(" ") : scope;

/** Asks a third party to add its block to `draft`, and resumes after it. */
export async function askThirdParty(
  { possessor, server }: OAuthClient,
  draft: Draft,
  thirdParty: ThirdParty,
  signal: AbortSignal | null | undefined,
): Promise<Draft> {
  const { uri, url = uri, headers } = requireThirdParty(thirdParty);
  const address = server.transport.secureUrl(url, "the third party's url");
  const given = typeof headers === "function" ? await headers() : headers;
  const request = draft.ask(uri);
  const answer = await server.transport.send(address, { headers: given, form: { request }, signal });
  return possessor.resume(request, requireSuccess(answer, { reply: "string" }).body.reply as string);
}

/** The claims that narrow a chain. */
export function narrowing({ scope, lifetime, audience }: HandOverOptions, now: number): Record<string, unknown> {
  const claims: Record<string, unknown> = {};
  if (scope !== undefined) claims.scope = joinScope(scope);
  if (lifetime !== undefined)
    claims.exp = Math.floor(now + 1000 * optionalSeconds(lifetime, "lifetime", 0, "positive")) / 1000;
  if (audience !== undefined) {
    if (!Array.isArray(audience)) throw new TypeError("audience must be an array of URIs");
    claims.aud = audience.map((uri, index) => requireUri(uri, `audience[${index}]`));
  }
  return claims;
}

export async function handOver(oauth: OAuthClient, token: string, target: HandOverTarget): Promise<string> {
  const { method: htm, url: htu, recipient, binding, options, signal } = target;
  const { claims, sealed, ask = [] } = options;
  let draft = oauth.possessor.extend(token);
  // First, so that a third party does not learn the URL.
  for (const thirdParty of ask) draft = await askThirdParty(oauth, draft, thirdParty, signal);
  draft = draft.claims({
    htm,
    htu,
    ...binding,
    ...narrowing(options, oauth.server.now()),
  });
  if (claims !== undefined) draft = draft.claims(claims);
  if (sealed !== undefined) {
    const { claims: hidden, readers } = refuseNearMisses(sealed, "sealed", ["claims", "readers"]);
    draft = draft.seal(hidden, { readers });
  }
  return draft.to(recipient);
}
