import { wrongOption } from "../../protocol/option-errors.ts";
import { requireWebUrl, withoutFinalSlash } from "../../protocol/urls.ts";
import { OAuthError } from "../errors.ts";
import { type Lease, Renewable } from "../support/renewable.ts";
import { fetchMetadata, type ServerMetadata } from "./discovery.ts";
import {
  type JsonRequest,
  type JsonResponse,
  TRANSPORT_OPTIONS,
  Transport,
  type TransportOptions,
} from "./transport.ts";

export interface RemoteServerOptions extends TransportOptions {
  /**
   * Where to reach the authorization server, if not at its issuer URL: an inner address, for example. If this is only
   * an origin, the issuer's path is added.
   */
  serverUrl?: string;
}

export const REMOTE_SERVER_OPTIONS = [...TRANSPORT_OPTIONS, "serverUrl"] as const;

/** The Date header has whole seconds, so a smaller difference between the clocks cannot be measured. */
const MIN_OFFSET_MS = 2000;

/** What stands in the issuer's place in the URLs that are called. */
function innerBaseOf(issuer: string, { origin, pathname, href }: URL): string {
  if (href !== origin + pathname) throw wrongOption("serverUrl", "must have no query or fragment");
  return withoutFinalSlash(pathname === "/" ? origin + requireWebUrl(issuer, "the issuer").pathname : href);
}

/** The authorization server as a client sees it: its endpoints, and its clock. */
export class RemoteServer {
  readonly issuer: string;
  readonly transport: Transport;
  readonly metadata: Renewable<ServerMetadata>;
  readonly #innerBase: string | undefined;
  #offset = 0;

  constructor(issuer: string, options: RemoteServerOptions) {
    const transport = new Transport(options);
    if (options.serverUrl === undefined) transport.secureUrl(issuer, "the issuer");
    else this.#innerBase = innerBaseOf(issuer, transport.secureUrl(options.serverUrl, "serverUrl"));
    this.issuer = issuer;
    this.transport = transport;
    this.metadata = this.renewable(async () => ({
      value: await fetchMetadata((url) => this.#timed(url, {}), this.#innerBase ?? issuer, issuer),
      renewAt: Number.POSITIVE_INFINITY,
    }));
  }

  /** The server's clock, as of its last answer. */
  readonly now = (): number => Date.now() + this.#offset;

  /** For a value that takes one call, which may first have to wait for the metadata. */
  renewable<Value>(fetch: () => Promise<Lease<Value>>): Renewable<Value> {
    return new Renewable(2 * this.transport.timeout, fetch);
  }

  /** Calls the URL that the metadata has under `endpoint`, with `path` added. It resolves whatever the status. */
  async call(endpoint: string, request: JsonRequest, path = ""): Promise<JsonResponse> {
    const base = (await this.metadata.get(request.signal))[endpoint];
    if (typeof base !== "string")
      throw new OAuthError("invalid_response", `the metadata of ${this.issuer} has no ${endpoint}`);
    return this.#timed(this.transport.secureUrl(this.#reachable(base, endpoint) + path, endpoint), request);
  }

  #reachable(url: string, endpoint: string): string {
    if (this.#innerBase === undefined) return url;
    const outerBase = withoutFinalSlash(this.issuer);
    if (url.startsWith(`${outerBase}/`)) return this.#innerBase + url.slice(outerBase.length);
    throw new OAuthError("invalid_response", `the ${endpoint} of ${this.issuer} is not under its issuer URL`);
  }

  async #timed(url: URL, request: JsonRequest): Promise<JsonResponse> {
    const sent = Date.now();
    const answer = await this.transport.send(url, request);
    const dated = Date.parse(answer.headers.get("date") ?? "") + 500;
    // The answer was dated between sending and now; only what lies outside that is the clocks' difference.
    const offset = dated - Math.min(Math.max(dated, sent), Date.now());
    if (!Number.isNaN(offset)) this.#offset = Math.abs(offset) < MIN_OFFSET_MS ? 0 : offset;
    return answer;
  }
}
