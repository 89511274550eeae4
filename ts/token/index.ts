export type { Key } from "../wasm/engine.ts";
export { decode } from "./decode.ts";
export type { Draft, SealOptions } from "./draft.ts";
export { MacaroonError, type MacaroonErrorCode } from "./errors.ts";
export { type ExtendOptions, Possessor, type PossessorOptions } from "./possessor.ts";
export { generateKey } from "./random.ts";
export type { Block, Claims, Permission, TokenKind, UnverifiedToken, VerifiedRequest, VerifiedToken } from "./types.ts";
export { type PossessorKey, Verifier, type VerifierOptions, type VerifyItem, type VerifyOptions } from "./verifier.ts";
