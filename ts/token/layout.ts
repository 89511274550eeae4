// The grammar: from a token's text to where its parts stand. Nothing here is authenticated yet.
import { BINDS_MAC, type BlockHead, type ChainSteps, decodedLength, type Engine, type Step } from "../wasm/engine.ts";
import { blockName, MacaroonError } from "./errors.ts";
import { sameBytes, timeOf } from "./fields.ts";
import * as format from "./format.ts";
import type { TokenKind } from "./types.ts";

export class BlockLayout implements BlockHead {
  readonly index: number;
  /** The block whose running MAC this one binds as PREVIOUS. For a nested block that is its asker. */
  readonly previous: BlockLayout | undefined;
  /** The TO or ASK that this block answers. */
  readonly namedBy: Step | undefined;
  /** 0 at the top level. */
  readonly depth: number;
  readonly nonceAt: number;
  timeAt = 0;
  /** Milliseconds since 1970. */
  time = Number.NaN;
  uriAt = 0;
  uriLength = 0;
  /** Whether its URI is the one that `namedBy` names. */
  isByNamed = false;
  // The rest is filled in by whoever reads the token, as it learns them.
  keySlot = -1;
  uri = "";
  to: string | undefined = undefined;

  constructor(index: number, previous: BlockLayout | undefined, namedBy: Step | undefined, nonceAt: number) {
    this.index = index;
    this.previous = previous;
    this.namedBy = namedBy;
    this.depth = previous && namedBy?.tag === format.ASK ? previous.depth + 1 : 0;
    this.nonceAt = nonceAt;
  }
}

export interface Layout extends ChainSteps {
  /** In the order written, nested ones included. */
  readonly blocks: readonly BlockLayout[];
  readonly kind: TokenKind;
  /** The TO or ASK that the token stops at. */
  readonly addressedBy: Step | undefined;
  readonly start: number;
}

const malformed = (message: string): MacaroonError => new MacaroonError("malformed", message);

/** Refuses an oversized text before anything reads it, and returns the room that it needs. */
export function decodedSize(text: string): number {
  if (text.length > format.MAX_TEXT_LENGTH) {
    throw new MacaroonError("too_large", `the token is larger than ${format.MAX_BYTES} bytes`);
  }
  if (!text.startsWith(format.PREFIX)) throw malformed(`the token does not begin with "${format.PREFIX}"`);
  return decodedLength(text.length - format.PREFIX.length);
}

/** Decodes a token into the open engine's bytes at `start`, and checks its grammar. */
export function readLayout(engine: Engine, bytes: Uint8Array, text: string, start: number): Layout {
  const length = decodedSize(text);
  if (!engine.decode(text.slice(format.PREFIX.length), start)) {
    throw malformed("the token is not base64url without padding or white space");
  }
  if (length > 0 && bytes[start] !== format.VERSION) {
    throw new MacaroonError("unsupported_version", `the token has format version ${bytes[start]}, not 1`);
  }
  return readElements(bytes, start, start + length - format.MAC_LENGTH);
}

