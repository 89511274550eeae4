// The module's exports, called with any numbers and any tables. None may trap, each must agree with a model on
// node:crypto, and a wipe must leave nothing behind.
import assert from "node:assert/strict";
import { createCipheriv, createHash } from "node:crypto";
import { hmac, TAG } from "../support/reference.js";
import { coveredModule } from "./coverage.js";

export const { core, counters } = coveredModule();
const memory = Buffer.from(core.memory.buffer);
const pristine = Buffer.from(memory);
const [TEXT, BYTES, SLACK] = [87_382, 262_144, 16];
const [BLOCKS, STEPS, CHAINS] = [Math.floor(BYTES / 34), BYTES / 2, Math.floor(BYTES / 67)];
const text = Buffer.from(memory.buffer, core.address_of(0), TEXT + SLACK);
const bytes = Buffer.from(memory.buffer, core.address_of(1), BYTES + SLACK);
const [blocks, steps, chains] = [2, 3, 4].map((table) => new Uint32Array(memory.buffer, core.address_of(table)));
/** The exports' own frames hold their arguments, and are the caller's to clear. */
const frames = memory.subarray(16_384 - 192, 16_384);

const NOISE = createHash("shake256", { outputLength: 2048 }).update("").digest();
const EDGES = [0, 256, 1024, BLOCKS, CHAINS, STEPS, TEXT, BYTES, BYTES + SLACK, 2 ** 30, 2 ** 31];

class Input {
  constructor(data) {
    this.rest = data;
  }

  byte() {
    const byte = this.rest[0] ?? 0;
    this.rest = this.rest.subarray(1);
    return byte;
  }

  /** Small numbers stand for themselves. The others lie around the sizes of the tables and the ends of 32 bits. */
  number() {
    const first = this.byte();
    return first < 224 ? first : (EDGES[first % EDGES.length] + ((this.byte() << 24) >> 24)) >>> 0;
  }

  /** Fills up to eleven rows of four numbers, and returns how many. */
  rows(table, rowWords, offset = 0) {
    const count = this.byte() % 12;
    for (let row = 0; row < count; row++) {
      for (let column = 0; column < 4; column++) table[rowWords * row + offset + column] = this.number();
    }
    return count;
  }
}

/** The model's way to say that the module must answer `false`. */
const REFUSED = Symbol("refused");
function within(condition) {
  if (!condition) throw REFUSED;
}
function modelled(model) {
  try {
    return model();
  } catch (error) {
    if (error !== REFUSED) throw error;
    return undefined;
  }
}

function valueAt(from, at, length) {
  within(at > 0 && at + length <= BYTES);
  return from.subarray(at, at + length);
}
function macAt(from, at) {
  within(at + 32 <= from.length);
  return from.subarray(at, at + 32);
}
const row = (table, words, index) => [...table.subarray(words * index, words * index + words)];
const dhmac = (key, mac, tag, value) => hmac(key, hmac(mac, Buffer.of(tag), value));

/** Gives each of the first blocks a key of its own, and fills the bytes. */
function loadKeys(count) {
  const keys = Array.from({ length: Math.max(count, 1) }, (_, index) => NOISE.subarray(index, index + 32));
  for (let index = keys.length - 1; index >= 0; index--) {
    bytes.set(keys[index]);
    assert(core.prepare_key());
    blocks.copyWithin(20 * index, 0, 16);
  }
  bytes.set(NOISE);
  return keys;
}

function decoding(input) {
  const [length, at] = [input.number(), input.number()];
  text.fill("A").set(input.rest.subarray(0, TEXT));
  const vectors = Math.ceil(length / 16);
  const fits =
    at <= bytes.length && 16 * vectors <= text.length && (length === 0 || at + 12 * vectors + 4 <= bytes.length);
  const spelling = text.toString("latin1", 0, length);
  const expected = Buffer.from(spelling, "base64url");
  assert.equal(core.decode(length, at), Number(fits && expected.toString("base64url") === spelling));
  if (core.decode(length, at)) assert(expected.equals(bytes.subarray(at, at + expected.length)));
}

function encoding(input) {
  const [at, length] = [input.number(), input.number()];
  bytes.set(input.rest.subarray(0, BYTES));
  const vectors = Math.ceil(length / 12);
  const fits =
    at <= bytes.length && 16 * vectors <= text.length && (length === 0 || at + 12 * vectors + 4 <= bytes.length);
  assert.equal(core.encode(at, length), Number(fits));
  const expected = bytes.toString("base64url", at, at + length);
  if (fits) assert.equal(text.toString("latin1", 0, expected.length), expected);
}

function seal(key, value) {
  within(value.length >= 28);
  const cipher = createCipheriv("aes-256-gcm", key, value.subarray(0, 12));
  value.set(Buffer.concat([cipher.update(value.subarray(12, -16)), cipher.final(), cipher.getAuthTag()]), 12);
}

