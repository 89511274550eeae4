import type { MacaroonErrorCode } from "../../token/errors.ts";

/** The error codes of OAuth and UMA, and six of the server's own. endpoints/refusals.ts has the answer to each. */
export type RefusalCode =
  | ("invalid_request" | "invalid_client" | "invalid_client_metadata" | "invalid_grant" | "invalid_token")
  | ("invalid_resource_id" | "invalid_scope" | "invalid_target" | "insufficient_scope" | "unauthorized_client")
  | ("need_info" | "request_submitted" | "request_denied" | "not_found" | "too_many_requests")
  | ("unsupported_grant_type" | "unsupported_method_type" | "unsupported_response_type" | "unsupported_token_type")
  | ("body_too_large" | "limit_reached" | "storage_limit_reached" | "token_refused" | "no_visit" | "foreign_form");

export interface RefusalDetails {
  /** With `token_refused`: which check a chain failed. */
  reason?: MacaroonErrorCode;
  /** With `replayed`: the record shows an attempt id, and not this call's. */
  isByAnotherAttempt?: boolean;
  /** With a failed authentication: the id of the registered client that it was tried for. */
  clientId?: string;
  /** Further members of the answer, such as UMA's `ticket`. */
  members?: object;
  /** Only the endpoints and the HTTP plumbing set these. */
  headers?: Record<string, string>;
}

/** The one way in which the server says no: it is thrown. The message never quotes the request. */
export class Refusal extends Error {
  readonly code: RefusalCode;
  readonly details: RefusalDetails;

  constructor(code: RefusalCode, message: string, details: RefusalDetails = {}) {
    super(message);
    this.code = code;
    this.details = details;
  }
}

export const invalidRequest = (message: string): Refusal => new Refusal("invalid_request", message);

export const refusedToken = (reason: MacaroonErrorCode | undefined, message: string): Refusal =>
  new Refusal("token_refused", message, { reason });

/** For a `catch` that can go on without the token. It gives the token's refusal, and throws any other error again. */
export function onlyRefusedToken(error: unknown): Refusal {
  if (error instanceof Refusal && error.code === "token_refused") return error;
  throw error;
}

export function requireFound<Value>(value: Value | undefined, what: string): Value {
  if (!value) throw new Refusal("not_found", `there is no such ${what}`);
  return value;
}
