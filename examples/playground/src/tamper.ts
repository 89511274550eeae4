// Edits a token's bytes as anybody can, without a key. The layout is in docs/format.md.

export const TAG = { NONCE: 0x01, CLAIMS: 0x05, TO: 0x07, ASK: 0x08, RETURN: 0x09 };
const PREFIX = "um_";
const MAC_LENGTH = 32;

export interface TokenElement {
  tag: number;
  value: Uint8Array;
  /** The top-level block that it stands in. */
  hop: number;
}

function readElements(body: Uint8Array): TokenElement[] {
  const elements: TokenElement[] = [];
  let hop = -1;
  let depth = 0;
  for (let at = 0; at < body.length; ) {
    const tag = body[at++];
    let length = 0;
    for (let shift = 0, more = true; more; shift += 7) {
      more = body[at] > 0x7f;
      length |= (body[at++] & 0x7f) << shift;
    }
    if (tag === TAG.NONCE && depth === 0) hop++;
    if (tag === TAG.ASK) depth++;
    if (tag === TAG.RETURN) depth--;
    elements.push({ tag, value: body.subarray(at, at + length), hop });
    at += length;
  }
  return elements;
}

const lengthBytes = (length: number): number[] =>
  length > 0x7f ? [0x80 | (length & 0x7f), ...lengthBytes(length >> 7)] : [length];

/** A well-formed token with other elements and the old MAC. */
export function tamper(token: string, edit: (elements: TokenElement[]) => TokenElement[]): string {
  const binary = atob(token.slice(PREFIX.length).replaceAll("-", "+").replaceAll("_", "/"));
  const bytes = Uint8Array.from(binary, (character) => character.charCodeAt(0));
  const body = edit(readElements(bytes.subarray(1, -MAC_LENGTH))).flatMap(({ tag, value }) => [
    tag,
    ...lengthBytes(value.length),
    ...value,
  ]);
  const edited = [bytes[0], ...body, ...bytes.subarray(-MAC_LENGTH)].map((byte) => String.fromCharCode(byte)).join("");
  return PREFIX + btoa(edited).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}
