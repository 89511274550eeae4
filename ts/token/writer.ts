// Appends elements to a token. Only its last few characters are decoded and written again.
import type { KeyHandle, Step, WritingEngine } from "../wasm/engine.ts";
import { MacaroonError } from "./errors.ts";
import * as format from "./format.ts";
import { writeNonce } from "./random.ts";

/** A possessor's identity and key. */
export interface Signer {
  readonly uri: string;
  readonly key: KeyHandle;
  readonly engine: WritingEngine;
  readonly clock: () => number;
}

/** A token's text, split at the last base64 group boundary before its MAC. New elements replace only the tail. */
export interface SplitToken {
  readonly head: string;
  readonly tail: string;
  /** Bytes before the MAC. The last `length % 3` of them are in the tail. */
  readonly length: number;
}

/** The token that a draft continues. */
export interface DraftBase {
  /** `undefined` at the start of a chain. */
  readonly token: SplitToken | undefined;
  /** When resuming: the request, whose MAC is the asker's running one. `token` is then the reply. */
  readonly request: SplitToken | undefined;
  /** Of the block being written; 0 at the top level. */
  readonly depth: number;
}

/** A CLAIMS, SEALED, TO or ASK element, with its value or plaintext as text. */
export interface BlockElement {
  readonly tag: number;
  readonly text: string;
  /** Of the value as sent. */
  readonly length: number;
}

export function splitBeforeMac(text: string, length: number): SplitToken {
  const at = format.PREFIX.length + 4 * Math.floor(length / 3);
  return { head: text.slice(0, at), tail: text.slice(at), length };
}

const encoder = new TextEncoder();

export function blockElement(tag: number, text: string): BlockElement {
  const length = /^[ -~]*$/.test(text) ? text.length : encoder.encode(text).length;
  return { tag, text, length: tag === format.SEALED ? format.IV_LENGTH + length + format.GCM_TAG_LENGTH : length };
}

export const elementSize = (length: number): number => length + (length < 0x80 ? 2 : length < 0x4000 ? 3 : 4);

/** The size of the token before any element, MAC included. */
export function baseSize({ uri }: Signer, { token, request }: DraftBase): number {
  const opening = request
    ? elementSize(0)
    : elementSize(format.KEY_ID_LENGTH + format.NONCE_LENGTH) +
      elementSize(format.TIME_LENGTH) +
      elementSize(uri.length);
  return (token?.length ?? 1) + opening + format.MAC_LENGTH;
}

export function requireSize(size: number): number {
  if (size <= format.MAX_BYTES) return size;
  throw new MacaroonError("too_large", `the token would be larger than ${format.MAX_BYTES} bytes`);
}

// Where things stand in the engine's bytes. Each tail is at most 34 bytes, and decoding spills 16 more.
const TOKEN_TAIL_AT = 1;
const REQUEST_TAIL_AT = 64;
const OUTPUT_AT = 128;

class Output {
  readonly steps: Step[] = [];
  readonly #bytes: Uint8Array<ArrayBuffer>;
  at = OUTPUT_AT;

  constructor(bytes: Uint8Array<ArrayBuffer>) {
    this.#bytes = bytes;
  }

  byte(value: number): void {
    this.#bytes[this.at++] = value;
  }

  /** Writes tag and length, and returns where the value goes. */
  element(tag: number, length: number): number {
    this.byte(tag);
    let rest = length;
    for (; rest >= 0x80; rest >>= 7) this.byte(rest | 0x80);
    this.byte(rest);
    this.steps.push({ tag, block: 0, source: this.at, length });
    this.at += length;
    return this.at - length;
  }

  /** A step whose value is not sent. */
  bind(tag: number, macAt: number): void {
    this.steps.push({ tag, block: 0, source: macAt, length: format.MAC_LENGTH });
  }

  number(at: number, length: number, value: number): void {
    for (let index = length - 1, rest = value; index >= 0; index--, rest = Math.floor(rest / 256)) {
      this.#bytes[at + index] = rest & 0xff;
    }
  }

  text(tag: number, text: string, length: number): void {
    const bytes = this.#bytes;
    const at = this.element(tag, length);
    if (tag === format.SEALED) {
      crypto.getRandomValues(bytes.subarray(at, at + format.IV_LENGTH));
      encoder.encodeInto(text, bytes.subarray(at + format.IV_LENGTH, at + length));
    } else if (length === text.length && length < 128) {
      // For short ASCII, a loop is quicker than the call into the runtime.
      for (let index = 0; index < length; index++) bytes[at + index] = text.charCodeAt(index);
    } else {
      encoder.encodeInto(text, bytes.subarray(at, at + length));
    }
  }
}

function timeFrom(clock: () => number): number {
  const time = clock();
  if (typeof time === "number" && time >= 0 && time < 2 ** 48) return Math.floor(time);
  throw new TypeError("clock must return milliseconds since 1970");
}

/** `size` is that of the whole new token. */
export function write(
  signer: Signer,
  { token, request }: DraftBase,
  elements: readonly BlockElement[],
  size: number,
): string {
  const { engine, key, uri } = signer;
  const time = request ? 0 : timeFrom(signer.clock);
  const bytes = engine.open();
  try {
    const carried = (token?.length ?? 0) % 3;
    const outputLength = size - (token?.length ?? 0) + carried;
    engine.reserve(OUTPUT_AT + outputLength);
    const output = new Output(bytes);
    const tokenMacAt = TOKEN_TAIL_AT + carried;
    if (token) engine.decode(token.tail, TOKEN_TAIL_AT);
    else output.byte(format.VERSION);
    for (let at = TOKEN_TAIL_AT; at < tokenMacAt; at++) output.byte(bytes[at]);

    if (request) {
      engine.decode(request.tail, REQUEST_TAIL_AT);
      output.byte(format.RETURN);
      output.byte(0);
      output.bind(format.RETURN, tokenMacAt);
    } else {
      const nonceAt = output.element(format.NONCE, format.KEY_ID_LENGTH + format.NONCE_LENGTH);
      output.number(nonceAt, format.KEY_ID_LENGTH, key.id);
      writeNonce(bytes, nonceAt + format.KEY_ID_LENGTH);
      output.number(output.element(format.TIME, format.TIME_LENGTH), format.TIME_LENGTH, time);
      output.text(format.URI, uri, uri.length);
      if (token) output.bind(format.PREVIOUS, tokenMacAt);
    }
    for (const { tag, text, length } of elements) output.text(tag, text, length);

    engine.write(key.slot, output.steps, REQUEST_TAIL_AT + ((request?.length ?? 0) % 3), output.at);
    return (token?.head ?? format.PREFIX) + engine.encode(OUTPUT_AT, outputLength);
  } finally {
    engine.close();
  }
}
