// A fetch whose every request, redirected or repeated, carries a token made for it.

import { optionalFlag, optionalSeconds, requireUri } from "../../token/arguments.ts";
import type { OAuthClient } from "../oauth/oauth-client.ts";
import { abortable } from "../support/timeout.ts";
import { type ChainInit, isRequest, readFetchArguments } from "./fetch-arguments.ts";
import { absolute, isRedirect, MAX_REDIRECTS, type Outgoing, redirect, withFetchedFrom } from "./redirects.ts";
import { sendUntilSettled, type TokenSource } from "./repeating.ts";
import { discard, type FetchCall, SignedRequest, send } from "./sending.ts";
import { bindingOf } from "./uploads.ts";

/** A `fetch` that sends each request with a token made for it. */
export type ChainFetch = (input: string | URL | Request, init?: ChainInit) => Promise<Response>;

function urlIn(input: string | URL | Request): string | URL {
  if (isRequest(input)) return input.url;
  // Only a page or its workers have relative URLs. Elsewhere, resolving one would just parse it twice.
  return globalThis.location ? absolute(input) : input;
}

async function follow(call: FetchCall, first: Outgoing, sendSigned: (request: SignedRequest) => Promise<Response>) {
  for (let count = 0, hasLeft = false, outgoing = first; count <= MAX_REDIRECTS; count++) {
    // No token is sent once the call has left its origin, or another origin could choose a URL for the client to sign.
    hasLeft ||= outgoing.url.origin !== call.origin;
    const binding = call.bindsBody && !hasLeft ? await bindingOf(outgoing.upload, outgoing.headers) : undefined;
    const response = await (hasLeft ? send(call, outgoing) : sendSigned(new SignedRequest(call, outgoing, binding)));
    const location = isRedirect(response) ? response.headers.get("location") : undefined;
    const leadsNowhere = location === null && response.type !== "opaqueredirect" && call.redirectMode === "follow";
    if (location === undefined || call.redirectMode === "manual" || leadsNowhere) {
      return count === 0 ? response : withFetchedFrom(response, { url: response.url, redirected: true });
    }
    discard(response);
    if (call.redirectMode === "error") throw new TypeError("the request was redirected");
    if (location === null)
      throw new TypeError("the request was redirected, and a page is not told where to; call the final URL");
    outgoing = redirect(outgoing, response.status, location);
  }
  throw new TypeError(`the request was redirected more than ${MAX_REDIRECTS} times`);
}

export async function sendChained(
  { server, bindsBodies, fetchTimeout }: OAuthClient,
  input: string | URL | Request,
  given: ChainInit | null | undefined,
  tokensFor: (request: SignedRequest) => TokenSource,
): Promise<Response> {
  const { transport, now } = server;
  const init = given ?? {};
  const { recipient, scope, lifetime, audience, claims, sealed, ask, timeout, bindBodies = bindsBodies } = init;
  const url = transport.secureUrl(urlIn(input), "the URL");
  const { method, headers, redirectMode, signal, passed, takeBody } = readFetchArguments(input, url, init, transport);
  const call: FetchCall = {
    transport,
    now,
    origin: url.origin,
    recipient: requireUri(recipient ?? url.origin, "recipient"),
    options: { scope, lifetime, audience, claims, sealed, ask },
    signal,
    redirectMode,
    bindsBody: optionalFlag(bindBodies, "bindBodies"),
    seconds: optionalSeconds(timeout, "timeout", fetchTimeout, "positive"),
    passed,
  };
  headers.delete("authorization");
  const sendSigned = (request: SignedRequest) => sendUntilSettled(request, tokensFor(request), server);
  const taken = takeBody();
  try {
    const upload = taken instanceof Promise ? await abortable(taken, signal) : taken;
    signal?.throwIfAborted();
    const response = await abortable(follow(call, { url, method, headers, upload }, sendSigned), signal);
    upload?.finish?.();
    return response;
  } catch (error) {
    Promise.resolve(taken)
      .then((upload) => upload?.cancel?.(error))
      .catch(() => {});
    throw error;
  }
}
