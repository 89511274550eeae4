// A fetch whose every request, redirected or repeated, carries a token made for it.

import { isIdempotent, readChallenge } from "../../protocol/challenge.ts";
import { targetOf } from "../../protocol/urls.ts";
import { optionalSeconds, requireUri } from "../../token/arguments.ts";
import { DEFAULT_SECONDS } from "../../token/checks.ts";
import type { Transport } from "../oauth/transport.ts";
import { browserFollowsRedirects } from "../support/runtime.ts";
import { abortable, withTimeout } from "../support/timeout.ts";
import { bearerRefusalOf } from "./answers.ts";
import { type ChainInit, isRequest, readFetchArguments } from "./fetch-arguments.ts";
import type { HandOverOptions, HandOverTarget } from "./hand-over.ts";
import { absolute, isRedirect, MAX_REDIRECTS, type Outgoing, redirect, withFetchedFrom } from "./redirects.ts";

export type { ChainInit };

/** A `fetch` that sends each request with a token made for it. */
export type ChainFetch = (input: string | URL | Request, init?: ChainInit) => Promise<Response>;

/** One of the requests that a call of `fetch` makes. Each redirect is another. */
export interface ChainedRequest extends HandOverTarget {
  /** Whether its body can be sent again, and a refusal of it can be believed. This may turn false with each sending. */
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
  passed: RequestInit | undefined;
}

/** Frees the connection. */
export function discard(response: Response): void {
  response.body?.cancel().catch(() => {});
}

function urlIn(input: string | URL | Request): string | URL {
  if (isRequest(input)) return input.url;
  // Only a page or its workers have relative URLs. Elsewhere, resolving one would just parse it twice.
  return globalThis.location ? absolute(input) : input;
}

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
    const init: RequestInit & { duplex?: "half" } = { ...passed, method, headers, body, redirect: mode, signal: limit };
    if (body instanceof ReadableStream) init.duplex = "half";
    return transport.fetch(targetOf(url), init);
  });
  upload?.hold?.();
  return response;
}

/** A browser has followed a redirect with the first URL's token, which shows that it never left the origin. */
function refusesStaleToken(response: Response, origin: string): boolean {
  if (!response.redirected || response.status !== 401 || new URL(response.url).origin !== origin) return false;
  return readChallenge(response, "bearer")?.has("error") ?? true;
}

async function sendWithToken(call: FetchCall, outgoing: Outgoing, token: string | undefined): Promise<Response> {
  const follows = call.redirectMode === "follow";
  const isUpToBrowser = follows && ["GET", "HEAD"].includes(outgoing.method) && browserFollowsRedirects();
  const response = await sendOnce(call, outgoing, token, isUpToBrowser ? "follow" : "manual");
  if (follows && response.type === "opaqueredirect") {
    throw new TypeError("the request was redirected, and a page is not told where to; call the final URL");
  }
  if (!isUpToBrowser || !refusesStaleToken(response, call.origin)) return response;
  discard(response);
  return new Response(null, { status: 307, headers: { location: response.url } });
}

/** A class, because an object literal with a getter is slow to make. */
class Hop implements ChainedRequest {
  readonly method: string;
  readonly url: string;
  readonly recipient: string;
  readonly options: HandOverOptions;
  readonly signal: AbortSignal | null | undefined;
  readonly #call: FetchCall;
  readonly #outgoing: Outgoing;
  #wasAnsweredLate = false;

  constructor(call: FetchCall, outgoing: Outgoing) {
    this.method = outgoing.method;
    this.url = targetOf(outgoing.url);
    this.recipient = call.recipient;
    this.options = call.options;
    this.signal = call.signal;
    this.#call = call;
    this.#outgoing = outgoing;
  }

  get canRepeat(): boolean {
    return (this.#outgoing.upload?.canRepeat ?? true) && (!this.#wasAnsweredLate || isIdempotent(this.method));
  }

  async send(newToken: () => Promise<string | undefined>): Promise<Response> {
    const began = performance.now();
    const response = await sendWithToken(this.#call, this.#outgoing, await newToken());
    // The server forgets a hand-over that has ended, and then cannot tell that it is being replayed.
    this.#wasAnsweredLate = performance.now() - began > 1000 * (this.options.lifetime ?? DEFAULT_SECONDS.maxAge);
    // A proxy that has lost an answer sends the request again, and that is refused as a replay.
    const refusal = bearerRefusalOf(response, this.url);
    if (!(refusal?.isReplay && refusal.isFromOwnGuard && isIdempotent(this.method) && this.canRepeat)) return response;
    discard(response);
    return sendWithToken(this.#call, this.#outgoing, await newToken());
  }
}

async function follow(
  call: FetchCall,
  first: Outgoing,
  authorize: (request: ChainedRequest) => Promise<Response>,
): Promise<Response> {
  for (let count = 0, hasLeft = false, outgoing = first; count <= MAX_REDIRECTS; count++) {
    // No token is sent once the call has left its origin, or another origin could choose a URL for the client to sign.
    hasLeft ||= outgoing.url.origin !== call.origin;
    const response = await (hasLeft ? sendOnce(call, outgoing, undefined) : authorize(new Hop(call, outgoing)));
    const location = isRedirect(response) ? response.headers.get("location") : undefined;
    const leadsNowhere = location === null && call.redirectMode === "follow";
    if (location === undefined || call.redirectMode === "manual" || leadsNowhere) {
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
  const { recipient, scope, lifetime, audience, claims, sealed, ask, timeout } = init;
  const url = transport.secureUrl(urlIn(input), "the URL");
  const target = isRequest(input) ? input : url;
  const { method, headers, redirectMode, signal, passed, takeBody } = readFetchArguments(
    target,
    init,
    transport.usesGlobalFetch,
  );
  const call: FetchCall = {
    transport,
    origin: url.origin,
    recipient: requireUri(recipient ?? url.origin, "recipient"),
    options: { scope, lifetime, audience, claims, sealed, ask },
    signal,
    redirectMode,
    seconds: optionalSeconds(timeout, "timeout", transport.timeout, "positive"),
    passed,
  };
  headers.delete("authorization");
  const taken = takeBody();
  try {
    const upload = taken instanceof Promise ? await abortable(taken, signal) : taken;
    signal?.throwIfAborted();
    const response = await abortable(follow(call, { url, method, headers, upload }, authorize), signal);
    upload?.finish?.();
    return response;
  } catch (error) {
    Promise.resolve(taken)
      .then((upload) => upload?.cancel?.(error))
      .catch(() => {});
    throw error;
  }
}
