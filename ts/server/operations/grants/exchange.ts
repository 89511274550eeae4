// Token exchange (RFC 8693) of a provider's access token for a grant, which never allows more than the token did.
import { PROGRAM_CLAIM } from "../../../protocol/exchange.ts";
import { PROTECTION_SCOPE, TOKEN_TYPES } from "../../../protocol/names.ts";
import { decode } from "../../../token/decode.ts";
import { splitScope } from "../../../token/narrowing.ts";
import { onlyRefusedToken, Refusal } from "../../support/refusal.ts";
import type { Grant } from "../chains/chain.ts";
import type { AuthenticatedClient, StoredClient } from "../clients/client.ts";
import type { AccessToken, AccessTokens } from "../providers/access-tokens.ts";
import type { GrantIssuer } from "./issuer.ts";
import { refusedSubject, type SourceTokens } from "./source-tokens.ts";

export interface ExchangeRequest {
  token: string;
  /** None means all that the grant can have. */
  scopes: string[];
  resources: string[];
}

/** Teams choose opaque tokens so that the provider can end them, so it is asked again after this time. */
const OPAQUE_GRANT_SECONDS = 300;

/** A PAT would let the holder of any access token manage the person's resources and policies. */
export const exchangeableScopes = ({ scope = "" }: StoredClient): string[] =>
  splitScope(scope).filter((it) => it !== PROTECTION_SCOPE);

function sharedScope(held: string[], client: StoredClient, asked: string[]): string | undefined {
  if (asked.includes(PROTECTION_SCOPE)) throw new Refusal("invalid_scope", "an access token gives no PAT");
  const shared = exchangeableScopes(client).filter(
    (scope) => held.includes(scope) && (asked.length === 0 || asked.includes(scope)),
  );
  if (shared.length > 0 || asked.length === 0) return shared.join(" ") || undefined;
  throw new Refusal("invalid_scope", "none of this scope is both in subject_token and registered for the client");
}

function audienceOf(asked: string[], allowed: string[] | undefined): string[] | undefined {
  if (asked.length === 0) return allowed;
  if (asked.every((uri) => allowed?.includes(uri) ?? true)) return asked;
  throw new Refusal("invalid_target", "a resource is not among the services of the token's provider");
}

/** A program's `sub` can be no client's id, and has no `sub_iss` to make it a person's. */
const subjectOf = ({ iss, sub, program }: AccessToken): Partial<Grant> =>
  program ? { sub: `program:${iss}#${sub}`, [PROGRAM_CLAIM]: program, crit: [PROGRAM_CLAIM] } : { sub, sub_iss: iss };

export type Exchange = ReturnType<typeof createExchange>;

export function createExchange(
  accessTokens: AccessTokens,
  sources: SourceTokens,
  grants: GrantIssuer,
  clock: () => number,
) {
  /** The claims of the grant that the request would get. This writes nothing. */
  async function preview(client: AuthenticatedClient, { token, scopes, resources }: ExchangeRequest) {
    const verified = await accessTokens.verify(token, client).catch((error) => {
      const { code, message } = refusedSubject(onlyRefusedToken(error).message);
      // If no token would do, an edge must not tell its callers that theirs is bad.
      const members = accessTokens.exchangers.has(client.uri) ? undefined : { client_has_no_audience: true };
      throw new Refusal(code, message, { members });
    });
    const { sid, exp } = await sources.endingWith(token, verified);
    const grant: Partial<Grant> = {
      ...subjectOf(verified),
      aud: audienceOf(await grants.possessorsOf(resources), verified.services),
      scope: sharedScope(verified.scopes, client, scopes),
      exp: verified.opaque ? Math.min(exp, Math.floor(clock() / 1000) + OPAQUE_GRANT_SECONDS) : exp,
      exchanged: verified.description,
      claims: verified.claims,
      sid,
    };
    return { verified, grant };
  }

  return {
    preview,

    async forAccessToken(client: AuthenticatedClient, request: ExchangeRequest): Promise<object> {
      const { verified, grant } = await preview(client, request);
      const issued = await grants.issue(client, grant);
      if (issued.expires_in === 0) throw refusedSubject("it has expired");
      await sources.recordExchange(request.token, verified, client, decode(issued.access_token).blocks[0].nonce);
      return { ...issued, issued_token_type: TOKEN_TYPES.accessToken };
    },
  };
}
