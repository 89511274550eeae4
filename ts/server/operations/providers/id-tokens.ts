// ID tokens, from the configured providers only. The steps are those of OpenID Connect Core, section 3.1.3.7.
import { decodeJwt, errors, type JWTPayload, type JWTVerifyResult, jwtVerify } from "jose";
import { Unavailable } from "../../support/errors.ts";
import { Refusal, refusedToken } from "../../support/refusal.ts";
import type { StoredClient } from "../clients/client.ts";
import type { Provider } from "./provider.ts";
import { ProviderKeys } from "./provider-keys.ts";
import { canonicalIssuer } from "./spellings.ts";

export interface IdToken extends JWTPayload {
  iss: string;
  sub: string;
  exp: number;
}

// No shared-secret algorithm: a provider's public key must never serve as one.
const ALGORITHMS = "RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519".split(" ");

const CLAIMS_OF_OTHER_TOKENS = [
  // Access tokens that act for a person, at nearly every provider.
  ...["scope", "scp"],
  // Those that may have no scope: Okta's, Auth0's and Entra's.
  ...["cid", "gty", "appid", "appidacr", "azpacr", "idtyp"],
  // Logout tokens and security events.
  "events",
];

/** Providers sign all their tokens with the same keys. This names what shows a token to be of another kind. */
function markOfAnotherKind({ payload, protectedHeader }: JWTVerifyResult): string | undefined {
  if (!/^(application\/)?jwt$/i.test(protectedHeader.typ ?? "jwt")) return "header";
  // Keycloak and Cognito state the kind.
  if ("typ" in payload && payload.typ !== "ID") return "typ";
  if ("token_use" in payload && payload.token_use !== "id") return "token_use";
  // Azure AD B2C, known by the name of its user flow, adds only azp to an access token for the client's own API.
  if ("azp" in payload && ("tfp" in payload || /^b2c_1/i.test(String(payload.acr)))) return "azp";
  return CLAIMS_OF_OTHER_TOKENS.find((name) => name in payload);
}

/** `ownIds`: the names that the presenter has at the provider. */
function isIssuedTo(payload: JWTPayload, ownIds: unknown[]): boolean {
  const audiences = [payload.aud].flat();
  if (!audiences.every((audience) => typeof audience === "string")) return false;
  if (["azp", "client_id"].some((name) => name in payload && !ownIds.includes(payload[name]))) return false;
  // Any of several audiences could have been given the token, unless azp says which one was.
  return "azp" in payload || audiences.every((audience) => ownIds.includes(audience));
}

const refused = (message: string): Refusal => refusedToken(undefined, message);

export type IdTokens = ReturnType<typeof createIdTokens>;

export function createIdTokens(configured: Provider[], clockSkew: number, clock: () => number) {
  const providers = new Map(configured.map((it) => [it.issuer, { ...it, keys: new ProviderKeys(it, clock) }]));

  async function check(token: string, presenter: StoredClient): Promise<IdToken> {
    const iss = canonicalIssuer(decodeJwt(token).iss ?? "");
    const provider = providers.get(iss);
    if (!provider) throw refused("its issuer is not a configured provider");
    const mapped = Object.entries(provider.clients ?? {}).filter(([, uri]) => uri === presenter.uri);
    const ownIds = [presenter.id, presenter.uri, ...mapped.map(([audience]) => audience)];
    const verified = await jwtVerify(token, provider.keys.find, {
      audience: ownIds,
      algorithms: ALGORITHMS,
      requiredClaims: ["exp", "iat"],
      clockTolerance: clockSkew,
      currentDate: new Date(clock()),
    });
    const mark = markOfAnotherKind(verified);
    if (mark) throw refused(`it is not an ID token, as its ${mark} shows`);
    if (!isIssuedTo(verified.payload, ownIds))
      throw refused("it was issued to another client, or does not say to which");
    const { sub, exp = 0, iat = 0 } = verified.payload;
    if (typeof sub !== "string" || sub === "" || sub.length > 255) throw refused("its sub is missing or too long");
    if (1000 * (iat - clockSkew) > clock()) throw refused("its iat is in the future");
    if (!(1000 * exp > clock())) throw refused("it has expired");
    return { ...verified.payload, iss, sub, exp };
  }

  return {
    issuers: [...providers.keys()],

    /** The token's claims. It throws `token_refused`, or `Unavailable` if the provider's keys cannot be fetched. */
    verify: (token: string, presenter: StoredClient): Promise<IdToken> =>
      check(token, presenter).catch((error) => {
        if (error instanceof Refusal || error instanceof Unavailable) throw error;
        if (error instanceof errors.JWTExpired) throw refused("it has expired");
        if (error instanceof errors.JWTClaimValidationFailed) throw refused(`its ${error.claim} is not acceptable`);
        throw refused("it is not a JWT that its issuer signed");
      }),
  };
}
