// What holds for a provider's JWT of any kind: a configured provider signed it, and it is current.
import { compactVerify, decodeJwt, decodeProtectedHeader, errors, type JWTPayload, jwtVerify } from "jose";
import { isProviderToken } from "../../../protocol/exchange.ts";
import { Unavailable } from "../../support/errors.ts";
import type { Log } from "../../support/log.ts";
import { Refusal, refusedToken } from "../../support/refusal.ts";
import type { WaitAside } from "../clients/client.ts";
import type { Description } from "./description.ts";
import { ProviderKeys } from "./provider-keys.ts";
import { canonicalIssuer, textOf } from "./spellings.ts";

export interface SignedClaims extends JWTPayload {
  iss: string;
  /** It is empty if the token has none. */
  sub: string;
  exp: number;
}

export interface UnverifiedToken {
  /** There is none if the token's issuer is not configured. */
  provider: Description | undefined;
  header: object;
  claims: SignedClaims;
}

export interface SignedToken extends UnverifiedToken {
  provider: Description;
}

// No shared-secret algorithm: a provider's public key must never serve as one.
const ALGORITHMS = "RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519".split(" ");

export const refused = (message: string): Refusal => refusedToken(undefined, message);

export type SignedTokens = ReturnType<typeof createSignedTokens>;

export function createSignedTokens(configured: Description[], clockSkew: number, clock: () => number, log: Log) {
  const providers = new Map(configured.map((it) => [it.issuer, { ...it, keys: new ProviderKeys(it, clock, log) }]));

  function providerOf(token: string): Description & { keys: ProviderKeys } {
    const provider = providers.get(canonicalIssuer(textOf(decodeJwt(token).iss)));
    if (provider) return provider;
    throw refused("its issuer is not a configured provider; an entry's issuer must be exactly its iss");
  }

  async function check(token: string, waitAside: WaitAside): Promise<SignedToken> {
    const provider = providerOf(token);
    const { payload, protectedHeader } = await jwtVerify(token, (...asked) => provider.keys.find(waitAside, ...asked), {
      algorithms: ALGORITHMS,
      requiredClaims: ["exp"],
      clockTolerance: clockSkew,
      currentDate: new Date(clock()),
    });
    const { sub = "", exp = 0, iat = 0 } = payload;
    if (typeof sub !== "string") throw refused("its sub is not a text");
    if (1000 * (iat - clockSkew) > clock()) throw refused("its iat is in the future");
    if (!(1000 * exp > clock())) throw refused("it has expired");
    return { provider, header: protectedHeader, claims: { ...payload, iss: provider.issuer, sub, exp } };
  }

  /** What a JWT says, even without its signature. Nothing shows that this is true. */
  function readUnverified(token: string): UnverifiedToken | undefined {
    try {
      const unsigned = `${token.split(".", 2).join(".")}.`;
      const { iss, sub, exp, ...others } = decodeJwt(unsigned);
      const claims = {
        ...others,
        iss: canonicalIssuer(textOf(iss)),
        sub: textOf(sub),
        exp: typeof exp === "number" ? exp : 0,
      };
      return { provider: providers.get(claims.iss), header: decodeProtectedHeader(unsigned), claims };
    } catch {
      return undefined;
    }
  }

  return {
    providers: configured,
    readUnverified,

    /** Whether it is no signed JWT, not even a damaged one, and none of this server's tokens. */
    isOpaque: (token: string): boolean => isProviderToken(token) && !token.includes(".eyJ") && !readUnverified(token),

    /** Whether its provider has signed it, whatever it says. It throws `Unavailable` if the keys cannot be fetched. */
    async isSigned(token: string, waitAside: WaitAside): Promise<boolean> {
      try {
        await compactVerify(token, (...asked) => providerOf(token).keys.find(waitAside, ...asked), {
          algorithms: ALGORITHMS,
        });
        return true;
      } catch (error) {
        if (error instanceof Unavailable) throw error;
        return false;
      }
    },

    /** It throws `token_refused`, or `Unavailable` if the provider's keys cannot be fetched. */
    verify: (token: string, waitAside: WaitAside): Promise<SignedToken> =>
      check(token, waitAside).catch((error) => {
        if (error instanceof Refusal || error instanceof Unavailable) throw error;
        if (error instanceof errors.JWTExpired) throw refused("it has expired");
        if (error instanceof errors.JWTClaimValidationFailed) throw refused(`its ${error.claim} is not acceptable`);
        if (error instanceof errors.JOSEAlgNotAllowed)
          throw refused(
            "it is not a JWT that its issuer signed with a private key; set the provider to RS256 or ES256",
          );
        throw refused("it is not a JWT that its issuer signed");
      }),
  };
}
