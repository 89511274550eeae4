// Token exchange (RFC 8693) of a person's access token for a grant, which never allows more than the token did.
import { PROTECTION_SCOPE, TOKEN_TYPES } from "../../../protocol/names.ts";
import { decode } from "../../../token/decode.ts";
import { splitScope } from "../../../token/narrowing.ts";
import { onlyRefusedToken, Refusal } from "../../support/refusal.ts";
import type { AuthenticatedClient } from "../clients/client.ts";
import type { AccessTokens } from "../providers/access-tokens.ts";
import type { GrantIssuer } from "./issuer.ts";
import { refusedSubject, type SourceTokens } from "./source-tokens.ts";

export interface ExchangeRequest {
  token: string;
  /** None means all that the grant can have. */
  scopes: string[];
  resources: string[];
}

function sharedScope(held: string[], client: AuthenticatedClient, asked: string[]): string | undefined {
  // A PAT would let the holder of any access token manage the person's resources and policies.
  if (asked.includes(PROTECTION_SCOPE)) throw new Refusal("invalid_scope", "an access token gives no PAT");
  const shared = splitScope(client.scope ?? "").filter(
    (scope) => scope !== PROTECTION_SCOPE && held.includes(scope) && (asked.length === 0 || asked.includes(scope)),
  );
  if (shared.length > 0 || asked.length === 0) return shared.join(" ") || undefined;
  throw new Refusal("invalid_scope", "none of this scope is both in subject_token and registered for the client");
}

export type ExchangeAccessToken = ReturnType<typeof createExchange>;

export const createExchange = (accessTokens: AccessTokens, sources: SourceTokens, grants: GrantIssuer) =>
  async function exchange(client: AuthenticatedClient, { token, scopes, resources }: ExchangeRequest): Promise<object> {
    const verified = await accessTokens.verify(token, client).catch((error) => {
      const { code, message } = refusedSubject(onlyRefusedToken(error).message);
      // If no token would do, an edge must not tell its callers that theirs is bad.
      const members = accessTokens.exchangers.has(client.uri) ? undefined : { client_has_no_audience: true };
      throw new Refusal(code, message, { members });
    });
    const { sid, exp } = await sources.endingWith(token);
    const possessors = await grants.possessorsOf(resources);
    const grant = await grants.issue(client, {
      sub: verified.sub,
      sub_iss: verified.iss,
      scope: sharedScope(verified.scopes, client, scopes),
      aud: possessors.length > 0 ? possessors : undefined,
      exp,
      exchanged: verified.description,
      sid,
    });
    if (grant.expires_in === 0) throw refusedSubject("it has expired");
    await sources.recordExchange(token, verified.exp, client, decode(grant.access_token).blocks[0].nonce);
    return { ...grant, issued_token_type: TOKEN_TYPES.accessToken };
  };
