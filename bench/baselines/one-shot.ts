// HMAC from two calls to a runtime's SHA-256. It makes no object, which costs more than hashing so few bytes.
import { noble } from "./noble.ts";
import type { Primitives } from "./script-engine.ts";

export function onOneShotHash(hashInto: (input: Uint8Array, output: Uint8Array) => void): Primitives<Uint8Array> {
  const inner = new Uint8Array(64 + 65_536).fill(0x36);
  const outer = new Uint8Array(64 + 32).fill(0x5c);
  const innerDigest = outer.subarray(64);
  const views: Uint8Array[] = [];
  function hmac(key: Uint8Array, message: Uint8Array, output: Uint8Array): void {
    for (let index = 0; index < 32; index++) {
      inner[index] = key[index] ^ 0x36;
      outer[index] = key[index] ^ 0x5c;
    }
    inner.set(message, 64);
    views[message.length] ??= inner.subarray(0, 64 + message.length);
    hashInto(views[message.length], innerDigest);
    hashInto(outer, output);
  }
  return { ...noble, prepare: (key) => key, hmac, hmacOnce: hmac };
}
