// The grants that a guard at the edge has got for providers' access tokens.
import { OAuthError } from "../../client/errors.ts";
import { exchange } from "../../client/grants/exchanging.ts";
import type { HeldToken } from "../../client/grants/held-token.ts";
import type { OAuthClient } from "../../client/oauth/oauth-client.ts";
import type { Lease } from "../../client/support/renewable.ts";
import { canShareCalls } from "../../client/support/runtime.ts";
import { GuardRefusal } from "../core/responses.ts";

const MAX_GRANTS = 10_000;
/** Anyone can cause an exchange. These can take half of a server's default places at most. */
const MAX_EXCHANGES = 512;
const MAX_TOKEN_LENGTH = 65_536;

/** A grant, and whether it was kept from an earlier request. */
export interface ProviderGrant {
  token: string;
  wasKept: boolean;
}

/** A grant is useless without the service's key, but an access token is not, so only its hash is kept. */
async function hashOf(token: string): Promise<string> {
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(token));
  return String.fromCharCode(...new Uint8Array(digest));
}

const notAccepted = (reason: string): GuardRefusal =>
  new GuardRefusal("invalid_token", "the provider's token is not accepted", { reason });

/** RFC 8693 has this one code for a bad subject token. Any other failure is the service's, and not the caller's. */
function refusalOf(error: unknown): GuardRefusal {
  if (error instanceof OAuthError && error.code === "invalid_request") return notAccepted(error.message);
  throw error;
}

export class ProviderGrants {
  readonly #oauth: OAuthClient;
  /** In the order of their last use. Only tokens that the server took get a place, so forged ones displace nothing. */
  readonly #kept = new Map<string, Lease<HeldToken>>();
  readonly #exchanges = new Map<string, Promise<Lease<HeldToken>>>();

  constructor(oauth: OAuthClient) {
    this.#oauth = oauth;
  }

  /** `ended`: a grant that this gave before, and that the server no longer takes. */
  async grantFor(accessToken: string, ended?: string): Promise<ProviderGrant | GuardRefusal> {
    if (accessToken.length > MAX_TOKEN_LENGTH) return notAccepted(`it is longer than ${MAX_TOKEN_LENGTH} characters`);
    const key = await hashOf(accessToken);
    const kept = this.#kept.get(key);
    this.#kept.delete(key);
    const wasKept = kept !== undefined && kept.value.token !== ended && Date.now() < kept.renewAt;
    const lease = wasKept ? kept : await this.#exchangeOnce(key, accessToken).catch(refusalOf);
    if (lease instanceof GuardRefusal) return lease;
    this.#kept.set(key, lease);
    if (this.#kept.size > MAX_GRANTS) this.#kept.delete(this.#kept.keys().next().value as string);
    return { token: lease.value.token, wasKept };
  }

  /** A page that has just got a token often sends many requests with it at once. */
  async #exchangeOnce(key: string, accessToken: string): Promise<Lease<HeldToken>> {
    if (!canShareCalls()) return exchange(this.#oauth, accessToken);
    if (this.#exchanges.size >= MAX_EXCHANGES && !this.#exchanges.has(key))
      throw new OAuthError("temporarily_unavailable", "too many providers' tokens are being exchanged");
    const running =
      this.#exchanges.get(key) ?? exchange(this.#oauth, accessToken).finally(() => this.#exchanges.delete(key));
    this.#exchanges.set(key, running);
    return running;
  }
}
