import { wrongOption } from "../../protocol/option-errors.ts";
import { requireWebUrl, withoutFinalSlash } from "../../protocol/urls.ts";
import { OAuthError } from "../errors.ts";
import { type Lease, Renewable } from "../support/renewable.ts";
import { abortable, type Cutoff, withTimeout } from "../support/timeout.ts";
import { fetchMetadata, type ServerMetadata } from "./discovery.ts";
import { type CallTerms, isTransient, Resender } from "./resender.ts";
import { ServerTime } from "./server-time.ts";
import {
  type JsonRequest,
  type JsonResponse,
  oauthErrorOf,
  TRANSPORT_OPTIONS,
  Transport,
  type TransportOptions,
} from "./transport.ts";

export interface RemoteServerOptions extends TransportOptions {
  /**
   * Where to reach the authorization server, if not at its issuer URL: an inner address, for example. If this is only
   * an origin, the issuer's path is added. Of a list, the next is used when one fails.
   */
  serverUrl?: string | readonly string[];
  /**
   * Does not wait for a server that is down, since a person waits for the error.
   * @internal
   */
  failsFast?: boolean;
}

export const REMOTE_SERVER_OPTIONS = [...TRANSPORT_OPTIONS, "serverUrl"] as const;

/** How long an answer waits for its odd date to be checked. */
const DATE_WAIT_SECONDS = 1;

/** Sends once to the URL that the metadata has under `endpoint`, with `path` added. It resolves whatever the status. */
export type Send = (endpoint: string, request: JsonRequest, path?: string) => Promise<JsonResponse>;

function readAddresses(serverUrl: RemoteServerOptions["serverUrl"], transport: Transport): URL[] {
  if (serverUrl === undefined) return [];
  const addresses = [serverUrl].flat().map((url) => transport.secureUrl(url, "serverUrl"));
  if (addresses.length === 0) throw wrongOption("serverUrl", "must not be an empty list");
  if (addresses.some(({ origin, pathname, href }) => href !== origin + pathname))
    throw wrongOption("serverUrl", "must have no query or fragment");
  return addresses;
}

/** Throws an answer that a restart or an overload can cause, so that the call may be sent again. */
export function unlessTransient(answer: JsonResponse): JsonResponse {
  const error = answer.status >= 500 && oauthErrorOf(answer);
  if (isTransient(error)) throw error;
  return answer;
}

/** The authorization server as a client sees it: its endpoints, and its clock. */
export class RemoteServer {
  readonly transport: Transport;
  readonly metadata: Renewable<ServerMetadata>;
  readonly #addresses: URL[];
  readonly #resender: Resender;
  #issuer = "";
  /** What stands in the issuer's place in the URLs that are called, for each address. */
  #innerBases: string[] = [];
  /** For each endpoint, so that it is not parsed and checked for every call. */
  readonly #lastUrls = new Map<string, URL>();
  readonly #time = new ServerTime();

  /** Set `issuer` before the first call. It may come with credentials that are not there yet. */
  constructor(options: RemoteServerOptions) {
    this.transport = new Transport(options);
    this.#addresses = readAddresses(options.serverUrl, this.transport);
    this.#resender = new Resender(this.#addresses.length || 1, this.transport.timeout, options.failsFast);
    this.metadata = this.renewable(async () => ({
      value: await this.#resender.run({ kind: "metadata", isRepeatable: true }, (address, cutoff) =>
        fetchMetadata(
          (url) => this.#timed(address, cutoff, url, {}),
          this.#innerBases[address] ?? this.issuer,
          this.issuer,
        ),
      ),
      renewAt: Number.POSITIVE_INFINITY,
    }));
  }

  get issuer(): string {
    return this.#issuer;
  }

  set issuer(issuer: string) {
    if (this.#addresses.length === 0) this.transport.secureUrl(issuer, "the issuer");
    this.#innerBases = this.#addresses.map(({ origin, pathname, href }) =>
      withoutFinalSlash(pathname === "/" ? origin + requireWebUrl(issuer, "the issuer").pathname : href),
    );
    this.#issuer = issuer;
  }

  /** How many milliseconds the server's clock is ahead of the system's. */
  get offset(): number {
    return this.#time.offset;
  }

  /** Only a test guard sets it, since that moves the server's clock itself. */
  set offset(milliseconds: number) {
    this.#time.offset = milliseconds;
  }

  /** The server's clock, as of its last answers. */
  readonly now = (): number => Date.now() + Math.round(this.#time.offset);

  /** For a value that takes one call, which may first have to wait for the metadata. */
  renewable<Value>(fetch: () => Promise<Lease<Value>>): Renewable<Value> {
    return new Renewable(2 * this.transport.timeout, fetch);
  }

  /** Calls an endpoint. It resolves whatever the status, unless that is a transient failure which has lasted. */
  call(endpoint: string, request: JsonRequest & Pick<CallTerms, "isRepeatable">, path = ""): Promise<JsonResponse> {
    const { isRepeatable, signal } = request;
    return this.persist({ kind: endpoint, isRepeatable, signal }, (send) =>
      send(endpoint, request, path).then(unlessTransient),
    );
  }

  /** Runs `exchange` until it succeeds, as often as the `Resender` allows. */
  async persist<Result>(terms: CallTerms, exchange: (send: Send) => Promise<Result>): Promise<Result> {
    const metadata = await this.metadata.get(terms.signal);
    return this.#resender.run(terms, (address, cutoff) =>
      exchange(async (endpoint, request, path = "") => {
        const text = this.#reachable(metadata[endpoint], endpoint, this.#innerBases[address]) + path;
        const last = this.#lastUrls.get(endpoint);
        const url = last?.href === text ? last : this.transport.secureUrl(text, endpoint);
        this.#lastUrls.set(endpoint, url);
        return await this.#timed(address, cutoff, url, request);
      }),
    );
  }

  #reachable(url: unknown, endpoint: string, innerBase: string | undefined): string {
    if (typeof url !== "string")
      throw new OAuthError("invalid_response", `the metadata of ${this.issuer} has no ${endpoint}`);
    if (innerBase === undefined) return url;
    const outerBase = withoutFinalSlash(this.issuer);
    if (url.startsWith(`${outerBase}/`)) return innerBase + url.slice(outerBase.length);
    throw new OAuthError("invalid_response", `the ${endpoint} of ${this.issuer} is not under its issuer URL`);
  }

  async #timed(address: number, cutoff: Cutoff, url: URL, request: JsonRequest): Promise<JsonResponse> {
    const sent = performance.now();
    const answer = await this.transport.sendUntil(cutoff, url, request);
    const checking = this.#time.note(answer.headers.get("date"), sent, () => this.#askForDate(address));
    if (checking)
      await withTimeout(DATE_WAIT_SECONDS, undefined, (waiting) => abortable(checking, waiting)).catch(() => {});
    return answer;
  }

  /** Asks the next address, and the same one if that fails. No cache may answer. */
  async #askForDate(address: number): Promise<string | null> {
    const dateAt = async (base = withoutFinalSlash(this.issuer)): Promise<string | null> => {
      const url = new URL(`${base}/.well-known/oauth-authorization-server?${Math.random().toString(36).slice(2)}`);
      return (await this.transport.send(url, {})).headers.get("date");
    };
    const [next, same] = [this.#innerBases[(address + 1) % this.#innerBases.length], this.#innerBases[address]];
    return next === same ? dateAt(same) : dateAt(next).catch(() => dateAt(same));
  }
}
