/** What a guard reads of a request. Building a standard Request for each would cost more than all its checks. */
export interface RequestView {
  /** The framework's own object, by which a second check of one request is recognised. */
  readonly original: object;
  readonly method: string;
  readonly url: string;
  /** Takes names in lower case. */
  readonly headers: Pick<Headers, "get">;
  /** For the application's own code. */
  toRequest(): Request;
}

/** A request that cannot be compared with its token, which is then left unspent. */
export interface Unreadable {
  method: string;
  target: string;
  fault: string;
}

export function viewOfRequest(original: Request): RequestView {
  const { method, url, headers } = original;
  return { original, method, url, headers, toRequest: () => original };
}
