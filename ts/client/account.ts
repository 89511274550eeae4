import { Possessor } from "../token/possessor.ts";
import { type Credentials, type CredentialsSource, readCredentials } from "./credentials.ts";
import { bearer } from "./registration.ts";
import { RemoteServer } from "./server.ts";
import { type Answer, accepted, type Question, stringIn, Transport, type TransportOptions } from "./transport.ts";
import { type Lease, leaseOf } from "./waiting.ts";

export interface AccountOptions extends TransportOptions {
  credentials: CredentialsSource;
}

export interface RotateOptions {
  /** Seconds that the old key goes on working; 0 ends it at once. Default: a day. */
  grace?: number;
  signal?: AbortSignal;
}

export const tokenLease = (answer: Answer): Lease<string> =>
  leaseOf(stringIn(answer, "access_token"), Number(answer.body.expires_in) || 0);

/** A registered party: what clients, guards and third parties have in common. */
export class Account {
  readonly server: RemoteServer;
  #credentials: Credentials;
  #possessor: Possessor;

  constructor(options: AccountOptions) {
    this.#credentials = readCredentials(options.credentials);
    this.server = new RemoteServer(this.#credentials.issuer, new Transport(options));
    this.#possessor = this.#newPossessor();
  }

  get possessor(): Possessor {
    return this.#possessor;
  }

  mayUse(grantType: string): boolean {
    return this.#credentials.grant_types?.includes(grantType) ?? true;
  }

  /** Posts a form as this client. */
  post(endpoint: string, form: Question["form"], signal?: AbortSignal | null): Promise<Answer> {
    // In the form: browsers prompt for a password when Basic credentials are refused.
    const { client_id, client_secret } = this.#credentials;
    return this.server.ask(endpoint, { form: { ...form, client_id, client_secret }, signal });
  }

  async rotateKey({ grace, signal }: RotateOptions = {}): Promise<Credentials> {
    const { client_id, registration_access_token } = this.#credentials;
    const headers = bearer(registration_access_token, "the credentials' registration_access_token");
    const path = `/${encodeURIComponent(client_id)}/key`;
    const answer = accepted(await this.server.ask("registration_endpoint", { headers, json: { grace }, signal }, path));
    this.#credentials = { ...this.#credentials, possessor_key: stringIn(answer, "possessor_key") };
    this.#possessor = this.#newPossessor();
    return { ...this.#credentials };
  }

  #newPossessor(): Possessor {
    const { possessor_uri: uri, possessor_key: key } = this.#credentials;
    return new Possessor({ uri, key, clock: this.server.now });
  }
}
