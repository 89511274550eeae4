/** What a guard reads of a request. Building a standard Request for each would cost more than all its checks. */
export interface RequestView {
  readonly method: string;
  readonly url: string;
  /** Takes names in lower case. */
  readonly headers: Pick<Headers, "get">;
}

/** A view that builds a standard Request if the application's code asks for one. */
export interface LazyRequest extends RequestView {
  toRequest(): Request;
}

export const requestOf = (view: Request | LazyRequest): Request => ("toRequest" in view ? view.toRequest() : view);
