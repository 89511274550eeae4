// A second reading of the format's grammar, as a regular expression over tags. It shares no code with the parser.
import { TAG } from "../support/reference.js";

/** The elements between the version and the MAC, or `undefined` if they are not well framed. */
export function elementsOf(bytes) {
  if (bytes[0] !== 1) return undefined;
  const elements = [];
  let rest = bytes.subarray(1, -32);
  while (rest.length > 0) {
    const lengthBytes = rest.subarray(1, 2 + rest.subarray(1).findIndex((byte) => byte < 0x80));
    if (lengthBytes.length === 0 || (lengthBytes.length > 1 && lengthBytes.at(-1) === 0)) return undefined;
    const start = 1 + lengthBytes.length;
    const end = start + lengthBytes.reduceRight((length, byte) => 128 * length + (byte & 0x7f), 0);
    if (end > rest.length) return undefined;
    elements.push({ tag: rest[0], value: rest.subarray(start, end) });
    rest = rest.subarray(end);
  }
  return elements;
}

const isUri = (value) => value.length <= 512 && /^[a-zA-Z][a-zA-Z\d+.-]*:[!-~]*$/.test(value.toString("latin1"));

const FITS = {
  [TAG.NONCE]: (value) => value.length === 20,
  [TAG.TIME]: (value) => value.length === 6,
  [TAG.URI]: isUri,
  [TAG.CLAIMS]: () => true,
  [TAG.SEALED]: (value) => value.length >= 28,
  [TAG.TO]: isUri,
  [TAG.ASK]: isUri,
  [TAG.RETURN]: (value) => value.length === 0,
};

const block = (room) => `123(?:[56]${room > 0 ? `|8${block(room - 1)}9` : ""})*`;
const blocks = `(?:${block(4)}7?)`;
/** A block that stops at an ASK, or with `tail` "reply" inside the block that answers it. */
function unfinished(room, tail) {
  const here = tail === "reply" ? block(room - 1) : "";
  return `${block(room)}8(?:${here}${room > 1 ? `|${unfinished(room - 1, tail)}` : ""})`;
}

const KINDS = Object.entries({
  token: new RegExp(`^${blocks}+$`),
  request: new RegExp(`^${blocks}*${unfinished(4, "request")}$`),
  reply: new RegExp(`^${blocks}*${unfinished(4, "reply")}$`),
});

/** "token", "request" or "reply"; `undefined` for anything that the format does not allow. */
export function kindOf(text) {
  const bytes = Buffer.from(text.slice(3), "base64url");
  if (text !== `um_${bytes.toString("base64url")}` || bytes.length > 65_536) return undefined;
  const elements = elementsOf(bytes);
  if (!elements?.every(({ tag, value }) => FITS[tag]?.(value))) return undefined;
  if (elements.filter(({ tag }) => tag === TAG.NONCE).length > 64) return undefined;
  const tags = elements.map(({ tag }) => tag).join("");
  return KINDS.find(([, pattern]) => pattern.test(tags))?.[0];
}
