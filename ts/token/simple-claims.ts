// A quick path for the usual group of claims. For so short a text, TextDecoder and JSON.parse cost more to call than
// the work is worth. This code refuses nothing: it leaves every other group to them.
import { asciiAt, equalsAscii } from "./fields.ts";
import type { Claims } from "./types.ts";

const QUOTE = 0x22;
const COMMA = 0x2c;
const ZERO = 0x30;
const NINE = 0x39;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

/** Beyond about this many bytes, JSON.parse is quicker. */
const MAX_LENGTH = 192;
/** A double holds every integer of this many digits exactly. */
const MAX_DIGITS = 15;
/** A new string must be looked up before it can name a member. A literal has been looked up already. */
const COMMON_NAMES = ["scope", "exp", "htm", "htu", "sub", "client_id"];

/** Where the string at `start` ends, or -1 unless it is printable ASCII with no escape. */
function endOfString(bytes: Uint8Array, start: number, limit: number): number {
  if (bytes[start] !== QUOTE) return -1;
  for (let at = start + 1; at < limit; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) return at + 1;
    if (byte < 0x20 || byte > 0x7e || byte === BACKSLASH) break;
  }
  return -1;
}

/** Where the digits at `start` end, or -1 if there are none or too many, or the first is a zero. */
function endOfDigits(bytes: Uint8Array, start: number, limit: number): number {
  let at = start;
  while (at < limit && bytes[at] >= ZERO && bytes[at] <= NINE) at++;
  return at > start && at - start <= MAX_DIGITS && bytes[start] !== ZERO ? at : -1;
}

/** For each member, where its colon stands and where its value ends. `undefined` if the group is not simple. */
function findMembers(bytes: Uint8Array, start: number, end: number): number[] | undefined {
  const last = end - 1;
  if (end - start > MAX_LENGTH || bytes[last] !== CLOSE_BRACE || bytes[start] !== OPEN_BRACE) return undefined;
  const marks: number[] = [];
  let at = start;
  do {
    const colon = endOfString(bytes, at + 1, last);
    if (colon < 0 || bytes[colon] !== COLON) return undefined;
    at = bytes[colon + 1] === QUOTE ? endOfString(bytes, colon + 1, last) : endOfDigits(bytes, colon + 1, last);
    if (at < 0) return undefined;
    marks.push(colon, at);
  } while (bytes[at] === COMMA);
  return at === last ? marks : undefined;
}

function nameAt(bytes: Uint8Array, at: number, length: number): string {
  for (const name of COMMON_NAMES) if (equalsAscii(bytes, at, length, name)) return name;
  return asciiAt(bytes, at, length);
}

function valueAt(bytes: Uint8Array, start: number, end: number): string | number {
  if (bytes[start] === QUOTE) return asciiAt(bytes, start + 1, end - start - 2);
  let value = 0;
  for (let at = start; at < end; at++) value = 10 * value + (bytes[at] - ZERO);
  return value;
}

/**
 * Returns what JSON.parse would if the group is simple, and otherwise `undefined`. A simple group is short, has no white
 * space between its parts, and holds only ASCII strings and positive integers. Each string is a copy of its own bytes,
 * so it keeps no other part of the token alive.
 */
export function readSimpleClaims(bytes: Uint8Array, start: number, end: number): Claims | undefined {
  // Nothing is built until all of it is known to be simple, so that other groups lose little time here.
  const marks = findMembers(bytes, start, end);
  if (!marks) return undefined;
  const claims: Claims = {};
  for (let index = 0, at = start; index < marks.length; index += 2) {
    const colon = marks[index];
    // The name lies between two quotes, of which the first follows the brace or comma at `at`.
    const name = nameAt(bytes, at + 2, colon - at - 3);
    // Assigning to an inherited name, such as __proto__, could run a setter where JSON.parse makes a member.
    if (name in claims) return undefined;
    at = marks[index + 1];
    claims[name] = valueAt(bytes, colon + 1, at);
  }
  return claims;
}
