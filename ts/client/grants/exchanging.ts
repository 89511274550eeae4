// From a person's access token, which their provider issued, to a grant in their name (RFC 8693).
import { GRANT_TYPES, TOKEN_TYPES } from "../../protocol/names.ts";
import { OAuthError } from "../errors.ts";
import type { OAuthClient } from "../oauth/oauth-client.ts";
import type { Lease } from "../support/renewable.ts";
import { type HeldToken, heldLease } from "./held-token.ts";

/** What narrows a grant. */
export type GrantTerms = { scope?: string; resource?: string[] };

/** The `exp` of a token that the server has just verified. */
function expiryOf(jwt: string): number | undefined {
  try {
    return JSON.parse(atob(jwt.split(".")[1].replaceAll("-", "+").replaceAll("_", "/"))).exp;
  } catch {
    return undefined;
  }
}

export async function exchange(oauth: OAuthClient, accessToken: string, terms?: GrantTerms): Promise<Lease<HeldToken>> {
  const answer = await oauth.post("token_endpoint", {
    grant_type: GRANT_TYPES.tokenExchange,
    subject_token_type: TOKEN_TYPES.accessToken,
    subject_token: accessToken,
    ...terms,
  });
  if (answer.body.client_has_no_audience === true) {
    const message = `${answer.from} exchanges no token for this client: no provider's access_tokens gives it an audience`;
    throw new OAuthError("unauthorized_client", message, { status: answer.status });
  }
  const lease = heldLease(answer);
  const endsWithToken = lease.value.exp === Math.floor(expiryOf(accessToken) ?? Number.NaN);
  if (!endsWithToken) return lease;
  // Renewing such a grant early would only give one with the same end.
  return { value: lease.value, renewAt: Date.now() + 1000 * Number(answer.body.expires_in) };
}

export function requireAccessToken(value: unknown): string {
  if (typeof value === "string" && value !== "") return value;
  throw new TypeError("accessToken must be an access token, or a function that gives one");
}
