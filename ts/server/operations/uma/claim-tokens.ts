// From the claim tokens that a client pushes to evidence about the requesting party.
import { CLAIM_FORMATS } from "../../../protocol/names.ts";
import type { Condition, Policy, RequiredClaim } from "../../../protocol/uma.ts";
import { withoutFinalSlash } from "../../../protocol/urls.ts";
import { ownMember } from "../../../token/restrictions.ts";
import type { Claims } from "../../../token/types.ts";
import { invalidRequest, refusedToken } from "../../support/refusal.ts";
import { isReplyTo } from "../chains/spendables.ts";
import type { ChainVerifier } from "../chains/verifier.ts";
import type { AuthenticatedClient } from "../clients/client.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import type { IdTokens } from "../providers/id-tokens.ts";
import { canonicalIssuer, readingsOf, VERIFIABLE_CLAIMS } from "../providers/spellings.ts";
import type { Evidence, Fact } from "./evidence.ts";

export interface PushedToken {
  token: string | undefined;
  format: string | undefined;
}

const comparable = (uri: string): string => withoutFinalSlash(URL.canParse(uri) ? new URL(uri).href : uri);

export type ClaimTokens = ReturnType<typeof createClaimTokens>;

export function createClaimTokens(
  idTokens: IdTokens,
  verifier: ChainVerifier,
  registry: ClientRegistry,
  issuer: string,
) {
  const providers = idTokens.issuers;

  async function fromIdToken(token: string, client: AuthenticatedClient): Promise<Evidence> {
    const payload = await idTokens.verify(token, client);
    const { iss, sub } = payload;
    const until = Math.floor(1000 * payload.exp);
    const claims: Claims = { ...payload };
    for (const name of VERIFIABLE_CLAIMS) {
      if (!readingsOf(`${name}_verified`, claims[`${name}_verified`]).includes(true)) delete claims[name];
    }
    return {
      person: { iss, sub, until },
      facts: [{ issuer: iss, source: "provider", about: { iss, sub }, claims, until }],
    };
  }

  async function fromMacaroon(token: string, client: AuthenticatedClient, policies: Policy[]): Promise<Evidence> {
    const { result } = await verifier.verifyAndConsume({
      token,
      caller: issuer,
      understands: ["iss", "sub", ...policies.flatMap(({ claims = [] }) => claims.map(({ name }) => name))],
      accepts: { accept_any_origin: true },
      spendsRepliesTo: client.uri,
    });
    const facts = result.groups.flatMap(({ block, claims }): Fact[] => {
      if (!isReplyTo(block, client.uri) || !claims) return [];
      const [iss, sub] = [ownMember(claims, "iss"), ownMember(claims, "sub")];
      if (typeof iss !== "string" || typeof sub !== "string") return [];
      const about = { iss: canonicalIssuer(iss), sub };
      return [{ issuer: block.uri, source: "possessor", about, claims, until: result.verified.expiresAt }];
    });
    if (facts.length > 0) return { facts };
    throw refusedToken(undefined, "no third party that this client asked names a subject with iss and sub");
  }

  return {
    /** What the token proves. It throws `token_refused` if the token does not count. */
    async read({ token, format }: PushedToken, client: AuthenticatedClient, policies: Policy[]): Promise<Evidence> {
      if (token === undefined && format === undefined) return { facts: [] };
      if (token === undefined || format === undefined)
        throw invalidRequest("claim_token and claim_token_format come together");
      if (format === CLAIM_FORMATS.idToken) return fromIdToken(token, client);
      if (format === CLAIM_FORMATS.macaroon) return fromMacaroon(token, client, policies);
      throw refusedToken(undefined, "its format is not supported");
    },

    /**
     * A policy names providers and possessors alike by URI. A provider's URI counts only in its ID tokens, whoever is
     * registered under it. Facts are judged when they are used, since the providers may have changed after they were stored.
     */
    async withoutImpostors(facts: Fact[]): Promise<Fact[]> {
      const kept: Fact[] = [];
      for (const fact of facts) {
        const namesProvider = providers.map(comparable).includes(comparable(fact.issuer));
        const source = fact.source ?? ((await registry.byUri(fact.issuer)) ? "possessor" : "provider");
        if (namesProvider === (source === "provider")) kept.push(fact);
      }
      return kept;
    },

    /** What to push for these conditions. It gives only names and issuers: what a claim must be is the owner's secret. */
    requiredFor(conditions: Condition[], { person }: Evidence): RequiredClaim[] {
      const formatOf = (uri: string): string =>
        providers.includes(uri) ? CLAIM_FORMATS.idToken : CLAIM_FORMATS.macaroon;
      // Nothing that a third party says counts until an ID token has said who is meant.
      const namesProvider = conditions.some(({ issuers }) => issuers.some((it) => providers.includes(it)));
      const identity = !person && providers.length > 0 && !namesProvider ? [{ name: "sub", issuers: providers }] : [];
      const claims = [...identity, ...conditions].map(({ name, issuers }) => ({
        name,
        issuer: issuers,
        claim_token_format: [...new Set(issuers.map(formatOf))],
      }));
      return [...new Map(claims.map((claim) => [JSON.stringify(claim), claim])).values()];
    },
  };
}
