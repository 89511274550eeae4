import { readBody } from "../../protocol/body.ts";
import { isHostAndPort } from "../../protocol/urls.ts";

export type PeekedBody = Uint8Array | "too long" | "cut short";

export const bodyWasRead = (): TypeError =>
  new TypeError("the body has been read before a route with boundBody could check it; put the guard before any parser");

/** What a guard reads of a request. Building a standard Request for each would cost more than all its checks. */
export interface RequestView {
  /** The framework's own object, by which a second check of one request is recognised. */
  readonly original: object;
  readonly method: string;
  readonly url: string;
  /** The framework has decoded the query and written it anew, so nobody can see how it was sent. */
  readonly isQueryRespelt?: boolean;
  /** Takes names in lower case. */
  readonly headers: Pick<Headers, "get">;
  /** For the application's own code. */
  toRequest(): Request;
  /** The body as it was sent, which the application can still read afterwards. */
  peekBody(limit: number): Promise<PeekedBody>;
}

/** A request that cannot be compared with its token, which is then left unspent. */
export interface Unreadable {
  method: string;
  target: string;
  fault: string;
}

async function peekBody(this: RequestView, limit: number): Promise<PeekedBody> {
  const request = this.toRequest();
  if (request.bodyUsed) throw bodyWasRead();
  // A clone would keep the server from draining the body, and it would then close a connection that is in use again.
  if (Number(request.headers.get("content-length")) > limit) return "too long";
  return readBody(request.clone(), limit).then(
    (body) => body ?? "too long",
    () => "cut short",
  );
}

/** Next.js puts the address that it listens on in the place of the host that was called. */
function urlInNext({ url, headers }: Request): string {
  const [{ protocol, pathname, search }, host] = [new URL(url), headers.get("host") ?? ""];
  const called = `${protocol}//${host}${pathname}${search}`;
  return isHostAndPort(host) && URL.canParse(called) ? called : url;
}

export function viewOfRequest(original: Request): RequestView {
  const { method, headers } = original;
  const isNext = "nextUrl" in original;
  const url = isNext ? urlInNext(original) : original.url;
  return { original, method, url, isQueryRespelt: isNext, headers, toRequest: () => original, peekBody };
}
