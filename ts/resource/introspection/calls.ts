// The two ways to ask the authorization server about tokens. Anything but a clear verdict is an OAuthError.
import { OAuthError } from "../../client/errors.ts";
import type { OAuthClient } from "../../client/oauth/oauth-client.ts";
import {
  isTimeout,
  type JsonResponse,
  oauthErrorOf,
  requireSuccess,
  unexpectedResponse,
} from "../../client/oauth/transport.ts";
import { BATCH_ENDPOINT } from "../../protocol/batch.ts";
import { isObject } from "../../token/restrictions.ts";

/** The server gives the reason only if it was started with `--explain`. */
export type Verdict<Active> =
  ({ active: true } & Active) | { active: false; replayed?: true; reason?: string; detail?: string };

/** What holds for every token of a request. */
export type Terms = { understands?: string; explain?: "replayed"; purpose?: "claims_request" };

/** `wasSentBefore`: an earlier sending of the token may have reached the server. */
function verdictIn<Active>(result: unknown, answer: JsonResponse, wasSentBefore = false): Verdict<Active> | OAuthError {
  const { active, chain, error, retry_after } = isObject(result) ? result : ({} as Record<string, unknown>);
  const { from, wasResent } = answer;
  if (active === true && Array.isArray(chain)) return result as Verdict<Active>;
  if (active === false && !wasResent && !wasSentBefore) return result as Verdict<Active>;
  // The first sending may have spent the hand-over, so this refusal does not show that the token was bad.
  if (active === false) return new OAuthError("unreachable", `${from} cannot be reached: the first answer was lost`);
  if (error !== "temporarily_unavailable") return unexpectedResponse(answer);
  return new OAuthError(error, `${from} answered ${error} for this token`, { retryAfter: Number(retry_after) || 1 });
}

/** RFC 7662. */
export async function introspect<Active>(
  oauth: OAuthClient,
  token: string,
  terms: Terms,
  wasSentBefore = false,
): Promise<Verdict<Active>> {
  const form = oauth.withCredentials({ token, ...terms });
  const answer = await oauth.server.call("introspection_endpoint", { form, isIntrospection: true });
  const verdict = verdictIn<Active>(requireSuccess(answer, { active: "boolean" }).body, answer, wasSentBefore);
  if (verdict instanceof OAuthError) throw verdict;
  return verdict;
}

/** The batched endpoint did not answer. An older node, or a proxy that does not know its path, may have done so. */
export interface TurnedAway {
  mayHaveArrived: boolean;
}

const showsOverload = ({ status, headers, body }: JsonResponse): boolean =>
  status === 429 ||
  status === 504 ||
  (status === 503 && (body.error === "temporarily_unavailable" || headers.get("retry-after") !== null));

export async function introspectMany<Active>(
  oauth: OAuthClient,
  tokens: string[],
  terms: Terms,
): Promise<(Verdict<Active> | OAuthError)[] | TurnedAway> {
  const json = oauth.withCredentials({ tokens, ...terms });
  const answer = await oauth.server.call(BATCH_ENDPOINT, { json, isIntrospection: true }).catch((error) => {
    // After a time-out, there is no time left to ask in another way.
    if (isTimeout(error)) throw error;
  });
  if (!answer) return { mayHaveArrived: true };
  const { status, body, wasResent } = answer;
  // To send the tokens one by one would only add to the server's load.
  if (showsOverload(answer)) throw oauthErrorOf(answer);
  if (status !== 200 || !Array.isArray(body.results)) {
    // A redirect, a 4xx or "not implemented" comes before the server has read any token. Other answers may come after.
    const wasRefusedUnread = (status >= 300 && status < 500) || status === 501;
    return { mayHaveArrived: wasResent || !wasRefusedUnread };
  }
  // Verdicts are known by their places, so in a list of another length none can be trusted.
  if (body.results.length !== tokens.length) throw unexpectedResponse(answer);
  return body.results.map((result) => verdictIn(result, answer));
}
