// A fetch whose every request, redirected or repeated, carries a token made for it.
import { optionalSeconds, requireUri } from "../token/arguments.ts";
import { requireWebUrl, targetOf } from "../web/urls.ts";
import type { HandOverOptions, Target } from "./hand-over.ts";
import type { Transport } from "./transport.ts";
import { withTimeout } from "./waiting.ts";

export interface ChainInit extends RequestInit, HandOverOptions {
  /** Seconds to wait for the response's headers. */
  timeout?: number;
}

export type ChainFetch = (input: string | URL | Request, init?: ChainInit) => Promise<Response>;

/** One request of a call. */
export interface Hop extends Target {
  /** A streamed body can be sent only once. */
  canRepeat: boolean;
  /** `newToken` is called for each time that the request is sent. */
  send(newToken: () => Promise<string | undefined>): Promise<Response>;
}

interface Outgoing {
  url: URL;
  method: string;
  headers: Headers;
  body: ArrayBuffer | ReadableStream | undefined;
}

const MOST_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];
const BODY_HEADERS = ["content-type", "content-length", "content-encoding", "content-language", "content-location"];
const INHERITED = ["cache", "credentials", "integrity", "keepalive", "mode", "referrerPolicy"] as const;

/** Frees the connection. */
export function discard(response: Response): void {
  response.body?.cancel().catch(() => {});
}

/** As the Fetch standard does it. */
function redirected({ url, method, headers: before, body }: Outgoing, status: number, next: URL): Outgoing {
  const headers = new Headers(before);
  if (next.origin !== url.origin) for (const name of ["cookie", "proxy-authorization", "host"]) headers.delete(name);
  if (status === 303 ? method !== "HEAD" : status <= 302 && method === "POST") {
    for (const name of BODY_HEADERS) headers.delete(name);
    return { url: next, method: "GET", headers, body: undefined };
  }
  if (body instanceof ReadableStream) throw new TypeError("a streamed body cannot follow a redirect");
  return { url: next, method, headers, body };
}

export async function sendChained(
  transport: Transport,
  input: string | URL | Request,
  init: ChainInit,
  authorize: (hop: Hop) => Promise<Response>,
): Promise<Response> {
  const { recipient: named, scope, lifetime, audience, claims, sealed, ask, timeout, ...standard } = init;
  const isRequest = typeof input === "object" && "url" in input;
  const first = transport.secure(isRequest ? input.url : absolute(input), "the URL");
  const request = new Request(isRequest ? input : first, standard);
  const recipient = requireUri(named ?? first.origin, "recipient");
  const seconds = optionalSeconds(timeout, "timeout", transport.timeout, "positive");
  const signal = standard.signal ?? (isRequest ? input.signal : undefined);
  const inherited = isRequest ? Object.fromEntries(INHERITED.map((name) => [name, input[name]])) : {};
  const options = { scope, lifetime, audience, claims, sealed, ask };
  const stream = standard.body instanceof ReadableStream ? standard.body : undefined;
  const hasBody = request.method !== "GET" && request.method !== "HEAD" && request.body !== null;
  const headers = new Headers(request.headers);
  headers.delete("authorization");
  let outgoing: Outgoing = {
    url: first,
    method: request.method,
    headers,
    body: stream ?? (hasBody ? await request.arrayBuffer() : undefined),
  };

  function sendOnce(token: string | undefined, redirect: RequestRedirect): Promise<Response> {
    const { url, method, body } = outgoing;
    const all = new Headers(outgoing.headers);
    if (token !== undefined) all.set("authorization", `Bearer ${token}`);
    return withTimeout(seconds, signal, (limit) =>
      transport.fetch(targetOf(url), {
        ...inherited,
        ...standard,
        method,
        headers: all,
        body,
        redirect,
        signal: limit,
      }),
    );
  }

  async function send(newToken: () => Promise<string | undefined>): Promise<Response> {
    const response = await sendOnce(await newToken(), "manual");
    if (response.type !== "opaqueredirect" || request.redirect !== "follow") return response;
    // A page is not told where a redirect leads, so the browser must follow it. Every browser that has URL.canParse
    // also drops Authorization at another origin; on the same one, the stale block is refused and we send a fresh one.
    if (!URL.canParse || !["GET", "HEAD"].includes(outgoing.method)) {
      throw new TypeError("the request was redirected, and a page is not told where to; call the final URL");
    }
    const followed = await sendOnce(await newToken(), "follow");
    if (!followed.redirected || followed.status !== 401 || new URL(followed.url).origin !== first.origin)
      return followed;
    discard(followed);
    return new Response(null, { status: 307, headers: { location: followed.url } });
  }

  for (let count = 0, hasLeft = false; count <= MOST_REDIRECTS; count++) {
    const { url, method, body } = outgoing;
    // For good: another origin must not choose a URL of the first for this party to sign.
    hasLeft ||= url.origin !== first.origin;
    const hop: Hop = { method, url: targetOf(url), recipient, options, signal, canRepeat: !stream || !body, send };
    const response = await (hasLeft ? sendOnce(undefined, "manual") : authorize(hop));
    const location = REDIRECTS.includes(response.status) ? response.headers.get("location") : null;
    if (request.redirect === "manual" || (location === null && response.type !== "opaqueredirect")) return response;
    discard(response);
    if (request.redirect === "error" || location === null) throw new TypeError("the request was redirected");
    outgoing = redirected(outgoing, response.status, requireWebUrl(absolute(location, url), "the redirect's Location"));
  }
  throw new TypeError(`the request was redirected more than ${MOST_REDIRECTS} times`);
}

/** In a page, a URL may be relative. */
function absolute(url: string | URL, base: string | URL | undefined = globalThis.location?.href): string {
  try {
    return new URL(url, base).href;
  } catch {
    return "";
  }
}
