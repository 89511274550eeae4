/** The claim in which a hand-over names the hash of its request's body. */
export const BODY_CLAIM = "htb";
/** And that body's `Content-Type`, since the same bytes can mean something else as a form, or in another charset. */
export const BODY_TYPE_CLAIM = "htt";

/** SHA-256, in base64url without padding. */
export async function digestOf(bytes: ArrayBuffer | Uint8Array): Promise<string> {
  const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes as BufferSource));
  return btoa(String.fromCharCode(...hash))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replace("=", "");
}
