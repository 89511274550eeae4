// Sending one request once.
import { isIdempotent, readChallenge } from "../../protocol/challenge.ts";
import { targetOf } from "../../protocol/urls.ts";
import { DEFAULT_SECONDS } from "../../token/checks.ts";
import { decode } from "../../token/decode.ts";
import type { Transport } from "../oauth/transport.ts";
import { browserFollowsRedirects } from "../support/runtime.ts";
import { type SilenceTimer, withTimeout } from "../support/timeout.ts";
import type { HandOverOptions, HandOverTarget } from "./hand-over.ts";
import type { Outgoing } from "./redirects.ts";

/** What all the requests of one call of `fetch` share. Each redirect is another request. */
export interface FetchCall extends Pick<HandOverTarget, "recipient" | "options" | "signal"> {
  transport: Transport;
  /** The authorization server's clock, by which tokens end. */
  now(): number;
  origin: string;
  seconds: number;
  redirectMode: RequestRedirect;
  bindsBody: boolean;
  /** The members of `init` that go to `fetch` as they are. */
  passed: RequestInit | undefined;
}

/** Frees the connection. */
export function discard(response: Response): void {
  response.body?.cancel().catch(() => {});
}

export async function send(
  { transport, seconds, signal, passed }: FetchCall,
  { url, method, headers: given, upload }: Outgoing,
  token?: string,
  mode: RequestRedirect = "manual",
): Promise<Response> {
  const headers = new Headers(given);
  if (token !== undefined) headers.set("authorization", `Bearer ${token}`);
  const sendUntil = (limit: AbortSignal, timer: SilenceTimer): Promise<Response> => {
    const body = upload?.open(timer, headers);
    const init: RequestInit & { duplex?: "half" } = { ...passed, method, headers, body, redirect: mode, signal: limit };
    if (body instanceof ReadableStream) init.duplex = "half";
    return transport.fetch(targetOf(url), init);
  };
  const response = await withTimeout(
    seconds,
    signal,
    sendUntil,
    "; to wait longer, set fetchTimeout or the call's timeout",
  );
  upload?.hold?.();
  return response;
}

/** A browser has followed a redirect with the first URL's token, which shows that it never left the origin. */
function refusesStaleToken(response: Response, origin: string): boolean {
  if (!response.redirected || response.status !== 401 || new URL(response.url).origin !== origin) return false;
  return readChallenge(response, "bearer")?.has("error") ?? true;
}

/** It ends with its own lifetime or with its grant. With a grant that had ended before, no handler has run. */
function endOfHandOver(began: number, token: string | undefined, { lifetime }: HandOverOptions): number {
  const grantEnds = 1000 * Number(token && decode(token).blocks[0].claims[0]?.exp);
  return Math.min(began + 1000 * (lifetime ?? DEFAULT_SECONDS.maxAge), grantEnds > began ? grantEnds : Infinity);
}

/** A request that gets a token. It is a class, because an object literal with a getter is slow to make. */
export class SignedRequest implements HandOverTarget {
  readonly method: string;
  readonly url: string;
  readonly recipient: string;
  readonly options: HandOverOptions;
  readonly signal: AbortSignal | null | undefined;
  readonly binding: object | undefined;
  readonly #call: FetchCall;
  readonly #outgoing: Outgoing;
  #wasAnsweredLate = false;

  constructor(call: FetchCall, outgoing: Outgoing, binding: object | undefined) {
    this.binding = binding;
    this.method = outgoing.method;
    this.url = targetOf(outgoing.url);
    this.recipient = call.recipient;
    this.options = call.options;
    this.signal = call.signal;
    this.#call = call;
    this.#outgoing = outgoing;
  }

  /** Whether its body can be sent again, and a refusal of it can be believed. This may turn false with each sending. */
  get canRepeat(): boolean {
    return (this.#outgoing.upload?.canRepeat ?? true) && (!this.#wasAnsweredLate || isIdempotent(this.method));
  }

  async send(token: string | undefined): Promise<Response> {
    const { redirectMode, origin, now } = this.#call;
    const began = now();
    const isUpToBrowser =
      redirectMode === "follow" && ["GET", "HEAD"].includes(this.method) && browserFollowsRedirects();
    const response = await send(this.#call, this.#outgoing, token, isUpToBrowser ? "follow" : "manual");
    // The server forgets a hand-over that has ended, and then cannot tell that it is being replayed.
    this.#wasAnsweredLate = response.status === 401 && now() > endOfHandOver(began, token, this.options);
    if (!isUpToBrowser || !refusesStaleToken(response, origin)) return response;
    discard(response);
    return new Response(null, { status: 307, headers: { location: response.url } });
  }
}
