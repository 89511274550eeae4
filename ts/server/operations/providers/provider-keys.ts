// The signing keys of one OpenID provider. Keys that were good stay in use while the provider cannot be reached.
import { createLocalJWKSet, errors, flattenedVerify, type JWTVerifyGetKey } from "jose";
import { Unavailable } from "../../support/errors.ts";
import type { Log } from "../../support/log.ts";
import type { WaitAside } from "../clients/client.ts";
import type { Description } from "./description.ts";
import { discoverKeysUrl, fetchKeys } from "./documents.ts";

/** Anyone can send a token that no known key has signed, so such tokens cause at most one fetch in this time. */
const COOLDOWN_MS = 5000;
/** So many tokens wait for a fetch. This is half of a guard's bound on exchanges, which they must not fill. */
const MAX_WAITING = 256;
/** A fetch that has taken or failed for less than this may well succeed in a moment. */
const BRIEF_TROUBLE_MS = 1000;
/** How long a token that a cached key can verify waits for newer keys. Callers give up after a few seconds. */
const REFRESH_WAIT_MS = 1000;
const REFRESH_AFTER_MS = 600_000;
/** Whoever can keep the provider unreachable must not keep a withdrawn key alive for ever. */
const MAX_AGE_MS = 86_400_000;

interface PublishedKey {
  kid: string | undefined;
  /** Rejects unless the key is meant for signatures with this algorithm. */
  forAlgorithm: ReturnType<typeof createLocalJWKSet>;
  isReported?: boolean;
}

/** Any other failure to verify is the key's. */
const TOKENS_FAULTS = [errors.JWSSignatureVerificationFailed, errors.JWSInvalid];

function waitAtMost(milliseconds: number, work: Promise<void>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds);
    work.then(resolve).finally(() => clearTimeout(timer));
  });
}

export class ProviderKeys {
  readonly #provider: Description;
  readonly #clock: () => number;
  readonly #log: Log;
  #good: { keys: PublishedKey[]; url: URL; fetchedAt: number } | undefined;
  /** Why the latest fetch failed, if it did. */
  #failure: string | undefined;
  #triedAt = Number.NEGATIVE_INFINITY;
  #fetching: Promise<void> | undefined;
  #waiting = 0;
  /** When the first fetch since the last success began. */
  #tryingSince: number | undefined;

  constructor(provider: Description, clock: () => number, log: Log) {
    this.#provider = provider;
    this.#clock = clock;
    this.#log = log;
  }

  /** The key that has signed a token. It rejects with `Unavailable` if only the provider could say whether there is one. */
  async find(waitAside: WaitAside, ...[header, token]: Parameters<JWTVerifyGetKey>) {
    if (this.#age() > MAX_AGE_MS) await this.#wait(waitAside, this.#refresh());
    const renewing = this.#age() > REFRESH_AFTER_MS && this.#refreshUnlessJustTried();
    if (renewing && this.#waiting < MAX_WAITING) await this.#wait(waitAside, waitAtMost(REFRESH_WAIT_MS, renewing));
    const known = this.#usableKeys();
    let signer = await this.#signerAmong(known, header, token);
    const searching = !signer && this.#refreshUnlessJustTried();
    if (searching) await this.#wait(waitAside, searching);
    if (!signer && this.#usableKeys() !== known) signer = await this.#signerAmong(this.#usableKeys(), header, token);
    if (signer) return signer;
    const namesKnownKey = header.kid !== undefined && known.some(({ kid }) => kid === header.kid);
    throw this.#failure === undefined || namesKnownKey ? new errors.JWKSNoMatchingKey() : this.#unavailable();
  }

  /** Providers name their keys in several ways, or not at all, so a token's `kid` only says which to try first. */
  async #signerAmong(keys: PublishedKey[], ...[{ kid, alg }, token]: Parameters<JWTVerifyGetKey>) {
    let fault: { key: PublishedKey; cause: string } | undefined;
    for (const published of keys.toSorted((one, other) => Number(other.kid === kid) - Number(one.kid === kid))) {
      try {
        const key = await published.forAlgorithm({ alg });
        await flattenedVerify(token, key);
        return key;
      } catch (error) {
        const isMeant = published.kid === kid || keys.length === 1;
        if (!isMeant || TOKENS_FAULTS.some((kind) => error instanceof kind)) continue;
        fault ??= { key: published, cause: (error as Error).message };
      }
    }
    if (fault && !fault.key.isReported) {
      fault.key.isReported = true;
      this.#report(`key ${keys.indexOf(fault.key) + 1} of its list cannot be used with ${alg}: ${fault.cause}`);
    }
    return undefined;
  }

  #age(): number {
    return Math.abs(this.#clock() - (this.#good?.fetchedAt ?? Number.NEGATIVE_INFINITY));
  }

  #usableKeys(): PublishedKey[] {
    if (!this.#good || this.#age() > MAX_AGE_MS) throw this.#unavailable();
    return this.#good.keys;
  }

  async #wait(waitAside: WaitAside, fetching: Promise<void>): Promise<void> {
    if (this.#waiting >= MAX_WAITING) throw this.#unavailable("too many tokens are waiting for them");
    this.#waiting++;
    await waitAside(fetching).finally(() => this.#waiting--);
  }

  /** A guard does not repeat a call that would have to wait out the cooldown, and so does not keep its exchange open. */
  #unavailable(cause = this.#failure): Unavailable {
    const isBrief = performance.now() - (this.#tryingSince ?? 0) < BRIEF_TROUBLE_MS;
    const message = `the keys of ${this.#provider.issuer} cannot be had: ${cause}`;
    return new Unavailable(message, isBrief ? 1 : COOLDOWN_MS / 1000);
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
    this.#tryingSince ??= performance.now();
    try {
      const url = jwks_uri
        ? new URL(jwks_uri)
        : await discoverKeysUrl(this.#provider).catch((error) => {
            if (!this.#good) throw error;
            this.#report(error.message);
            return this.#good.url;
          });
      const keys = (await fetchKeys(url)).map((key) => ({
        kid: key.kid,
        forAlgorithm: createLocalJWKSet({ keys: [key] }),
      }));
      this.#good = { keys, url, fetchedAt: this.#clock() };
      this.#failure = undefined;
      this.#tryingSince = undefined;
    } catch (error) {
      this.#failure = (error as Error).message;
      this.#report(this.#failure);
    }
  }

  #report(cause: string): void {
    this.#log("warn", "provider_keys_failed", { provider: this.#provider.issuer, cause });
  }
}
