import { EXPIRY_HEADER } from "../../protocol/names.ts";
import { optionalFlag, optionalSeconds, requireOptions } from "../../token/arguments.ts";
import type { Possessor } from "../../token/possessor.ts";
import type { Credentials, CredentialsFunction, CredentialsSource } from "../credentials.ts";
import { OAuthError } from "../errors.ts";
import { bearer } from "../registration.ts";
import { type Lease, leaseOf } from "../support/renewable.ts";
import type { ServerMetadata } from "./discovery.ts";
import { type Identity, IdentityKeeper } from "./identity.ts";
import { RemoteServer, type RemoteServerOptions, type Send, unlessTransient } from "./remote-server.ts";
import { type JsonRequest, type JsonResponse, oauthErrorOf, requireSuccess, unexpectedResponse } from "./transport.ts";

export interface OAuthClientOptions extends RemoteServerOptions {
  credentials: CredentialsSource | CredentialsFunction;
}

export interface BindingOptions {
  /** Each hand-over that `fetch` makes names the SHA-256 of its request's body, which then cannot be a stream. */
  bindBodies?: boolean;
}

export interface FetchOptions extends BindingOptions {
  /** Seconds that a service may be silent in a call of `fetch`. Default: `timeout`. */
  fetchTimeout?: number;
}

/** Options of `rotateKey` and `rotateSecret`. */
export interface RotateOptions {
  /** Seconds that the old key or secret goes on working; 0 ends it at once. Default: a day. */
  grace?: number;
  signal?: AbortSignal;
}

/** The token in an answer of the token endpoint. A refusal is thrown. */
export function tokenLease(answer: JsonResponse): Lease<string> {
  const { access_token, expires_in } = requireSuccess(answer, { access_token: "string" }).body;
  if (!/^um_[\w-]+$/.test(access_token as string)) throw unexpectedResponse(answer);
  return leaseOf(access_token as string, Number(expires_in) || 0);
}

/** A key and a secret are often replaced one after the other. */
const MAX_TRIES = 3;
/** An address with many failed authentications gets the second. */
const REFUSED_CREDENTIALS: unknown[] = ["invalid_client", "too_many_requests"];

/**
 * A client that is registered at the authorization server. A `Client`, a `Guard` and a claims handler each have one.
 */
export class OAuthClient {
  readonly server: RemoteServer;
  readonly identity: IdentityKeeper;
  readonly bindsBodies: boolean;
  readonly fetchTimeout: number;

  constructor(options: OAuthClientOptions & FetchOptions) {
    this.bindsBodies = optionalFlag(options.bindBodies, "bindBodies");
    this.server = new RemoteServer(options);
    this.fetchTimeout = optionalSeconds(
      options.fetchTimeout,
      "fetchTimeout",
      this.server.transport.timeout,
      "positive",
    );
    this.identity = new IdentityKeeper(options.credentials, this.server);
  }

  get possessor(): Possessor {
    return this.identity.loaded.possessor;
  }

  /** The credentials have been loaded once this resolves. */
  metadata(signal?: AbortSignal | null): Promise<ServerMetadata> {
    const get = () => this.server.metadata.get(signal);
    return this.identity.current ? get() : this.identity.load(signal).then(get);
  }

  /** Runs `work`, and again if the server refuses the credentials and there are new ones. */
  async withLiveCredentials<Result>(
    work: (identity: Identity) => Promise<Result>,
    signal?: AbortSignal | null,
  ): Promise<Result> {
    const began = performance.now();
    for (let tries = 1; ; tries++) {
      const used = this.identity.current ?? (await this.identity.load(signal));
      try {
        return await work(used);
      } catch (error) {
        const isRefused = error instanceof OAuthError && REFUSED_CREDENTIALS.includes(error.code);
        if (!isRefused || tries === MAX_TRIES || !(await this.identity.replace(used, began, signal))) throw error;
      }
    }
  }

  /** Acts on what an answer says of the credentials' end, and says whether the key has ended already. */
  heedExpiry({ headers }: JsonResponse): boolean {
    const seconds = headers.get(EXPIRY_HEADER);
    if (seconds !== null) this.identity.noteExpiry(Number(seconds));
    return seconds === "0";
  }

  /** Posts a form as this client, perhaps more than once. An `invalid_grant` has any failed sending as its `cause`. */
  post(endpoint: string, members: JsonRequest["form"], signal?: AbortSignal | null, path = ""): Promise<JsonResponse> {
    return this.withLiveCredentials(async (identity) => {
      const form = { ...members, ...identity.members };
      let outage: unknown;
      const sendOnce = async (send: Send): Promise<JsonResponse> => {
        const one = await send(endpoint, { form }, path)
          .then(unlessTransient)
          .catch((error) => {
            outage = error;
            throw error;
          });
        // A ticket can be spent once, so another sending of this call may have got the RPT.
        if (one.body.error === "invalid_grant" || REFUSED_CREDENTIALS.includes(one.body.error)) throw oauthErrorOf(one);
        return one;
      };
      const answer = await this.server
        .persist({ kind: endpoint, isRepeatable: true, signal }, sendOnce)
        .catch((error) => {
          if (error?.code !== "invalid_grant" || !outage) throw error;
          throw new OAuthError(error.code, error.message, { status: error.status, cause: outage });
        });
      // The answer holds all the same, but the block that follows a new token needs the new key.
      if (this.heedExpiry(answer) && endpoint === "token_endpoint")
        await this.identity.replace(identity, performance.now(), signal);
      return answer;
    }, signal);
  }

  /** `adminToken` stands in for the registration token. */
  rotateKey(options: RotateOptions = {}, adminToken?: string): Promise<Credentials> {
    return this.#rotate("key", ["possessor_key"], options, adminToken);
  }

  rotateSecret(options: RotateOptions = {}, adminToken?: string): Promise<Credentials> {
    return this.#rotate("secret", ["client_secret", "registration_access_token"], options, adminToken);
  }

  async #rotate(
    what: string,
    members: (keyof Credentials)[],
    options: RotateOptions,
    adminToken: string | undefined,
  ): Promise<Credentials> {
    const { grace, signal } = requireOptions(options, ["grace", "signal"]);
    // JSON would make null of it, which the server takes for the default.
    if (typeof grace === "number" && !Number.isFinite(grace)) throw new TypeError("grace must be a number of seconds");
    const { client_id, registration_access_token } = (await this.identity.load(signal)).credentials;
    const headers =
      adminToken === undefined
        ? bearer(registration_access_token, "the credentials' registration_access_token")
        : bearer(adminToken, "the admin token");
    const path = `/${encodeURIComponent(client_id)}/${what}`;
    const answer = await this.server.call("registration_endpoint", { headers, json: { grace }, signal }, path);
    const { body } = requireSuccess(answer, Object.fromEntries(members.map((name) => [name, "string"])));
    const { credentials } = await this.identity.load();
    const rotated = { ...credentials, ...Object.fromEntries(members.map((name) => [name, body[name]])) };
    this.identity.adopt(rotated);
    return { ...rotated };
  }
}
