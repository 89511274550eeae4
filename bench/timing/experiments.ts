// Calls to the module's exports, each with two classes of secret. The JavaScript around a call is not timed.
import { randomFillSync } from "node:crypto";
import { CLAIMS, NONCE, SEALED, TIME, URI } from "../../ts/token/format.ts";
import { BAD_MAC, VALID } from "../../ts/wasm/engine.ts";
import type { Exports } from "../../ts/wasm/workspace.ts";

export interface Experiment {
  /** Puts an input of class 0 or 1 into the workspace. */
  arrange(kind: number): void;
  /** The timed call. */
  call(): number;
  /** What the first chain's verdict must be after it, if it verifies. */
  verdict?: number;
}

// One block with one value, wherever a test needs a token.
const HEAD = { nonce: 64, time: 96, uri: 112, uriLength: 20 };
const [VALUE_AT, VALUE_LENGTH, MAC_AT, END] = [144, 92, 240, 272];

export class Rig {
  readonly core: Exports;
  readonly text: Uint8Array;
  readonly bytes: Uint8Array;
  readonly blocks: Int32Array;
  readonly steps: Int32Array;
  readonly chains: Int32Array;

  constructor(module: Uint8Array<ArrayBuffer>) {
    this.core = new WebAssembly.Instance(new WebAssembly.Module(module)).exports as unknown as Exports;
    const { buffer } = this.core.memory;
    [this.text, this.bytes] = [0, 1].map((table) => new Uint8Array(buffer, this.core.address_of(table)));
    [this.blocks, this.steps, this.chains] = [2, 3, 4].map((it) => new Int32Array(buffer, this.core.address_of(it)));
  }

  /** Makes the bytes a token of one block, under the key in their first 32. */
  sign(tag: number): void {
    this.core.prepare_key();
    this.steps.set([tag, 0, VALUE_AT, VALUE_LENGTH], 12);
    this.steps.set([NONCE, 0, HEAD.nonce, 20, TIME, 0, HEAD.time, 6, URI, 0, HEAD.uri, HEAD.uriLength]);
    this.core.write(4, MAC_AT, MAC_AT);
  }

  /** Lists that token `count` times. */
  list(count: number): void {
    this.blocks.set([HEAD.nonce, HEAD.time, HEAD.uri, HEAD.uriLength], 16);
    for (let index = 0; index < count; index++) {
      this.blocks.copyWithin(20 * index, 0, 20);
      this.steps.set([this.steps[12], index, VALUE_AT, VALUE_LENGTH], 4 * (3 + index));
      this.chains.set([3 + index, 1, index, MAC_AT, 0], 5 * index);
    }
  }
}

const noise = randomFillSync(new Uint8Array(65_536 + END));
let cursor = 0;

/**
 * Class 0 is all zeroes and class 1 random. Both take the same instructions and read the same addresses, so that
 * the processor meets the timed call in the same state.
 */
function fill(target: Uint8Array, length: number, kind: number): void {
  cursor = (cursor + 277) & 0xffff;
  for (let index = 0; index < length; index++) target[index] = noise[cursor + index] & (0 - kind);
}

const ALPHABET = Buffer.from("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_");

function writing(rig: Rig, tag: number): Experiment {
  return {
    arrange(kind) {
      fill(rig.bytes, END, kind);
      rig.core.prepare_key();
      rig.steps.set([tag, 0, VALUE_AT, VALUE_LENGTH]);
    },
    call: () => rig.core.write(1, MAC_AT, MAC_AT),
  };
}

function verifying(rig: Rig, count: number, verdict: number, arrange: (kind: number) => void): Experiment {
  return {
    arrange(kind) {
      arrange(kind);
      rig.list(count);
    },
    call: () => rig.core.verify(count, 3 + count, count),
    verdict,
  };
}

/** The class decides the first `length` bytes, which begin with the key. The rest are random. */
function signed(rig: Rig, tag: number, kind: number, length = END): void {
  fill(rig.bytes, END, 1);
  fill(rig.bytes, length, kind);
  rig.sign(tag);
}

/** In class 0 the MAC's first word is wrong, and in class 1 its last. */
const wrongMac = (rig: Rig, count: number) =>
  verifying(rig, count, BAD_MAC, (kind) => {
    signed(rig, CLAIMS, 1);
    // SHA-256's words are big-endian: these are the first and the last byte in memory.
    rig.bytes[MAC_AT + 3] ^= 1 - kind;
    rig.bytes[MAC_AT + 28] ^= kind;
  });

export const EXPERIMENTS = {
  "Decoding and loading a key": (rig) => ({
    arrange(kind) {
      fill(rig.text, 42, kind);
      for (let index = 0; index < 42; index++) rig.text[index] = ALPHABET[rig.text[index] & 63];
      rig.text[42] = ALPHABET[0];
    },
    call: () => rig.core.decode(43, 0) & rig.core.prepare_key(),
  }),
  Chaining: (rig) => writing(rig, CLAIMS),
  Sealing: (rig) => writing(rig, SEALED),
  "Verifying and opening, fixed key": (rig) => verifying(rig, 1, VALID, (kind) => signed(rig, SEALED, kind, 32)),
  "Verifying a batch, fixed key": (rig) => verifying(rig, 4, VALID, (kind) => signed(rig, CLAIMS, kind, 32)),
  "Verifying and opening, fixed key and token": (rig) => verifying(rig, 1, VALID, (kind) => signed(rig, SEALED, kind)),
  "Verifying a batch, fixed key and token": (rig) => verifying(rig, 4, VALID, (kind) => signed(rig, CLAIMS, kind)),
  "Wrong MAC": (rig) => wrongMac(rig, 1),
  "Wrong MACs in a batch": (rig) => wrongMac(rig, 4),
} satisfies Record<string, (rig: Rig) => Experiment>;
