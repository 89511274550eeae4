// A client's credentials over time: given once, or asked of a function whenever they may have been replaced.
import { requireKey } from "../../token/arguments.ts";
import { Possessor } from "../../token/possessor.ts";
import { WasmEngine } from "../../wasm/workspace.ts";
import { type Credentials, type CredentialsFunction, type CredentialsSource, readCredentials } from "../credentials.ts";
import { OAuthError } from "../errors.ts";
import { Renewable } from "../support/renewable.ts";
import { abortable, withTimeout } from "../support/timeout.ts";
import type { RemoteServer } from "./remote-server.ts";

/** Credentials, and the possessor that they make. A change gives a new object. */
export interface Identity {
  readonly credentials: Credentials;
  readonly possessor: Possessor;
  /** What authenticates a call. It goes in the body, because browsers prompt for a password when Basic is refused. */
  readonly members: Record<"client_id" | "client_secret" | "key_id", string>;
}

/** The first bytes of every nonce that the key writes. By it, the server can say whether the key is live. */
function keyIdOf(key: string): string {
  const engine = new WasmEngine();
  const { id, slot } = requireKey(engine, key, "key");
  engine.removeKey(slot);
  return (id >>> 0).toString(16).padStart(8, "0");
}

/** The least time between two calls of the function, and the most while the credentials are about to end. */
const REST_MS = { least: 1000, most: 60_000 };

/** How often a refused call looks whether the function may be called again, or another call has got new ones. */
const LOOK_MS = 100;
/** Further refused calls fail without waiting. */
const MAX_WAITING = 2048;

const unusable = (why: string, cause: unknown): OAuthError =>
  new OAuthError("credentials_unavailable", `the credentials function ${why}`, { cause });

export class IdentityKeeper {
  readonly #server: RemoteServer;
  /** A call of the function, which gives why it failed. There is none for credentials that were given once. */
  readonly #reading: Renewable<OAuthError | undefined> | undefined;
  #identity: Identity | undefined;
  #waiting = 0;
  #lastRead = { text: "", at: 0 };

  constructor(source: CredentialsSource | CredentialsFunction, server: RemoteServer) {
    this.#server = server;
    if (typeof source !== "function") this.adopt(readCredentials(source));
    else {
      this.#reading = new Renewable(server.transport.timeout, async () => ({
        value: await this.#read(source),
        renewAt: Date.now() + REST_MS.least,
      }));
    }
  }

  /** A function that does not return a promise is called here and now. */
  get current(): Identity | undefined {
    if (!this.#identity) void this.reread();
    return this.#identity;
  }

  get loaded(): Identity {
    const { current } = this;
    if (current) return current;
    throw new TypeError("the credentials function has not given any yet; await a call such as grant() first");
  }

  async load(signal?: AbortSignal | null): Promise<Identity> {
    const failure = this.#identity ? undefined : await this.#reading?.get(signal);
    if (this.#identity) return this.#identity;
    throw failure;
  }

  /** Calls the function unless it has just been called, and gives why that failed. */
  async reread(): Promise<OAuthError | undefined> {
    return this.#reading?.get();
  }

  /**
   * Whether there are other credentials than those that the server has refused. Whoever has rotated them may not have
   * stored the new ones yet, so it goes on looking for the time-out that began at `since`.
   */
  async replace(refused: Identity, since: number, signal?: AbortSignal | null): Promise<boolean> {
    const left = (): number => since + 1000 * this.#server.transport.timeout - performance.now();
    let failure: OAuthError | undefined;
    while (this.#reading && this.#identity === refused) {
      failure = await this.#reading.get(signal);
      if (this.#identity !== refused || left() < LOOK_MS || this.#waiting >= MAX_WAITING) break;
      this.#waiting++;
      await abortable(new Promise((resolve) => setTimeout(resolve, LOOK_MS)), signal).finally(() => this.#waiting--);
    }
    if (failure && this.#identity === refused) throw failure;
    return this.#identity !== refused;
  }

  /** Looks for new credentials meanwhile, the more often the sooner these end. */
  noteExpiry(seconds: number): void {
    if (Math.abs(Date.now() - this.#lastRead.at) >= Math.min(100 * seconds, REST_MS.most)) void this.reread();
  }

  adopt(credentials: Credentials): void {
    const { issuer, client_id, client_secret, possessor_uri: uri, possessor_key: key } = credentials;
    const possessor = new Possessor({ uri, key, clock: this.#server.now });
    // The grants that are held, and the service's metadata, are for those two.
    if (!this.#identity) this.#server.issuer = issuer;
    else if (issuer !== this.#server.issuer || uri !== this.#identity.possessor.uri)
      throw new TypeError("credentials name another issuer or possessor_uri than before");
    this.#identity = { credentials, possessor, members: { client_id, client_secret, key_id: keyIdOf(key) } };
  }

  async #read(source: CredentialsFunction): Promise<OAuthError | undefined> {
    this.#lastRead.at = Date.now();
    let given: ReturnType<CredentialsFunction>;
    try {
      const result = source();
      const isPending = typeof (result as PromiseLike<unknown> | undefined)?.then === "function";
      const { timeout } = this.#server.transport;
      given = isPending ? await withTimeout(timeout, null, (it) => abortable(Promise.resolve(result), it)) : result;
    } catch (error) {
      // Its message is left out, since a parser's may quote the secret.
      const { code, name } = Object(error);
      return unusable(`failed (${typeof code === "string" ? code : name})`, error);
    }
    try {
      const credentials = readCredentials(given as CredentialsSource);
      const text = JSON.stringify(credentials);
      // The same ones again must not undo a rotation that this process has made since.
      if (text !== this.#lastRead.text) this.adopt(credentials);
      this.#lastRead.text = text;
      return undefined;
    } catch (error) {
      return unusable(`gave what cannot be used: ${(error as Error).message}`, error);
    }
  }
}
