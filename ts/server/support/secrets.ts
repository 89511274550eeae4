// Random names, hashes and encryption at rest. Tokens themselves never pass through here.
import { xchacha20poly1305 } from "@noble/ciphers/chacha.js";
import { managedNonce } from "@noble/ciphers/utils.js";
import { hmac } from "@noble/hashes/hmac.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex, hexToBytes, randomBytes } from "@noble/hashes/utils.js";

const encoder = new TextEncoder();
const decoder = new TextDecoder();
const cipher = managedNonce(xchacha20poly1305);

/** Hexadecimal, so that no id begins with a dash and passes for a flag. */
export const newId = (): string => bytesToHex(randomBytes(16));
export const isId = (text: unknown): text is string => typeof text === "string" && /^[0-9a-f]{32}$/.test(text);

/** Where the runtime has it, this takes a quarter of noble's time, and every introspection needs two hashes. */
const nativeHash = globalThis.process?.getBuiltinModule?.("node:crypto")?.hash;

/** Secrets are 256 random bits, so a slow hash would add nothing, and comparing hashes reveals nothing. */
export const hashOf = (text: string): string =>
  nativeHash ? nativeHash("sha256", text) : bytesToHex(sha256(encoder.encode(text)));

export const deriveKey = (key: string, purpose: string): Uint8Array =>
  hmac(sha256, encoder.encode(key), encoder.encode(purpose));

export const deriveId = (key: string, purpose: string): string => bytesToHex(deriveKey(key, purpose).subarray(0, 16));

/** `place` is authenticated, so that a value cannot be moved to another row. */
export const encrypt = (key: Uint8Array, place: string, text: string): string =>
  bytesToHex(cipher(key, encoder.encode(place)).encrypt(encoder.encode(text)));

export const decrypt = (key: Uint8Array, place: string, box: string): string =>
  decoder.decode(cipher(key, encoder.encode(place)).decrypt(hexToBytes(box)));
