// A fetch whose every request, redirected or repeated, carries a token made for it.

import { targetOf } from "../protocol/urls.ts";
import { optionalSeconds, requireUri } from "../token/arguments.ts";
import type { HandOverOptions, HandOverTarget } from "./hand-over.ts";
import { absolute, isRedirect, MAX_REDIRECTS, type Outgoing, redirect, withFetchedFrom } from "./redirects.ts";
import type { Transport } from "./transport.ts";
import { uploadOf } from "./uploads.ts";
import { abortable, keepAlive, withTimeout } from "./waiting.ts";

/** The `init` of `fetch`, with further members that say what the request's block holds. */
export interface ChainInit extends RequestInit, HandOverOptions {
  /** Seconds that the peer may be silent, neither taking more of the body nor sending the response's headers. */
  timeout?: number;
}

/** A `fetch` that sends each request with a token made for it. */
export type ChainFetch = (input: string | URL | Request, init?: ChainInit) => Promise<Response>;

/** One of the requests that a call of `fetch` makes. Each redirect is another. */
export interface ChainedRequest extends HandOverTarget {
  /** A streamed body cannot always be sent again. This may turn false while the request is being sent. */
  readonly canRepeat: boolean;
  /** `newToken` is called for each time that the request is sent. */
  send(newToken: () => Promise<string | undefined>): Promise<Response>;
}

/** What all the requests of one call share. */
interface FetchCall extends Pick<HandOverTarget, "recipient" | "options" | "signal"> {
  transport: Transport;
  origin: string;
  redirectMode: RequestRedirect;
  seconds: number;
  /** The members of `init` that go to `fetch` as they are. */
  passed: RequestInit;
}

const INHERITED = ["cache", "credentials", "integrity", "keepalive", "mode", "referrer", "referrerPolicy"] as const;

/** Frees the connection. */
export function discard(response: Response): void {
  response.body?.cancel().catch(() => {});
}

/** By its shape, since frameworks and other realms have Request classes of their own. */
const isRequest = (value: unknown): value is Request => typeof value === "object" && value !== null && "url" in value;

async function sendOnce(
  { transport, seconds, signal, passed }: FetchCall,
  { url, method, headers: given, upload }: Outgoing,
  token: string | undefined,
  mode: RequestRedirect = "manual",
): Promise<Response> {
  const headers = new Headers(given);
  if (token !== undefined) headers.set("authorization", `Bearer ${token}`);
  const response = await withTimeout(seconds, signal, (limit, timer) => {
    const body = upload?.open(timer, headers);
    const duplex = body instanceof ReadableStream ? { duplex: "half" } : {};
    return transport.fetch(targetOf(url), {
      ...passed,
      ...duplex,
      method,
      headers,
      body,
      redirect: mode,
      signal: limit,
    });
  });
  upload?.hold?.();
  return response;
}

async function send(
  call: FetchCall,
  outgoing: Outgoing,
  newToken: () => Promise<string | undefined>,
): Promise<Response> {
  const response = await sendOnce(call, outgoing, await newToken());
  if (response.type !== "opaqueredirect" || call.redirectMode !== "follow") return response;
  // A page is not told where a redirect leads, so the browser must follow it. Every browser that has URL.canParse
  // also drops Authorization at another origin; on the same one, the stale block is refused and we send a fresh one.
  if (!URL.canParse || !["GET", "HEAD"].includes(outgoing.method)) {
    throw new TypeError("the request was redirected, and a page is not told where to; call the final URL");
  }
  const followed = await sendOnce(call, outgoing, await newToken(), "follow");
  if (!followed.redirected || followed.status !== 401 || new URL(followed.url).origin !== call.origin) return followed;
  discard(followed);
  return new Response(null, { status: 307, headers: { location: followed.url } });
}

function chainedRequestOf(call: FetchCall, outgoing: Outgoing): ChainedRequest {
  const { recipient, options, signal } = call;
  return {
    ...{ method: outgoing.method, url: targetOf(outgoing.url), recipient, options, signal },
    get canRepeat() {
      return outgoing.upload?.canRepeat ?? true;
    },
    send: (newToken) => send(call, outgoing, newToken),
  };
}

async function follow(
  call: FetchCall,
  first: Outgoing,
  authorize: (request: ChainedRequest) => Promise<Response>,
): Promise<Response> {
  for (let count = 0, hasLeft = false, outgoing = first; count <= MAX_REDIRECTS; count++) {
    // No token is sent once the call has left its origin, or another origin could choose a URL for the client to sign.
    hasLeft ||= outgoing.url.origin !== call.origin;
    const response = await (hasLeft
      ? sendOnce(call, outgoing, undefined)
      : authorize(chainedRequestOf(call, outgoing)));
    const location = response.headers.get("location");
    const leadsNowhere = location === null && response.type !== "opaqueredirect" && call.redirectMode === "follow";
    if (!isRedirect(response) || call.redirectMode === "manual" || leadsNowhere) {
      return count === 0 ? response : withFetchedFrom(response, { url: response.url, redirected: true });
    }
    discard(response);
    if (call.redirectMode === "error" || location === null) throw new TypeError("the request was redirected");
    outgoing = redirect(outgoing, response.status, location);
  }
  throw new TypeError(`the request was redirected more than ${MAX_REDIRECTS} times`);
}

export async function sendChained(
  transport: Transport,
  input: string | URL | Request,
  given: ChainInit | null | undefined,
  authorize: (request: ChainedRequest) => Promise<Response>,
): Promise<Response> {
  const init = given ?? {};
  const { recipient, scope, lifetime, audience, claims, sealed, ask, timeout, ...standard } = init;
  const url = transport.secureUrl(isRequest(input) ? input.url : absolute(input), "the URL");
  const request = new Request(isRequest(input) ? input : url, init);
  const signal = init.signal === undefined && isRequest(input) ? input.signal : init.signal;
  // A Request's signal stops following the one that it was given once the Request is collected.
  for (const source of [input, init]) if (isRequest(source) && source.signal) keepAlive(source.signal, source);
  const inherited = [input, init].some(isRequest) ? INHERITED.map((name) => [name, request[name]]) : [];
  const call: FetchCall = {
    transport,
    origin: url.origin,
    recipient: requireUri(recipient ?? url.origin, "recipient"),
    options: { scope, lifetime, audience, claims, sealed, ask },
    signal,
    redirectMode: request.redirect,
    seconds: optionalSeconds(timeout, "timeout", transport.timeout, "positive"),
    passed: { ...Object.fromEntries(inherited), ...standard },
  };
  const headers = new Headers(request.headers);
  headers.delete("authorization");
  const prepared = uploadOf(request, init.body, transport.isOwnFetch);
  try {
    const upload = await abortable(prepared, signal);
    const response = await abortable(follow(call, { url, method: request.method, headers, upload }, authorize), signal);
    upload?.finish?.();
    return response;
  } catch (error) {
    prepared.then((upload) => upload?.cancel?.(error)).catch(() => {});
    throw error;
  }
}
