// From CLAIMS and decrypted SEALED values to groups of claims.
import type { Step } from "../wasm/engine.ts";
import { isStringArray } from "./arguments.ts";
import { blockName, MacaroonError } from "./errors.ts";
import { CLAIMS, GCM_TAG_LENGTH, IV_LENGTH, MAX_JSON_DEPTH, SEALED } from "./format.ts";
import type { BlockLayout, Layout } from "./layout.ts";
import { isObject, ownMember, type Restrictions, readRestrictions } from "./restrictions.ts";
import { readSimpleClaims } from "./simple-claims.ts";
import type { Claims } from "./types.ts";

export interface Group {
  readonly block: BlockLayout;
  readonly sealed: boolean;
  /** `null` if the caller may not read them. Their restrictions count all the same. */
  readonly claims: Claims | null;
  readonly restrictions: Restrictions;
}

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

const badClaims = (block: BlockLayout, cause: string): MacaroonError =>
  new MacaroonError("bad_claims", `${cause}, in ${blockName(block)}`);

/** Counted on the text: parsing drops a repeated name, and its depth with it. */
function isDeeperThan(limit: number, bytes: Uint8Array, start: number, end: number): boolean {
  let depth = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at];
    if (byte === 0x22) {
      for (at++; at < end && bytes[at] !== 0x22; at++) if (bytes[at] === 0x5c) at++;
    } else if (byte === 0x7b || byte === 0x5b) {
      if (++depth > limit) return true;
    } else if (byte === 0x7d || byte === 0x5d) {
      depth--;
    }
  }
  return false;
}

/** Most groups are flat, and a search for brackets is far quicker than counting them. */
const mayNest = (text: string): boolean => text.includes("{", 1) || text.includes("[");

/** Parses the value of a CLAIMS element. */
export function parseObject(bytes: Uint8Array, start: number, end: number, block: BlockLayout): Claims {
  return readSimpleClaims(bytes, start, end) ?? parseJson(bytes, start, end, block, 0);
}

function parseJson(bytes: Uint8Array, start: number, end: number, block: BlockLayout, envelopes: number): Claims {
  const limit = MAX_JSON_DEPTH + envelopes;
  let value: unknown;
  let isTooDeep: boolean;
  try {
    const text = utf8.decode(bytes.subarray(start, end));
    isTooDeep = text.length > 2 * limit && mayNest(text) && isDeeperThan(limit, bytes, start, end);
    if (!isTooDeep) value = JSON.parse(text);
  } catch {
    // The parser's own message quotes the text, which may be sealed.
    throw badClaims(block, "a group is not JSON in UTF-8");
  }
  if (isTooDeep) {
    throw new MacaroonError("too_large", `claims are more than ${MAX_JSON_DEPTH} deep, in ${blockName(block)}`);
  }
  if (!isObject(value)) throw badClaims(block, "a group is not a JSON object");
  return value;
}

function groupOf(block: BlockLayout, claims: Claims, sealed: boolean, readable: boolean): Group {
  const restrictions = readRestrictions(claims, !sealed && block.depth === 0);
  if (typeof restrictions === "string") {
    throw badClaims(block, readable ? restrictions : "a sealed claim has the wrong type or place");
  }
  return { block, sealed, claims: readable ? claims : null, restrictions };
}

function sealedGroup(bytes: Uint8Array, step: Step, block: BlockLayout, caller: string, issuer: string): Group {
  const envelope = parseJson(bytes, step.source + IV_LENGTH, step.source + step.length - GCM_TAG_LENGTH, block, 1);
  const readers = ownMember(envelope, "readers");
  const claims = ownMember(envelope, "claims");
  if (!isStringArray(readers) || !isObject(claims)) throw badClaims(block, "a sealed group is not { readers, claims }");
  return groupOf(block, claims, true, caller === issuer || caller === block.uri || readers.includes(caller));
}

/** Every group of an authentic token in the order written, as `caller` may see them. */
export function readGroups(bytes: Uint8Array, layout: Layout, caller: string, issuer: string): Group[] {
  const groups: Group[] = [];
  for (const step of layout.steps) {
    const block = layout.blocks[step.block];
    if (step.tag === CLAIMS) {
      groups.push(groupOf(block, parseObject(bytes, step.source, step.source + step.length, block), false, true));
    } else if (step.tag === SEALED) {
      groups.push(sealedGroup(bytes, step, block, caller, issuer));
    }
  }
  return groups;
}
