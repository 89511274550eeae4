import { isStringArray, optionalFlag, requireOptions, requireString } from "../token/arguments.ts";
import type { Draft } from "../token/draft.ts";
import type { Possessor } from "../token/possessor.ts";
import { isObject } from "../token/restrictions.ts";
import type { Credentials } from "./credentials.ts";
import { exchange, type GrantTerms, requireAccessToken } from "./grants/exchanging.ts";
import type { HeldToken } from "./grants/held-token.ts";
import type { PartyOptions } from "./grants/redeeming.ts";
import { type ClientAuthorizationOptions, newSession, ownGrant, type Session } from "./grants/session.ts";
import { type FetchOptions, OAuthClient, type OAuthClientOptions, type RotateOptions } from "./oauth/oauth-client.ts";
import { REMOTE_SERVER_OPTIONS } from "./oauth/remote-server.ts";
import { requireSuccess } from "./oauth/transport.ts";
import type { Authorize } from "./requests/authorization.ts";
import type { ChainFetch } from "./requests/chain-fetch.ts";
import { askThirdParty, joinScope, requireThirdParty, type ThirdParty } from "./requests/hand-over.ts";
import type { Renewable } from "./support/renewable.ts";

/** Options of a `Client`. Only `credentials` is required. */
export interface ClientOptions extends OAuthClientOptions, FetchOptions {
  /** The grant's scope. Default: all that the client is registered for. */
  scope?: string | string[];
  /** Every resource server that the grant may reach (RFC 8707). Default: any. */
  resources?: string[];
  /**
   * Which other services each service may ask permissions for. `{ [shop]: [photos] }` lets the shop pass on a UMA
   * ticket from the photo service.
   */
  mayCall?: Record<string, string[]>;
}

const OPTIONS = [
  ...REMOTE_SERVER_OPTIONS,
  "credentials",
  "scope",
  "resources",
  "mayCall",
  "bindBodies",
  "fetchTimeout",
] as const;

interface Abortable {
  signal?: AbortSignal;
}

/**
 * Calls guarded services. It gets a grant from the authorization server, and adds a new block to it for each request.
 *
 * Every method that calls the server rejects with an `OAuthError` if the server refuses or cannot be reached.
 * @throws {TypeError} From the constructor, if the credentials or an option are not valid.
 * @example
 * ```js
 * const client = new Client({ credentials: readFileSync("app.json") });
 * const response = await client.fetch("https://photos.example/albums", { scope: "photos:read" });
 * ```
 */
export class Client {
  /**
   * Works like `fetch`, and sends a token that is good for this one request. It follows UMA challenges as the client
   * itself. A service's refusal is returned as its response.
   * @throws {MacaroonError} If the block cannot be written, as when `claims` are too large or of a wrong type.
   * @throws {OAuthError} If no grant or RPT can be had. Otherwise it rejects as `fetch` does.
   */
  readonly fetch: ChainFetch;
  /** The `Authorization` value that `fetch` would send first, for a WebSocket or another HTTP client. */
  readonly authorization: Authorize<ClientAuthorizationOptions>;
  readonly #oauth: OAuthClient;
  readonly #grant: Renewable<HeldToken>;
  readonly #terms: GrantTerms;
  readonly #mayCall: Record<string, string[]>;

  constructor(options: ClientOptions) {
    requireOptions(options, OPTIONS);
    const { scope, resources = [], mayCall = {} } = options;
    if (!isStringArray(resources)) throw new TypeError("resources must be an array of URIs");
    if (!isObject(mayCall) || !Object.values(mayCall).every(isStringArray)) {
      throw new TypeError("mayCall must map URIs to arrays of URIs");
    }
    if (scope !== undefined && !isStringArray([scope].flat()))
      throw new TypeError("scope must be a string or an array of strings");
    // The server takes an empty scope for none given, which means all.
    if (joinScope(scope)?.trim() === "") throw new TypeError("scope is empty; leave it out to ask for all");
    const oauth = new OAuthClient(options);
    this.#terms = { scope: joinScope(scope), resource: [...resources] };
    this.#oauth = oauth;
    this.#mayCall = mayCall;
    this.#grant = ownGrant(oauth, this.#terms);
    const own = this.forParty({});
    this.fetch = own.fetch;
    this.authorization = own.authorization;
  }

