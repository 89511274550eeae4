import { requireWebUrl, withoutFinalSlash } from "../protocol/urls.ts";
import { fetchMetadata, type ServerMetadata } from "./discovery.ts";
import { OAuthError } from "./errors.ts";
import {
  type JsonRequest,
  type JsonResponse,
  TRANSPORT_OPTIONS,
  Transport,
  type TransportOptions,
} from "./transport.ts";
import { Renewable } from "./waiting.ts";

export interface RemoteServerOptions extends TransportOptions {
  /**
   * Where this party reaches the authorization server, if that is not its issuer URL: an inner address, for example. An
   * origin alone gets the issuer's path.
   */
  serverUrl?: string;
}

export const REMOTE_SERVER_OPTIONS = [...TRANSPORT_OPTIONS, "serverUrl"] as const;

/** Date has whole seconds, so a smaller difference says nothing. */
const MIN_OFFSET_MS = 2000;

/** What stands in the issuer's place in the URLs that this party calls. */
function innerBaseOf(issuer: string, { origin, pathname, href }: URL): string {
  if (href !== origin + pathname) throw new TypeError("serverUrl must have no query or fragment");
  return withoutFinalSlash(pathname === "/" ? origin + requireWebUrl(issuer, "issuer").pathname : href);
}

/** The authorization server as its clients see it: its endpoints, and its time. */
export class RemoteServer {
  readonly issuer: string;
  readonly transport: Transport;
  readonly metadata: Renewable<ServerMetadata>;
  readonly #innerBase: string | undefined;
  #offset = 0;

  constructor(issuer: string, options: RemoteServerOptions) {
    const transport = new Transport(options);
    if (options.serverUrl === undefined) transport.secureUrl(issuer, "issuer");
    else this.#innerBase = innerBaseOf(issuer, transport.secureUrl(options.serverUrl, "serverUrl"));
    this.issuer = issuer;
    this.transport = transport;
    this.metadata = new Renewable(2 * transport.timeout, async () => ({
      value: await fetchMetadata((url) => this.#timed(url, {}), this.#innerBase ?? issuer, issuer),
      renewAt: Number.POSITIVE_INFINITY,
    }));
  }

  /** The server's clock, as of its last answer. */
  readonly now = (): number => Date.now() + this.#offset;

  /** `endpoint` is a member of the metadata, and `path` goes after it. Any answer comes back, a refusal too. */
  async call(endpoint: string, question: JsonRequest, path = ""): Promise<JsonResponse> {
    const base = (await this.metadata.get(question.signal))[endpoint];
    if (typeof base !== "string")
      throw new OAuthError("invalid_response", `the metadata of ${this.issuer} has no ${endpoint}`);
    return this.#timed(this.transport.secureUrl(this.#reachable(base, endpoint) + path, endpoint), question);
  }

  #reachable(url: string, endpoint: string): string {
    if (this.#innerBase === undefined) return url;
    const outerBase = withoutFinalSlash(this.issuer);
    if (url.startsWith(`${outerBase}/`)) return this.#innerBase + url.slice(outerBase.length);
    throw new OAuthError("invalid_response", `the ${endpoint} of ${this.issuer} is not under its issuer URL`);
  }

  async #timed(url: URL, question: JsonRequest): Promise<JsonResponse> {
    const sent = Date.now();
    const answer = await this.transport.send(url, question);
    const dated = Date.parse(answer.headers.get("date") ?? "") + 500;
    // The answer was dated between sending and now; only what lies outside that is the clocks' difference.
    const offset = dated - Math.min(Math.max(dated, sent), Date.now());
    if (!Number.isNaN(offset)) this.#offset = Math.abs(offset) < MIN_OFFSET_MS ? 0 : offset;
    return answer;
  }
}
