// The client acting for one requesting party, or for itself.

import { GRANT_TYPES } from "../../protocol/names.ts";
import { optionalFlag, requireMembers } from "../../token/arguments.ts";
import type { OAuthClient } from "../oauth/oauth-client.ts";
import { type AuthorizationOptions, type Authorize, authorizationFor } from "../requests/authorization.ts";
import { type ChainFetch, sendChained } from "../requests/chain-fetch.ts";
import type { Renewable } from "../support/renewable.ts";
import type { GrantTerms } from "./exchanging.ts";
import { type HeldToken, heldLease, tokenFor } from "./held-token.ts";
import { type Holdings, TokenChoice } from "./token-choice.ts";

/** Options of `Client.authorization`. */
export interface ClientAuthorizationOptions extends AuthorizationOptions {
  /** Forgets the grant, and the RPT for this recipient. Set it after a 401, which the client cannot see by itself. */
  renew?: boolean;
}

export interface Session {
  readonly fetch: ChainFetch;
  readonly authorization: Authorize<ClientAuthorizationOptions>;
}

export const ownGrant = (oauth: OAuthClient, terms?: GrantTerms): Renewable<HeldToken> =>
  oauth.server.renewable(async () =>
    heldLease(await oauth.post("token_endpoint", { grant_type: GRANT_TYPES.clientCredentials, ...terms })),
  );

/** RPTs are never shared between sessions. */
export function newSession(context: Omit<Holdings, "slots">): Session {
  const holdings: Holdings = { ...context, slots: new Map() };
  const { oauth, grant, slots } = holdings;
  return {
    fetch: (input, init) => sendChained(oauth, input, init, (request) => new TokenChoice(holdings, request)),

    async authorization(method, url, given = {}) {
      const { renew, ...options } = requireMembers(given, "options");
      return authorizationFor(oauth.server.transport, [method, url, options], async (target) => {
        const slot = slots.get(target.recipient);
        if (optionalFlag(renew, "renew")) {
          if (slot) slot.lease = undefined;
          grant.discardIf(() => true);
        }
        return tokenFor(oauth, slot?.rpt ?? (await grant.get(target.signal)), target);
      });
    },
  };
}
