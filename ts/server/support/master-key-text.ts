/**
 * The base64url spelling of 32 bytes that are given in base64, base64url or hex, as `openssl rand` writes them. Keys are
 * derived from this text, so every spelling must become it. Anything else is `undefined`.
 */
export function canonicalMasterKey(given: unknown): string | undefined {
  const text = typeof given === "string" ? given.trim() : "";
  const base64 = /^[\da-f]{64}$/i.test(text)
    ? btoa(text.replace(/../g, (pair) => String.fromCharCode(Number.parseInt(pair, 16))))
    : text;
  const key = base64.replace(/=$/, "").replaceAll("+", "-").replaceAll("/", "_");
  // The last character holds two spare bits, which must be zero.
  return /^[\w-]{42}[AEIMQUYcgkosw048]$/.test(key) ? key : undefined;
}

export const MASTER_KEY_FORM = "must be 32 bytes in base64, base64url or hex, as `openssl rand -base64 32` gives";
