import { requireOptions } from "../../token/arguments.ts";
import { Possessor } from "../../token/possessor.ts";
import { type Credentials, type CredentialsSource, readCredentials } from "../credentials.ts";
import { bearer } from "../registration.ts";
import { type Lease, leaseOf } from "../support/renewable.ts";
import { RemoteServer, type RemoteServerOptions } from "./remote-server.ts";
import { type JsonRequest, type JsonResponse, requireSuccess, unexpectedResponse } from "./transport.ts";

export interface OAuthClientOptions extends RemoteServerOptions {
  credentials: CredentialsSource;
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

/**
 * A client that is registered at the authorization server. A `Client`, a `Guard` and a claims handler each have one.
 */
export class OAuthClient {
  readonly server: RemoteServer;
  #credentials: Credentials;
  #possessor: Possessor;

  constructor(options: OAuthClientOptions) {
    this.#credentials = readCredentials(options.credentials);
    this.server = new RemoteServer(this.#credentials.issuer, options);
    this.#possessor = this.#newPossessor();
  }

  get possessor(): Possessor {
    return this.#possessor;
  }

  mayUse(grantType: string): boolean {
    return this.#credentials.grant_types?.includes(grantType) ?? true;
  }

  /** The secret goes in the body, because browsers prompt for a password when Basic credentials are refused. */
  withCredentials<Members>(members: Members): Members & Pick<Credentials, "client_id" | "client_secret"> {
    const { client_id, client_secret } = this.#credentials;
    return { ...members, client_id, client_secret };
  }

  /** Posts a form as this client. */
  post(endpoint: string, form: JsonRequest["form"], signal?: AbortSignal | null): Promise<JsonResponse> {
    return this.server.call(endpoint, { form: this.withCredentials(form), signal });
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
    const { client_id, registration_access_token } = this.#credentials;
    const headers =
      adminToken === undefined
        ? bearer(registration_access_token, "the credentials' registration_access_token")
        : bearer(adminToken, "the admin token");
    const path = `/${encodeURIComponent(client_id)}/${what}`;
    const answer = await this.server.call("registration_endpoint", { headers, json: { grace }, signal }, path);
    const { body } = requireSuccess(answer, Object.fromEntries(members.map((name) => [name, "string"])));
    this.#credentials = { ...this.#credentials, ...Object.fromEntries(members.map((name) => [name, body[name]])) };
    this.#possessor = this.#newPossessor();
    return { ...this.#credentials };
  }

  #newPossessor(): Possessor {
    const { possessor_uri: uri, possessor_key: key } = this.#credentials;
    return new Possessor({ uri, key, clock: this.server.now });
  }
}
