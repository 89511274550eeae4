// HTTP to the authorization server and to third parties: bounded in time and size, and never redirected.

import { readBody } from "../../protocol/body.ts";
import { optionError } from "../../protocol/option-errors.ts";
import { isLoopback, requireWebUrl } from "../../protocol/urls.ts";
import { optionalFlag, optionalFunction, optionalSeconds } from "../../token/arguments.ts";
import { isObject } from "../../token/restrictions.ts";
import { OAuthError } from "../errors.ts";
import { forLog } from "../support/log-text.ts";
import { type Cutoff, onCutoff, withTimeout } from "../support/timeout.ts";
import { type Arrival, dispatch, globalDispatcher, type Post } from "./dispatcher.ts";

/** How requests are sent. */
export interface TransportOptions {
  /** Seconds to wait for each answer. Default 10. */
  timeout?: number;
  /** Sends tokens and secrets over plain HTTP to other hosts than loopback, as inside a service mesh. */
  allowHttp?: boolean;
  /** Default: the global `fetch`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

export const TRANSPORT_OPTIONS = ["timeout", "allowHttp", "fetch"] as const;

export interface JsonResponse {
  /** The origin that gave it. */
  from: string;
  status: number;
  headers: Arrival["headers"];
  /** An array is given as `items`. Empty if the answer is not a JSON object or array. */
  body: Record<string, unknown>;
  isJson: boolean;
}

/** What shows a success to be the server's, and not a proxy's page: status 204, or a JSON object with these members. */
export type ExpectedShape = "no content" | "empty object" | Record<string, "string" | "number" | "boolean" | "array">;

export interface JsonRequest {
  method?: string;
  headers?: HeadersInit;
  /** Members that are `undefined` are left out, and arrays repeated. */
  form?: Record<string, string | readonly string[] | undefined>;
  json?: unknown;
  signal?: AbortSignal | null;
  /** It takes the cheapest way that the runtime has, and so can have no `method` or `headers` of its own. */
  isIntrospection?: true;
}

const MAX_RESPONSE_BYTES = 32 * 2 ** 20;

/** The codes of Node, and of Bun, for a connection that could not be made. */
const NO_CONNECTION: unknown[] = [
  ...["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN", "UND_ERR_CONNECT_TIMEOUT"],
  "ConnectionRefused",
];

const utf8 = new TextDecoder();

/** Tokens, ids and secrets need no escapes, and URLSearchParams is slow to find that out. */
const pairOf = (name: string, value: string): string =>
  /^[\w-]*$/.test(value) ? `${name}=${value}` : String(new URLSearchParams([[name, value]]));

function postOf({ form, json }: JsonRequest): Post | undefined {
  if (!form) return json === undefined ? undefined : { contentType: "application/json", body: JSON.stringify(json) };
  const pairs: string[] = [];
  for (const name of Object.keys(form)) {
    const values = form[name] === undefined ? [] : form[name];
    for (const value of Array.isArray(values) ? values : [values]) pairs.push(pairOf(name, value));
  }
  return { contentType: "application/x-www-form-urlencoded", body: pairs.join("&") };
}

function initOf({ method, headers: given }: JsonRequest, post: Post | undefined): RequestInit {
  const headers = new Headers(given);
  headers.set("accept", "application/json");
  if (!post) return { method, headers };
  headers.set("content-type", post.contentType);
  return { method: method ?? "POST", headers, body: post.body };
}

function parse(bytes: Uint8Array | undefined): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(utf8.decode(bytes));
    return Array.isArray(value) ? { items: value } : isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

export function oauthErrorOf({ from, status, headers, body }: JsonResponse): OAuthError {
  const { error, error_description: description, interval, required_claims } = body;
  const named = typeof error === "string" && /^[a-z_]{1,39}$/.test(error);
  const code = named ? error : status >= 500 ? "temporarily_unavailable" : "invalid_response";
  const cause = typeof description === "string" ? `: ${forLog(description)}` : "";
  return new OAuthError(code, `${from} answered ${status} ${code}${cause}`, {
    status,
    retryAfter: Number(headers.get("retry-after") ?? interval) || undefined,
    requiredClaims: Array.isArray(required_claims)
      ? required_claims.filter((it) => Array.isArray(it?.issuer))
      : undefined,
  });
}

function isExpected({ status, body, isJson }: JsonResponse, expected: ExpectedShape): boolean {
  if (expected === "no content") return status === 204;
  if (expected === "empty object") return isJson && Object.keys(body).length === 0;
  const typeOf = (value: unknown): string => (Array.isArray(value) ? "array" : typeof value);
  return Object.entries(expected).every(([name, type]) => typeOf(body[name]) === type);
}