function readElements(bytes: Uint8Array, start: number, macAt: number): Layout {
  const blocks: BlockLayout[] = [];
  const steps: Step[] = [];
  let block: BlockLayout | undefined;
  let addressedBy: Step | undefined;
  /** The only tag allowed next, or 0 among a block's entries. */
  let expected = format.NONCE;

  for (let at = start + 1; at < macAt; ) {
    const tag = bytes[at++];
    let length = bytes[at++];
    if (length >= 0x80) {
      length = (length & 0x7f) | (bytes[at++] << 7);
      if (length >= 0x4000) length = (length & 0x3fff) | (bytes[at++] << 14);
      if (bytes[at - 1] === 0) throw fault(block, "a length is not in its shortest form");
    }
    // A fourth length byte would mean more than any token holds, so this refuses it too.
    if (!(at + length <= macAt)) throw fault(block, "an element runs past the end");
    if (expected !== 0 && tag !== expected) throw misplaced(block, tag);

    if (tag === format.NONCE) {
      if (length !== format.KEY_ID_LENGTH + format.NONCE_LENGTH) throw fault(block, "a NONCE is not 20 bytes");
      if (block && block.depth > 0 && !addressedBy) throw misplaced(block, tag);
      requireRoomForBlock(blocks.length);
      block = new BlockLayout(blocks.length, block, addressedBy, at);
      blocks.push(block);
      addressedBy = undefined;
      expected = format.TIME;
    } else if (!block) {
      throw misplaced(block, tag);
    } else if (expected === format.TIME) {
      if (length !== format.TIME_LENGTH) throw fault(block, "TIME is not 6 bytes");
      block.timeAt = at;
      block.time = timeOf(bytes, block);
      expected = format.URI;
    } else if (expected === format.URI) {
      block.isByNamed = block.namedBy?.length === length && sameBytes(bytes, block.namedBy.source, at, length);
      if (!block.isByNamed && !isUriAt(bytes, at, length)) throw fault(block, "the possessor is not a URI");
      block.uriAt = at;
      block.uriLength = length;
      if (block.previous) steps.push(bindMac(format.PREVIOUS, block, block.previous));
      expected = 0;
    } else if (tag === format.CLAIMS || tag === format.SEALED) {
      if (tag === format.SEALED && length < format.IV_LENGTH + format.GCM_TAG_LENGTH) {
        throw fault(block, "a sealed group is too short");
      }
      steps.push({ tag, block: block.index, source: at, length });
    } else if (tag === format.ASK || (tag === format.TO && block.depth === 0)) {
      if (!isUriAt(bytes, at, length)) throw fault(block, "the recipient is not a URI");
      if (tag === format.ASK) requireRoomForNesting(block.depth);
      addressedBy = { tag, block: block.index, source: at, length };
      steps.push(addressedBy);
      expected = format.NONCE;
    } else if (tag === format.RETURN && block.previous && block.depth > 0) {
      if (length !== 0) throw fault(block, "RETURN is not empty");
      steps.push(bindMac(format.RETURN, block.previous, block));
      block = block.previous;
    } else {
      throw misplaced(block, tag);
    }
    at += length;
  }

  if (!block) throw malformed("the token has no block");
  if (expected === format.TIME || expected === format.URI) throw fault(block, "the token stops before the URI");
  const kind = addressedBy?.tag === format.ASK ? "request" : block.depth > 0 ? "reply" : "token";
  return { blocks, steps, lastBlock: block.index, macAt, lender: -1, verdict: 0, kind, addressedBy, start };
}

function bindMac(tag: number, block: BlockLayout, bound: BlockLayout): Step {
  return { tag, block: block.index, source: bound.index, length: BINDS_MAC };
}

function fault(block: BlockLayout | undefined, cause: string): MacaroonError {
  return malformed(`${cause}, in ${block ? blockName(block) : "block 1"}`);
}

function misplaced(block: BlockLayout | undefined, tag: number): MacaroonError {
  return fault(block, `an element with tag ${tag} is out of place`);
}

export function requireRoomForBlock(blockCount: number): void {
  if (blockCount >= format.MAX_BLOCKS) {
    throw new MacaroonError("too_large", `a token holds at most ${format.MAX_BLOCKS} blocks`);
  }
}

export function requireRoomForNesting(depth: number): void {
  if (depth >= format.MAX_NESTING) {
    throw new MacaroonError("too_large", `third-party blocks nest at most ${format.MAX_NESTING} deep`);
  }
}

const isLetter = (byte: number): boolean => (byte | 0x20) >= 0x61 && (byte | 0x20) <= 0x7a;

/** `isUri`, for bytes. */
function isUriAt(bytes: Uint8Array, start: number, length: number): boolean {
  if (length > format.MAX_URI_LENGTH || !isLetter(bytes[start])) return false;
  const end = start + length;
  let at = start + 1;
  for (; at < end && bytes[at] !== 0x3a; at++) {
    const byte = bytes[at];
    if (!(isLetter(byte) || (byte >= 0x30 && byte <= 0x39) || byte === 0x2b || byte === 0x2d || byte === 0x2e)) {
      return false;
    }
  }
  if (at >= end) return false;
  for (; at < end; at++) if (bytes[at] < 0x21 || bytes[at] > 0x7e) return false;
  return true;
}
