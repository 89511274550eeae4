// ID tokens, from the configured providers only. The steps are those of OpenID Connect Core, section 3.1.3.7.
import { audiencesOf } from "./description.ts";
import { findMark } from "./marks.ts";
import { refused, type SignedClaims, type SignedTokens } from "./signed-tokens.ts";
import { isAccessToken, type Presenter, requireSubject, requireUsableBy } from "./token-rules.ts";

/** `ownIds`: the names that the presenter has at the provider. */
function isIssuedTo(claims: SignedClaims, ownIds: unknown[]): boolean {
  const audiences = [claims.aud].flat();
  if (!audiences.every((audience) => typeof audience === "string")) return false;
  if (["azp", "client_id"].some((name) => name in claims && !ownIds.includes(claims[name]))) return false;
  // Any of several audiences could have been given the token, unless azp says which one was.
  return "azp" in claims || audiences.every((audience) => ownIds.includes(audience));
}

export type IdTokens = ReturnType<typeof createIdTokens>;

export const createIdTokens = (signedTokens: SignedTokens) => ({
  issuers: signedTokens.providers.map(({ issuer }) => issuer),

  /** The token's claims. It throws `token_refused`, or `Unavailable` if the provider's keys cannot be fetched. */
  async verify(token: string, presenter: Presenter): Promise<SignedClaims> {
    const signed = await signedTokens.verify(token, presenter.waitAside);
    const { provider, claims } = signed;
    const ownIds: unknown[] = [presenter.id, presenter.uri, ...audiencesOf(provider.clients, presenter.uri)];
    requireSubject(claims.sub);
    if (claims.iat === undefined) throw refused("its iat is not acceptable");
    const otherKind = findMark(provider.marks.notIdToken, signed);
    if (otherKind) throw refused(`it is not an ID token, as its ${otherKind} shows`);
    if (isAccessToken(signed)) throw refused("it is not an ID token, as its provider's entry makes it an access token");
    if (![claims.aud].flat().some((audience) => ownIds.includes(audience)))
      throw refused("its aud is not acceptable, since its provider's clients does not give it to this client");
    if (!isIssuedTo(claims, ownIds)) throw refused("it was issued to another client, or does not say to which");
    requireUsableBy(signed, presenter);
    const program = findMark(provider.marks.program, signed);
    if (program) throw refused(`it names no person, as its ${program} shows`);
    return claims;
  },
});
