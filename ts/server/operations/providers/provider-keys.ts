// The signing keys of one OpenID provider. Keys that were good stay in use while the provider cannot be reached.
import { createRemoteJWKSet, errors, type JWTVerifyGetKey } from "jose";
import { isLoopback, withoutFinalSlash } from "../../../protocol/urls.ts";
import { Unavailable } from "../../support/errors.ts";
import type { Provider } from "./provider.ts";

const TIMEOUT_MS = 3000;
/** Anyone can send a token with an unknown key id, so such tokens cause at most one fetch in this time. */
const COOLDOWN_MS = 5000;
/** How long a token that a cached key can verify waits for newer keys. Callers give up after a few seconds. */
const REFRESH_WAIT_MS = 1000;
const REFRESH_AFTER_MS = 600_000;
/** Whoever can keep the provider unreachable must not keep a withdrawn key alive for ever. */
const MAX_AGE_MS = 86_400_000;

async function discoverKeysUrl({ issuer, allow_http }: Provider): Promise<URL> {
  const discovery = `${withoutFinalSlash(issuer)}/.well-known/openid-configuration`;
  const response = await fetch(discovery, { redirect: "manual", signal: AbortSignal.timeout(TIMEOUT_MS) });
  const metadata = await response.json();
  if (metadata.issuer !== issuer) throw new Error("its discovery document names another issuer");
  const url = new URL(metadata.jwks_uri);
  const mayBePlain = allow_http || (isLoopback(url) && isLoopback(new URL(issuer)));
  if (url.protocol === "https:" || (url.protocol === "http:" && mayBePlain)) return url;
  throw new Error("its jwks_uri is not https, and the provider does not have allow_http");
}

async function fetchKeys(url: URL): Promise<JWTVerifyGetKey> {
  const never = Number.POSITIVE_INFINITY;
  const keys = createRemoteJWKSet(url, { timeoutDuration: TIMEOUT_MS, cacheMaxAge: never, cooldownDuration: never });
  await keys.reload();
  if (!keys.jwks()?.keys.length) throw new Error("it lists no keys");
  return keys;
}

function waitAtMost(milliseconds: number, work: Promise<void> | undefined): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds);
    Promise.resolve(work)
      .then(resolve)
      .finally(() => clearTimeout(timer));
  });
}

export class ProviderKeys {
  readonly #provider: Provider;
  readonly #clock: () => number;
  #good: { keys: JWTVerifyGetKey; url: URL; fetchedAt: number } | undefined;
  /** Why the latest fetch failed, if it did. */
  #failure: string | undefined;
  #triedAt = Number.NEGATIVE_INFINITY;
  #fetching: Promise<void> | undefined;

  constructor(provider: Provider, clock: () => number) {
    this.#provider = provider;
    this.#clock = clock;
  }

  /** The key that a token names. It rejects with `Unavailable` if only the provider could say whether there is one. */
  readonly find: JWTVerifyGetKey = async (header, token) => {
    if (this.#age() > MAX_AGE_MS) await this.#refresh();
    else if (this.#age() > REFRESH_AFTER_MS) await waitAtMost(REFRESH_WAIT_MS, this.#refreshUnlessJustTried());
    try {
      return await this.#usableKeys()(header, token);
    } catch (error) {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
    }
    await this.#refreshUnlessJustTried();
    if (this.#failure !== undefined) throw this.#unavailable();
    return this.#usableKeys()(header, token);
  };

  #age(): number {
    return this.#clock() - (this.#good?.fetchedAt ?? Number.NEGATIVE_INFINITY);
  }

  #usableKeys(): JWTVerifyGetKey {
    if (!this.#good || this.#age() > MAX_AGE_MS) throw this.#unavailable();
    return this.#good.keys;
  }

  #unavailable(): Unavailable {
    return new Unavailable(`the keys of ${this.#provider.issuer} cannot be had: ${this.#failure}`);
  }

  #refreshUnlessJustTried(): Promise<void> | undefined {
    return Math.abs(this.#clock() - this.#triedAt) < COOLDOWN_MS ? this.#fetching : this.#refresh();
  }

  /** Never rejects. */
  #refresh(): Promise<void> {
    this.#fetching ??= this.#fetch().finally(() => {
      this.#triedAt = this.#clock();
      this.#fetching = undefined;
    });
    return this.#fetching;
  }

  async #fetch(): Promise<void> {
    const { jwks_uri } = this.#provider;
    try {
      const url = jwks_uri
        ? new URL(jwks_uri)
        : await discoverKeysUrl(this.#provider).catch((error) => this.#good?.url ?? Promise.reject(error));
      this.#good = { keys: await fetchKeys(url), url, fetchedAt: this.#clock() };
      this.#failure = undefined;
    } catch (error) {
      this.#failure = (error as Error).message;
    }
  }
}
