// The two ways to ask the authorization server about tokens. Anything but a clear verdict is an OAuthError.
import { OAuthError } from "../client/errors.ts";
import type { OAuthClient } from "../client/oauth-client.ts";
import { type JsonResponse, requireSuccess, unexpectedResponse } from "../client/transport.ts";
import { BATCH_ENDPOINT } from "../protocol/batch.ts";
import { isObject } from "../token/restrictions.ts";

/** The server gives the reason only if it was started with `--explain`. */
export type Verdict<Active> = ({ active: true } & Active) | { active: false; reason?: string; detail?: string };

/** What holds for every token of a request. */
export type Terms = { understands?: string; purpose?: "claims_request" };

function verdictIn<Active>(result: unknown, answer: JsonResponse): Verdict<Active> | OAuthError {
  const { active, chain, error, retry_after } = isObject(result) ? result : ({} as Record<string, unknown>);
  const { from, wasResent } = answer;
  if (active === true && Array.isArray(chain)) return result as Verdict<Active>;
  if (active === false && !wasResent) return result as Verdict<Active>;
  // The first sending may have spent the hand-over, so this refusal does not show that the token was bad.
  if (active === false) return new OAuthError("unreachable", `${from} cannot be reached: the connection broke off`);
  if (error !== "temporarily_unavailable") return unexpectedResponse(answer);
  return new OAuthError(error, `${from} answered ${error} for this token`, { retryAfter: Number(retry_after) || 1 });
}

/** RFC 7662. */
export async function introspect<Active>(oauth: OAuthClient, token: string, terms: Terms): Promise<Verdict<Active>> {
  const form = oauth.withCredentials({ token, ...terms });
  const answer = await oauth.server.call("introspection_endpoint", { form, isIntrospection: true });
  const verdict = verdictIn<Active>(requireSuccess(answer, { active: "boolean" }).body, answer);
  if (verdict instanceof OAuthError) throw verdict;
  return verdict;
}

/** How a node of an older release, or a proxy that knows only the older paths, turns a batch away unread. */
const TURNED_AWAY = [400, 403, 404, 405, 413, 415, 501];

/** It gives `undefined` if the request did not reach a batched endpoint. */
export async function introspectMany<Active>(
  oauth: OAuthClient,
  tokens: string[],
  terms: Terms,
): Promise<(Verdict<Active> | OAuthError)[] | undefined> {
  const json = oauth.withCredentials({ tokens, ...terms });
  const answer = await oauth.server.call(BATCH_ENDPOINT, { json, isIntrospection: true });
  if (TURNED_AWAY.includes(answer.status)) return undefined;
  const results = requireSuccess(answer, { results: "array" }).body.results as unknown[];
  // Verdicts are known by their places, so in a list of another length none can be trusted.
  if (results.length !== tokens.length) throw unexpectedResponse(answer);
  return results.map((result) => verdictIn(result, answer));
}