function writing(input) {
  const [key] = loadKeys(1);
  const [count, from, to] = [input.number(), input.number(), input.number()];
  input.rows(steps, 4);
  const expected = modelled(() => {
    const copy = Buffer.from(bytes);
    let mac = Buffer.from(macAt(copy, from));
    within(count <= STEPS);
    for (let index = 0; index < count; index++) {
      const [word, , at, length] = row(steps, 4, index);
      const [tag, value] = [word & 0xff, valueAt(copy, at, length)];
      if (tag === TAG.SEALED) seal(hmac(key, Buffer.of(tag), mac), value);
      mac = tag === TAG.NONCE ? hmac(key, Buffer.of(tag), value) : dhmac(key, mac, tag, value);
    }
    macAt(copy, to).set(mac);
    return copy;
  });
  assert.equal(core.write(count, from, to), Number(expected !== undefined));
  if (expected) assert(expected.equals(bytes), "the module wrote other bytes than the model");
}

/** Each chain's MAC and first sealed step, and whether chains share a block, which makes their order matter. */
function modelChains(keys, blockCount, stepCount, chainCount) {
  within(blockCount <= BLOCKS && stepCount <= STEPS && chainCount <= CHAINS);
  const macs = Array.from({ length: blockCount }, (_, index) => {
    const [nonceAt, timeAt, uriAt, uriLength] = row(blocks, 20, index).slice(16);
    const [nonce, time, uri] = [
      valueAt(bytes, nonceAt, 20),
      valueAt(bytes, timeAt, 6),
      valueAt(bytes, uriAt, uriLength),
    ];
    const key = keys[index];
    return dhmac(key, dhmac(key, hmac(key, Buffer.of(TAG.NONCE), nonce), TAG.TIME, time), TAG.URI, uri);
  });
  const owners = [];
  let shared = false;
  const results = Array.from({ length: chainCount }, (_, chain) => {
    const macOf = (block) => {
      within(block < blockCount);
      owners[block] ??= chain;
      shared ||= owners[block] !== chain;
      return macs[block];
    };
    const [first, count, lastBlock, at] = row(chains, 5, chain);
    within(first + count <= stepCount);
    let firstSeal;
    for (let index = 0; index < count; index++) {
      const [word, block, source, length] = row(steps, 4, first + index);
      const tag = word & 0xff;
      const value = tag === TAG.PREVIOUS || tag === TAG.RETURN ? macOf(source) : valueAt(bytes, source, length);
      if (tag === TAG.SEALED) firstSeal ??= index;
      const before = macOf(block);
      macs[block] = dhmac(keys[block], before, tag, value);
    }
    return { mac: macOf(lastBlock), claimed: macAt(bytes, at), firstSeal };
  });
  return { results, shared };
}

function verifying(input) {
  const counts = [input.number(), input.number(), input.number()];
  const honest = input.byte();
  const keys = loadKeys(input.rows(blocks, 20, 16));
  input.rows(steps, 4);
  input.rows(chains, 5);
  const model = () => modelled(() => modelChains(keys, ...counts));
  // No fuzzer guesses a MAC, so the chains that `honest` marks are given theirs.
  model()?.results.forEach(({ mac, claimed }, chain) => {
    if ((honest >> chain) & 1) claimed.set(mac);
  });
  const expected = model();
  assert.equal(core.verify(...counts), Number(expected !== undefined));
  expected?.results.forEach(({ mac, claimed, firstSeal }, chain) => {
    const verdict = chains[5 * chain + 4];
    assert(verdict > 0, "a chain has no verdict");
    if (!expected.shared) assert.equal(verdict, !mac.equals(claimed) ? 2 : firstSeal === undefined ? 1 : 3 + firstSeal);
  });
}

const CALLS = [decoding, encoding, writing, verifying];

const HEADS = [1, 21, 27, 20, 2, 22, 28, 70];
export const SEEDS = [
  [0, 6, 0, ...Buffer.from("Zm9vYg")],
  [1, 1, 40, ...NOISE.subarray(0, 50)],
  [2, 3, 1, 200, 3, 1, 0, 9, 20, 5, 0, 40, 70, 6, 0, 120, 60],
  [3, 2, 3, 1, 1, 2, ...HEADS, 3, 5, 0, 50, 60, 4, 1, 0, 0, 6, 1, 110, 40, 1, 0, 3, 1, 200],
  [3, 2, 2, 2, 3, 2, ...HEADS, 2, 5, 0, 9, 99, 7, 1, 9, 90, 2, 0, 1, 0, 160, 1, 1, 1, 200],
].map((seed) => Buffer.from(seed));

/** Rows and numbers that are worth splicing in. */
export const WORDS = [HEADS.slice(4), [5, 0, 9, 130], [6, 0, 9, 60], [9, 0, 1, 0], [0, 1, 0, 200], [227, 0], [228, 0]];

export function fuzz(data) {
  const input = new Input(data);
  CALLS[input.byte() % CALLS.length](input);
  core.wipe(-1, -1, 12, 12, -1);
  frames.fill(0);
  assert(memory.equals(pristine), "the call left something in memory");
}
