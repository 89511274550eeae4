import type { RequiredClaim } from "../protocol/uma.ts";

/** The authorization server or a third party refused, or could not be asked. The message holds no token or secret. */
export class OAuthError extends Error {
  override readonly name = "OAuthError";
  /** The OAuth or UMA error code, or "unreachable", "invalid_response", "credentials_unavailable" or "untrusted_resource_server". */
  readonly code: string;
  /** The HTTP status, if there was an answer. */
  readonly status?: number;
  /** Seconds after which to try again: with 429, 503 and `request_submitted`. */
  readonly retryAfter?: number;
  /** With `need_info`: the claims that the owner's policy still needs. */
  readonly requiredClaims?: RequiredClaim[];

  constructor(
    code: string,
    message: string,
    details: Pick<OAuthError, "status" | "retryAfter" | "requiredClaims" | "cause"> = {},
  ) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.status = details.status;
    this.retryAfter = details.retryAfter;
    this.requiredClaims = details.requiredClaims;
  }
}
