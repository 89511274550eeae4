// The pure-JS baseline. It keeps each key's pad states, reuses one hash object and allocates no digests, which
// makes it markedly faster than calling noble's `hmac` for each step.
import { gcm } from "@noble/ciphers/aes.js";
import { _SHA256 } from "@noble/hashes/sha2.js";
import type { Primitives } from "./script-engine.ts";

interface PadStates {
  inner: _SHA256;
  outer: _SHA256;
}

const initial = new _SHA256();
const working = new _SHA256();
const once: PadStates = { inner: new _SHA256(), outer: new _SHA256() };
const innerPad = new Uint8Array(64).fill(0x36);
const outerPad = new Uint8Array(64).fill(0x5c);
const innerDigest = new Uint8Array(32);

function absorbPads(key: Uint8Array, states: PadStates): PadStates {
  for (let index = 0; index < 32; index++) {
    innerPad[index] = key[index] ^ 0x36;
    outerPad[index] = key[index] ^ 0x5c;
  }
  initial._cloneInto(states.inner).update(innerPad);
  initial._cloneInto(states.outer).update(outerPad);
  return states;
}

function hmac({ inner, outer }: PadStates, message: Uint8Array, output: Uint8Array): void {
  inner._cloneInto(working).update(message).digestInto(innerDigest);
  outer._cloneInto(working).update(innerDigest).digestInto(output);
}

const VALUES = new Int8Array(128).fill(-1);
for (const [value, character] of [..."ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"].entries()) {
  VALUES[character.charCodeAt(0)] = value;
}

function decode(text: string, bytes: Uint8Array, start: number): boolean {
  let at = start;
  let bits = 0;
  let count = 0;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code > 127 || VALUES[code] < 0) return false;
    bits = (bits << 6) | VALUES[code];
    count += 6;
    if (count >= 8) {
      count -= 8;
      bytes[at++] = bits >> count;
    }
  }
  return count < 6 && (bits & ((1 << count) - 1)) === 0;
}

export const noble: Primitives<PadStates> = {
  prepare: (key) => absorbPads(key, { inner: new _SHA256(), outer: new _SHA256() }),
  hmac,
  hmacOnce: (key, message, output) => hmac(absorbPads(key, once), message, output),
  decrypt: (key, iv, sealed) => gcm(key, iv).decrypt(sealed),
  decode,
};
