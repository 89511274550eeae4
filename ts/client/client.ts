import { GRANT_TYPES } from "../protocol/names.ts";
import { isStringArray, requireOptions } from "../token/arguments.ts";
import type { Draft } from "../token/draft.ts";
import type { Possessor } from "../token/possessor.ts";
import { isObject } from "../token/restrictions.ts";
import type { Authorize } from "./authorization.ts";
import type { Credentials } from "./credentials.ts";
import { askThirdParty, joinScope, type ThirdParty } from "./hand-over.ts";
import { OAuthClient, type OAuthClientOptions, type RotateOptions } from "./oauth-client.ts";
import { type HeldToken, heldLease } from "./presenting.ts";
import type { PartyOptions } from "./redeeming.ts";
import type { ChainFetch } from "./sending.ts";
import { REMOTE_SERVER_OPTIONS } from "./server.ts";
import { type ClientAuthorizationOptions, Session } from "./session.ts";
import { requireSuccess } from "./transport.ts";
import { Renewable } from "./waiting.ts";

export interface ClientOptions extends OAuthClientOptions {
  /** The grant's scope. Default: all that the client is registered for. */
  scope?: string | string[];
  /** Every resource server that the grant may reach (RFC 8707). Default: any. */
  resources?: string[];
  /** In UMA: for each resource server, the others whose tickets it may relay. */
  mayCall?: Record<string, string[]>;
}

interface Abortable {
  signal?: AbortSignal;
}

export class Client {
  /** `fetch`, with a fresh block on the client's grant for each request. It follows UMA challenges as the client itself. */
  readonly fetch: ChainFetch;
  /** The `Authorization` value that `fetch` would send first, for a WebSocket or another HTTP client. */
  readonly authorization: Authorize<ClientAuthorizationOptions>;
  readonly #account: OAuthClient;
  readonly #grant: Renewable<HeldToken>;
  readonly #mayCall: Record<string, string[]>;

  constructor(options: ClientOptions) {
    const {
      scope,
      resources = [],
      mayCall = {},
    } = requireOptions(options, [...REMOTE_SERVER_OPTIONS, "credentials", "scope", "resources", "mayCall"]);
    if (!isStringArray(resources)) throw new TypeError("resources must be an array of URIs");
    if (!isObject(mayCall) || !Object.values(mayCall).every(isStringArray)) {
      throw new TypeError("mayCall must map URIs to arrays of URIs");
    }
    // The server takes an empty scope for none given, which means all.
    if (joinScope(scope)?.trim() === "") throw new TypeError("scope is empty; leave it out to ask for all");
    const account = new OAuthClient(options);
    const form = { grant_type: GRANT_TYPES.clientCredentials, scope: joinScope(scope), resource: [...resources] };
    this.#account = account;
    this.#mayCall = mayCall;
    this.#grant = new Renewable(2 * account.server.transport.timeout, async () =>
      heldLease(await account.post("token_endpoint", form)),
    );
    const own = this.forParty({});
    this.fetch = own.fetch;
    this.authorization = own.authorization;
  }

  /** Writes blocks under the client's key, by the server's clock once that has been heard from. */
  get possessor(): Possessor {
    return this.#account.possessor;
  }

  /** The current grant, renewed when it nears its end. */
  async grant({ signal }: Abortable = {}): Promise<string> {
    return (await this.#grant.get(signal)).token;
  }

  /** A `fetch` and an `authorization` that act for one person. Keep them as long as their session: they hold their RPTs. */
  forParty(party: PartyOptions): Pick<Client, "fetch" | "authorization"> {
    requireOptions(party, ["idToken", "thirdParties"]);
    const { fetch, authorization } = new Session(
      { ...party, account: this.#account, mayCall: this.#mayCall },
      this.#grant,
    );
    return { fetch, authorization };
  }

  /** Has a third party nest its claims in `draft` (default: a new chain), and resumes. */
  async ask(thirdParty: ThirdParty, { draft, signal }: Abortable & { draft?: Draft } = {}): Promise<Draft> {
    await this.#account.server.metadata.get(signal);
    return askThirdParty(this.#account, draft ?? this.possessor.start(), thirdParty, signal);
  }

  /** Ends this party's last block in `token` or, if it has none or `grant` is set, its grant; and all built on it. */
  async revoke(token: string, { grant, signal }: Abortable & { grant?: boolean } = {}): Promise<void> {
    const form = { token, target: grant ? "grant" : undefined };
    requireSuccess(await this.#account.post("revocation_endpoint", form, signal), "empty object");
    this.#grant.discardIf((held) => held.token === token || grant === true);
  }

  /** Switches to a new key. Store the credentials that it returns. */
  rotateKey(options?: RotateOptions): Promise<Credentials> {
    return this.#account.rotateKey(options);
  }

  /** Switches to a new client secret and registration token. Store the credentials that it returns. */
  rotateSecret(options?: RotateOptions): Promise<Credentials> {
    return this.#account.rotateSecret(options);
  }
}