/** Whether `send` failed because the peer was silent. */
export const isTimeout = (error: unknown): boolean =>
  ((error as Error).cause as Error | undefined)?.name === "TimeoutError";

type FetchFailure = Error & { code?: unknown; cause?: { code?: string } };

/** Whether `send` failed before the peer can have read anything. */
export function wasNeverSent(error: unknown): boolean {
  const failure = (error as Error).cause as FetchFailure | undefined;
  return NO_CONNECTION.includes(failure?.cause?.code ?? failure?.code);
}

export const unexpectedResponse = ({ from, status }: JsonResponse): OAuthError =>
  new OAuthError(
    "invalid_response",
    `${from} answered ${status}, but not as this endpoint does; a proxy may have answered in its place`,
    { status },
  );

/** The answer, if it is the success that was expected. */
export function requireSuccess(answer: JsonResponse, expected: ExpectedShape): JsonResponse {
  if (answer.status < 200 || answer.status >= 300) throw oauthErrorOf(answer);
  if (!isExpected(answer, expected)) throw unexpectedResponse(answer);
  return answer;
}

export function requireMember({ from, status, body }: JsonResponse, name: string): string {
  const value = body[name];
  if (typeof value === "string") return value;
  throw new OAuthError("invalid_response", `the answer of ${from} has no ${name}`, { status });
}

export class Transport {
  readonly timeout: number;
  readonly fetch: (url: string, init: RequestInit) => Promise<Response>;
  /** Whether `fetch` is the runtime's, and not one that the caller gave. */
  readonly usesGlobalFetch: boolean;
  readonly #allowHttp: boolean;

  constructor({ timeout, allowHttp, fetch: given }: TransportOptions) {
    this.timeout = optionalSeconds(timeout, "timeout", 10, "positive");
    this.#allowHttp = optionalFlag(allowHttp, "allowHttp");
    this.usesGlobalFetch = optionalFunction(given, "fetch") === undefined;
    // The wrapper is needed because browsers refuse a fetch that is called as another object's method.
    this.fetch = (url, init) => (given ?? fetch)(url, init);
  }

  /** A URL that a token or a secret may be sent to. */
  secureUrl(value: unknown, name: string): URL {
    const url = requireWebUrl(value, name);
    if (url.protocol === "https:" || isLoopback(url) || this.#allowHttp) return url;
    throw optionError(
      TypeError,
      (nameOf) => `${nameOf(name)} is plain HTTP to ${url.host}; use https, or allow that with ${nameOf("allowHttp")}`,
    );
  }

  /** Resolves to the response whatever its status. It rejects only if there is none. */
  send(url: URL, request: JsonRequest): Promise<JsonResponse> {
    return withTimeout(this.timeout, request.signal, (signal) => this.sendUntil(signal, url, request));
  }

  /** As `send`, with the time-out left to `cutoff`. */
  async sendUntil(cutoff: Cutoff, url: URL, request: JsonRequest): Promise<JsonResponse> {
    const post = postOf(request);
    const dispatcher = request.isIntrospection && this.usesGlobalFetch && globalDispatcher();
    try {
      // What the dispatcher does not take goes to `fetch`, so a wrong guess at its interface costs only time.
      const {
        status,
        headers,
        body: bytes,
      } = (dispatcher && post && (await dispatch(dispatcher, url, post, MAX_RESPONSE_BYTES, cutoff))) ||
      (await this.#viaFetch(url, initOf(request, post), cutoff));
      const body = parse(await bytes);
      return { from: url.origin, status, headers, body: body ?? {}, isJson: !!body };
    } catch (error) {
      request.signal?.throwIfAborted();
      const { name, message, cause } = error as FetchFailure;
      const reason = name === "TimeoutError" ? message : (cause?.code ?? name);
      throw new OAuthError("unreachable", `${url.origin} cannot be reached: ${reason}`, { cause: error });
    } finally {
      // Node never collects a combined signal that has a listener.
      cutoff.onabort = null;
    }
  }

  async #viaFetch(url: URL, init: RequestInit, cutoff: Cutoff): Promise<Arrival> {
    const controller = new AbortController();
    onCutoff(cutoff, (reason) => controller.abort(reason));
    const response = await this.fetch(url.href, { redirect: "manual", signal: controller.signal, ...init });
    return { status: response.status, headers: response.headers, body: readBody(response, MAX_RESPONSE_BYTES) };
  }
}
