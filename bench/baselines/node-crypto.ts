import { createDecipheriv, createHmac, createSecretKey, hash, type KeyObject } from "node:crypto";
import { onOneShotHash } from "./one-shot.ts";
import type { Primitives } from "./script-engine.ts";

// A digest as text, copied by hand, is quicker than having Node allocate a Buffer for it.
function hmac(key: KeyObject | Uint8Array, message: Uint8Array, output: Uint8Array): void {
  const digest = createHmac("sha256", key).update(message).digest("binary");
  for (let index = 0; index < 32; index++) output[index] = digest.charCodeAt(index);
}

export const nodeCrypto: Primitives<KeyObject> = {
  prepare: (key) => createSecretKey(key),
  hmac,
  hmacOnce: hmac,
  decrypt(key, iv, sealed) {
    const decipher = createDecipheriv("aes-256-gcm", key, iv).setAuthTag(sealed.subarray(-16));
    const plaintext = decipher.update(sealed.subarray(0, -16));
    decipher.final();
    return plaintext;
  },
  decode(text, bytes, at) {
    const decoded = Buffer.from(text, "base64url");
    bytes.set(decoded, at);
    return decoded.toString("base64url") === text;
  },
};

export const nodeHash: Primitives<Uint8Array> = {
  ...onOneShotHash((input, output) => {
    const digest = hash("sha256", input, "binary");
    for (let index = 0; index < 32; index++) output[index] = digest.charCodeAt(index);
  }),
  decrypt: nodeCrypto.decrypt,
  decode: nodeCrypto.decode,
};
