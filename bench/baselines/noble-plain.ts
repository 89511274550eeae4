// Pure JS as most people would write it: noble's `hmac` for each step.
import { hmac } from "@noble/hashes/hmac.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { noble } from "./noble.ts";
import type { Primitives } from "./script-engine.ts";

const hmacInto = (key: Uint8Array, message: Uint8Array, output: Uint8Array) => output.set(hmac(sha256, key, message));

export const noblePlain: Primitives<Uint8Array> = {
  ...noble,
  prepare: (key) => key,
  hmac: hmacInto,
  hmacOnce: hmacInto,
};