  /**
   * Writes blocks by hand under the client's key. They are dated by the server's clock, once the client has learnt it.
   * @throws {TypeError} If `credentials` is a function whose promise has not resolved yet.
   */
  get possessor(): Possessor {
    return this.#oauth.possessor;
  }

  /** Gives the current grant. It gets a new one if there is none, or if that is about to expire. */
  async grant(options: Abortable = {}): Promise<string> {
    return (await this.#grant.get(requireOptions(options, ["signal"]).signal)).token;
  }

  /**
   * Gives a `fetch` and an `authorization` that act for one person, the requesting party. Keep them for as long as that
   * person's session lasts, because they hold the person's grant and RPTs.
   * @throws {TypeError} If an option is unknown, or `accessToken` is named and is no token.
   * @example
   * ```js
   * const response = await client.forParty({ accessToken }).fetch("https://photos.example/albums/42");
   * ```
   */
  forParty(party: PartyOptions): Pick<Client, "fetch" | "authorization"> {
    requireOptions(party, ["accessToken", "idToken", "thirdParties"]);
    const { accessToken: source, idToken, thirdParties } = party;
    thirdParties?.forEach(requireThirdParty);
    const context = { oauth: this.#oauth, mayCall: this.#mayCall, idToken, thirdParties };
    const sessionFor = (accessToken: string): Session => {
      const grant = this.#oauth.server.renewable(() => exchange(this.#oauth, accessToken, this.#terms));
      return newSession({ ...context, accessToken, grant });
    };
    // An `accessToken` that is undefined, as from a missing session, must not give the client's own authority.
    if (!("accessToken" in party)) return newSession({ ...context, grant: this.#grant });
    if (typeof source !== "function") return sessionFor(requireAccessToken(source));
    // A new token may be another person's, so it inherits neither the grant nor the RPTs.
    let latest: { token: string; session: Session } | undefined;
    const current = async () => {
      const token = requireAccessToken(await source());
      if (latest?.token !== token) latest = { token, session: sessionFor(token) };
      return latest.session;
    };
    return {
      fetch: async (...request) => (await current()).fetch(...request),
      authorization: async (...request) => (await current()).authorization(...request),
    };
  }

  /** Has a third party add its claims to `draft`, or to a new chain, and gives the draft that continues after them. */
  async ask(thirdParty: ThirdParty, options: Abortable & { draft?: Draft } = {}): Promise<Draft> {
    const { draft, signal } = requireOptions(options, ["draft", "signal"]);
    await this.#oauth.metadata(signal);
    return askThirdParty(this.#oauth, draft ?? this.possessor.start(), thirdParty, signal);
  }

  /**
   * Revokes this client's last block in `token`, which ends every chain that has the block. If the client has no block
   * there, or `grant` is set, it revokes the grant. Given a provider's access token, it ends all of that token's grants.
   */
  async revoke(token: string, options: Abortable & { grant?: boolean } = {}): Promise<void> {
    const { grant, signal } = requireOptions(options, ["grant", "signal"]);
    const form = { token: requireString(token, "token"), target: optionalFlag(grant, "grant") ? "grant" : undefined };
    requireSuccess(await this.#oauth.post("revocation_endpoint", form, signal), "empty object");
    this.#grant.discardIf((held) => held.token === token || grant === true);
  }

  /** Switches to a new possessor key. Store the credentials that it gives: the server does not show them again. */
  rotateKey(options?: RotateOptions): Promise<Credentials> {
    return this.#oauth.rotateKey(options);
  }

  /** Switches to a new client secret and registration token. Store the credentials that it returns. */
  rotateSecret(options?: RotateOptions): Promise<Credentials> {
    return this.#oauth.rotateSecret(options);
  }
}
