// ID tokens, from the configured providers only. The steps are those of OpenID Connect Core, section 3.1.3.7.
import type { AuthenticatedClient } from "../clients/client.ts";
import { audiencesOf, refused, type SignedClaims, type SignedToken, type SignedTokens } from "./signed-tokens.ts";
import { textOf } from "./spellings.ts";

const CLAIMS_OF_OTHER_TOKENS = [
  // Access tokens that act for a person, at nearly every provider.
  ...["scope", "scp"],
  // Those that may have no scope: Okta's, Auth0's and Entra's.
  ...["cid", "gty", "appid", "appidacr", "azpacr", "idtyp"],
  // Logout tokens and security events.
  "events",
];

/** Providers sign all their tokens with the same keys. This names what shows a token to be of another kind. */
function markOfAnotherKind({ claims, header }: SignedToken): string | undefined {
  if (!/^(application\/)?jwt$/i.test(textOf(header.typ ?? "jwt"))) return "header";
  // Keycloak and Cognito state the kind.
  if ("typ" in claims && claims.typ !== "ID") return "typ";
  if ("token_use" in claims && claims.token_use !== "id") return "token_use";
  // Azure AD B2C, known by the name of its user flow, adds only azp to an access token for the client's own API.
  if ("azp" in claims && ("tfp" in claims || /^b2c_1/i.test(textOf(claims.acr)))) return "azp";
  return CLAIMS_OF_OTHER_TOKENS.find((name) => name in claims);
}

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
  issuers: signedTokens.issuers,

  /** The token's claims. It throws `token_refused`, or `Unavailable` if the provider's keys cannot be fetched. */
  async verify(token: string, presenter: AuthenticatedClient): Promise<SignedClaims> {
    const signed = await signedTokens.verify(token, presenter.waitAside);
    const { provider, claims } = signed;
    const ownIds: unknown[] = [presenter.id, presenter.uri, ...audiencesOf(provider.clients, presenter.uri)];
    if (claims.iat === undefined) throw refused("its iat is not acceptable");
    if (![claims.aud].flat().some((audience) => ownIds.includes(audience))) throw refused("its aud is not acceptable");
    const mark = markOfAnotherKind(signed);
    if (mark) throw refused(`it is not an ID token, as its ${mark} shows`);
    if (!isIssuedTo(claims, ownIds)) throw refused("it was issued to another client, or does not say to which");
    return claims;
  },
});
