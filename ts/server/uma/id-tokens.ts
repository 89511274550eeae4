// ID tokens, from the configured providers only.
import { createRemoteJWKSet, decodeJwt, errors, type JWTPayload, type JWTVerifyGetKey, jwtVerify } from "jose";
import { isLoopback, withoutFinalSlash } from "../../web/urls.ts";
import { Unavailable } from "../errors.ts";
import type { Party } from "../parties/party.ts";
import type { Provider, Settings } from "../settings.ts";

export interface IdToken extends JWTPayload {
  iss: string;
  sub: string;
  exp: number;
}

const TIMEOUT_MS = 3000;
// No shared-secret algorithm: a provider's public key must never serve as one.
const ALGORITHMS = "RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519".split(" ");

async function keysOf({ issuer, jwks_uri }: Provider): Promise<JWTVerifyGetKey> {
  const options = { timeoutDuration: TIMEOUT_MS, cooldownDuration: 5000 };
  if (jwks_uri) return createRemoteJWKSet(new URL(jwks_uri), options);
  const discovery = `${withoutFinalSlash(issuer)}/.well-known/openid-configuration`;
  const response = await fetch(discovery, { redirect: "manual", signal: AbortSignal.timeout(TIMEOUT_MS) });
  const metadata = await response.json();
  if (metadata.issuer !== issuer) throw new Error("its discovery document names another issuer");
  const url = new URL(metadata.jwks_uri);
  if (url.protocol !== "https:" && !(isLoopback(url) && isLoopback(new URL(issuer)))) {
    throw new Error("its jwks_uri is not https");
  }
  return createRemoteJWKSet(url, options);
}

const isTokensFault = (error: unknown): boolean =>
  error instanceof errors.JWKSNoMatchingKey ||
  error instanceof errors.JWKSMultipleMatchingKeys ||
  error instanceof errors.JOSENotSupported;

export class IdTokens {
  readonly #settings: Settings;
  readonly #keys = new Map<string, Promise<JWTVerifyGetKey>>();

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** The claims or, as a string, why not. A provider that cannot be reached gives `Unavailable`. */
  async verify(token: string, presenter: Party): Promise<IdToken | string> {
    const { providers, clockSkew, clock } = this.#settings;
    try {
      const { iss } = decodeJwt(token);
      const provider = providers.find(({ issuer }) => issuer === iss);
      if (!provider) return "its issuer is not a configured provider";
      const mapped = Object.keys(provider.clients).filter((audience) => provider.clients[audience] === presenter.uri);
      const audience = [presenter.id, presenter.uri, ...mapped];
      const { payload, protectedHeader } = await jwtVerify(token, this.#keyFinder(provider), {
        issuer: provider.issuer,
        audience,
        algorithms: ALGORITHMS,
        requiredClaims: ["exp", "iat"],
        clockTolerance: clockSkew,
        currentDate: new Date(clock()),
      });
      const { sub, exp = 0, azp, events } = payload;
      // Providers sign access tokens and logout tokens with the same keys.
      if (events || !/^(application\/)?jwt$/i.test(protectedHeader.typ ?? "jwt")) return "it is not an ID token";
      if (azp !== undefined && !audience.includes(azp as string)) return "it was issued to another client";
      if (typeof sub !== "string" || sub === "" || sub.length > 255) return "its sub is missing or too long";
      return 1000 * exp > clock() ? (payload as IdToken) : "it has expired";
    } catch (error) {
      if (error instanceof Unavailable) throw error;
      if (error instanceof errors.JWTExpired) return "it has expired";
      if (error instanceof errors.JWTClaimValidationFailed) return `its ${error.claim} is not acceptable`;
      return "it is not a JWT that its issuer signed";
    }
  }

  #keyFinder(provider: Provider): JWTVerifyGetKey {
    return async (header, token) => {
      const keys = this.#keys.get(provider.issuer) ?? keysOf(provider);
      this.#keys.set(provider.issuer, keys);
      try {
        return await (await keys)(header, token);
      } catch (error) {
        if (isTokensFault(error)) throw error;
        this.#keys.delete(provider.issuer);
        throw new Unavailable(`the keys of ${provider.issuer} cannot be had: ${(error as Error).message}`);
      }
    };
  }
}
