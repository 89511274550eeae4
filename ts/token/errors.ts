/** Why a token was refused. The order of the checks is in docs/format.md. */
export type MacaroonErrorCode =
  | "too_large"
  | "unsupported_version"
  | "malformed"
  | "incomplete"
  | "not_a_request"
  | "unknown_possessor"
  | "bad_mac"
  | "bad_seal"
  | "bad_claims"
  | "unaddressed"
  | "wrong_recipient"
  | "wrong_audience"
  | "not_understood"
  | "untrusted_origin"
  | "not_yet_valid"
  | "out_of_order"
  | "expired"
  // These two need state, so only the authorization server gives them.
  | "replayed"
  | "revoked";

/** A token was refused, or could not be written. The message never holds a token, a key or a claim's value. */
export class MacaroonError extends Error {
  override readonly name = "MacaroonError";
  /** Which check failed. Codes are stable, and messages are not. */
  readonly code: MacaroonErrorCode;

  constructor(code: MacaroonErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/** For a `catch`: gives the error if it is a `MacaroonError`, and throws any other again. */
export function asMacaroonError(error: unknown): MacaroonError {
  if (error instanceof MacaroonError) return error;
  throw error;
}

/** Blocks count from 1 in the order that they were written, nested ones included. */
export const blockName = (block: { index: number; uri: string }): string =>
  block.uri ? `block ${block.index + 1} (${block.uri})` : `block ${block.index + 1}`;
