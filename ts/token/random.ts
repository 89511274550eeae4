import { KEY_LENGTH } from "../wasm/engine.ts";
import { WasmEngine } from "../wasm/workspace.ts";
import { NONCE_LENGTH } from "./format.ts";

/** Makes a key for a possessor, or a master key: 32 random bytes as 43 base64url characters. */
export function generateKey(): string {
  const engine = new WasmEngine();
  const bytes = engine.open();
  try {
    engine.reserve(KEY_LENGTH);
    crypto.getRandomValues(bytes.subarray(0, KEY_LENGTH));
    return engine.encode(0, KEY_LENGTH);
  } finally {
    engine.close();
  }
}

// Asking the system for randomness costs a fifth of a whole block, so nonces, which are public, are drawn 256 at a
// time. They go stale quickly, so that processes restored from one snapshot do not share them. Keys and IVs never
// come from here.
const NONCES_STALE_AFTER_MS = 100;
const nonces = new Uint8Array(256 * NONCE_LENGTH);
let nextNonce = nonces.length;
let drawnAt = 0;

export function writeNonce(bytes: Uint8Array, at: number): void {
  const now = Date.now();
  if (nextNonce === nonces.length || Math.abs(now - drawnAt) > NONCES_STALE_AFTER_MS) {
    crypto.getRandomValues(nonces);
    nextNonce = 0;
    drawnAt = now;
  }
  for (let index = 0; index < NONCE_LENGTH; index++) bytes[at + index] = nonces[nextNonce++];
}
