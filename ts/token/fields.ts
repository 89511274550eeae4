// Reads the values that a layout points at.
import type { BlockHead, Step } from "../wasm/engine.ts";
import { KEY_ID_LENGTH } from "./format.ts";

const ALPHABET = Uint8Array.from("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_", (character) =>
  character.charCodeAt(0),
);

/** Filling an array is quicker than spreading a view of the bytes. */
export function asciiAt(bytes: Uint8Array, at: number, length: number): string {
  const codes = new Array<number>(length);
  for (let index = 0; index < length; index++) codes[index] = bytes[at + index];
  return String.fromCharCode.apply(null, codes);
}

export function equalsAscii(bytes: Uint8Array, at: number, length: number, text: string): boolean {
  if (length !== text.length) return false;
  for (let index = 0; index < length; index++) if (bytes[at + index] !== text.charCodeAt(index)) return false;
  return true;
}

export function sameBytes(bytes: Uint8Array, at: number, otherAt: number, length: number): boolean {
  for (let index = 0; index < length; index++) if (bytes[at + index] !== bytes[otherAt + index]) return false;
  return true;
}

/** Whether a TO or ASK element names `uri`. */
export const namesUri = (bytes: Uint8Array, step: Step, uri: string): boolean =>
  equalsAscii(bytes, step.source, step.length, uri);

export function keyIdOf(bytes: Uint8Array, { nonceAt: at }: BlockHead): number {
  return (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
}

export function timeOf(bytes: Uint8Array, { timeAt: at }: BlockHead): number {
  return tripleAt(bytes, at) * 2 ** 24 + tripleAt(bytes, at + 3);
}

const tripleAt = (bytes: Uint8Array, at: number): number => (bytes[at] << 16) | (bytes[at + 1] << 8) | bytes[at + 2];

/** Nonces are public, so a table will do. One call with fixed arguments is the quickest way to a short string. */
export function nonceOf(bytes: Uint8Array, block: BlockHead): string {
  const at = block.nonceAt + KEY_ID_LENGTH;
  const a = tripleAt(bytes, at);
  const b = tripleAt(bytes, at + 3);
  const c = tripleAt(bytes, at + 6);
  const d = tripleAt(bytes, at + 9);
  const e = tripleAt(bytes, at + 12);
  const last = bytes[at + 15];
  // biome-ignore format: three bytes a line
  return String.fromCharCode(
    ALPHABET[a >> 18], ALPHABET[(a >> 12) & 63], ALPHABET[(a >> 6) & 63], ALPHABET[a & 63],
    ALPHABET[b >> 18], ALPHABET[(b >> 12) & 63], ALPHABET[(b >> 6) & 63], ALPHABET[b & 63],
    ALPHABET[c >> 18], ALPHABET[(c >> 12) & 63], ALPHABET[(c >> 6) & 63], ALPHABET[c & 63],
    ALPHABET[d >> 18], ALPHABET[(d >> 12) & 63], ALPHABET[(d >> 6) & 63], ALPHABET[d & 63],
    ALPHABET[e >> 18], ALPHABET[(e >> 12) & 63], ALPHABET[(e >> 6) & 63], ALPHABET[e & 63],
    ALPHABET[last >> 2], ALPHABET[(last << 4) & 63],
  );
}
