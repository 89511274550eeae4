// What the token layer asks of the cryptography. The crate provides it; the benchmarks' baselines stand in for it.

/** A key as 43 base64url characters, or as 32 bytes. */
export type Key = string | Uint8Array;

export const KEY_LENGTH = 32;
export const KEY_TEXT_LENGTH = 43;
/** How many bytes one call can hold: four tokens of the largest size. */
export const CAPACITY = 4 * 65_536;

/** A key that an engine holds. */
export interface KeyHandle {
  readonly id: number;
  readonly slot: number;
}

/** Where the values of the three steps that open a block stand, and under which key. */
export interface BlockHead {
  readonly keySlot: number;
  readonly nonceAt: number;
  readonly timeAt: number;
  readonly uriAt: number;
  readonly uriLength: number;
}

/** Advances the running MAC of a block over a tag and a value. */
export interface Step {
  readonly tag: number;
  readonly block: number;
  /** Where the value stands or, with `length` BINDS_MAC, the block whose running MAC is the value. */
  readonly source: number;
  readonly length: number;
}

export const BINDS_MAC = -1;

export interface ChainSteps {
  readonly blocks: readonly BlockHead[];
  readonly steps: readonly Step[];
  /** The block whose running MAC must equal the one at `macAt`. */
  readonly lastBlock: number;
  readonly macAt: number;
  /**
   * The index of an earlier chain with the same first block, whose MAC an engine may use for this one too, or -1. In
   * both chains, that block's steps come first, and then the second block binds its MAC.
   */
  lender: number;
  verdict: number;
}

export const VALID = 1;
export const BAD_MAC = 2;
/** Plus the index of the step that did not decrypt. */
export const BAD_SEAL = 3;

export interface Engine {
  /** `undefined` if the text is not base64url. */
  addKey(key: Key): KeyHandle | undefined;
  removeKey(slot: number): void;
  sameKey(slot: number, otherSlot: number): boolean;
  /** Begins a call, and lends the bytes that all offsets refer to. No caller's code may run before `close`. */
  open(): Uint8Array<ArrayBuffer>;
  /** Decodes base64url to `at`, and may zero 16 bytes beyond. `false` unless it is the one accepted spelling. */
  decode(text: string, at: number): boolean;
  /** Sets each chain's verdict, and decrypts the sealed values of valid chains in place. */
  verify(chains: readonly ChainSteps[]): void;
  /** Ends the call and wipes what it used. */
  close(): void;
}

/** What a possessor asks besides. */
export interface WritingEngine extends Engine {
  /** Declares that the caller will write to the bytes before `end`, so that `close` wipes them. */
  reserve(end: number): void;
  /** Advances the MAC at `macAt` over the steps, sealing in place, and leaves the result at `outputAt`. */
  write(keySlot: number, steps: readonly Step[], macAt: number, outputAt: number): void;
  encode(at: number, length: number): string;
}

export const decodedLength = (characters: number): number => (characters * 3) >> 2;
