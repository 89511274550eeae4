// The one file that calls the module. Its tables are those of crate/src/batch.rs.
import {
  BAD_SEAL,
  CAPACITY,
  type ChainSteps,
  decodedLength,
  KEY_LENGTH,
  type Key,
  type KeyHandle,
  type Step,
  type WritingEngine,
} from "./engine.ts";
import { KEY_WORDS, KeyTable } from "./key-table.ts";
import { loadModule } from "./load-inline.ts";

export interface Exports {
  memory: WebAssembly.Memory;
  address_of(table: number): number;
  decode(length: number, at: number): number;
  encode(at: number, length: number): number;
  prepare_key(): number;
  write(stepCount: number, macAt: number, outputAt: number): number;
  verify(blockCount: number, stepCount: number, chainCount: number): number;
  wipe(text: number, bytes: number, blocks: number, steps: number, chains: number): void;
}

/** The stack ends here, as scripts/build-wasm.ts links it. */
const STACK_TOP = 16_384;
/** The exports' own frames, which hold their arguments. The crate clears what lies below them. */
const FRAME_WORDS = 48;
const TEXT_CAPACITY = 87_382;
const BLOCK_WORDS = KEY_WORDS + 4;
const STEP_WORDS = 4;
const CHAIN_WORDS = 5;

/** An instance, views of its tables, and how much of each the current call has used. Its memory never grows. */
/** How many of a chain's steps the crate is not given. */
const lentStepsOf = ({ lender, steps }: ChainSteps): number =>
  lender < 0 ? 0 : steps.findIndex(({ block }) => block !== 0);

class Workspace {
  readonly core: Exports;
  readonly text: Uint8Array;
  readonly bytes: Uint8Array<ArrayBuffer>;
  readonly blocks: Int32Array;
  readonly steps: Int32Array;
  readonly chains: Int32Array;
  readonly frames: Int32Array;
  readonly encoder = new TextEncoder();
  readonly decoder = new TextDecoder();
  textUsed = 0;
  bytesUsed = 0;
  blocksUsed = 0;
  stepsUsed = 0;
  chainsUsed = 0;
  /** Set around each export, so that it stays set after a trap. */
  running = false;

  constructor(module: WebAssembly.Module) {
    const core = new WebAssembly.Instance(module).exports as unknown as Exports;
    const { buffer } = core.memory;
    this.core = core;
    this.text = new Uint8Array(buffer, core.address_of(0), TEXT_CAPACITY);
    this.bytes = new Uint8Array(buffer, core.address_of(1), CAPACITY);
    this.blocks = new Int32Array(buffer, core.address_of(2));
    this.steps = new Int32Array(buffer, core.address_of(3));
    this.chains = new Int32Array(buffer, core.address_of(4));
    this.frames = new Int32Array(buffer, STACK_TOP - 4 * FRAME_WORDS, FRAME_WORDS);
  }

  /** Block `n` of the steps is row `offset + n` of the table. */
  addSteps(steps: readonly Step[], first: number, offset: number): void {
    const words = this.steps;
    let at = this.stepsUsed * STEP_WORDS;
    this.stepsUsed += steps.length - first;
    for (let index = first; index < steps.length; index++) {
      const { tag, block, source, length } = steps[index];
      words[at++] = tag;
      words[at++] = offset + block;
      words[at++] = length < 0 ? offset + source : source;
      words[at++] = length;
    }
  }

  /** With `lentRow`, the chain's first block is left out, and its second binds the MAC of that row instead. */
  addChain(chain: ChainSteps, keys: KeyTable, lentRow: number | undefined): void {
    const { chains, blocks, stepsUsed } = this;
    const firstBlock = lentRow === undefined ? 0 : 1;
    const offset = this.blocksUsed - firstBlock;
    const firstStep = lentStepsOf(chain);
    let at = this.chainsUsed++ * CHAIN_WORDS;
    chains[at++] = stepsUsed;
    chains[at++] = chain.steps.length - firstStep;
    chains[at++] = offset + chain.lastBlock;
    chains[at++] = chain.macAt;
    this.addSteps(chain.steps, firstStep, offset);
    if (lentRow !== undefined) this.steps[stepsUsed * STEP_WORDS + 2] = lentRow;
    at = this.blocksUsed * BLOCK_WORDS;
    this.blocksUsed = offset + chain.blocks.length;
    for (let index = firstBlock; index < chain.blocks.length; index++) {
      const { keySlot, nonceAt, timeAt, uriAt, uriLength } = chain.blocks[index];
      keys.copyTo(blocks, at, keySlot);
      at += KEY_WORDS;
      blocks[at++] = nonceAt;
      blocks[at++] = timeAt;
      blocks[at++] = uriAt;
      blocks[at++] = uriLength;
    }
  }

  finished(done: number): void {
    this.running = false;
    if (!done) throw new Error("uma-macaroons: the WebAssembly module refused its work list; please report this");
  }
}

let module: WebAssembly.Module | undefined;
let idle: Workspace | undefined;

/** The crate, with the keys of one Verifier or Possessor. All engines share an instance, which holds no key. */
export class WasmEngine implements WritingEngine {
  readonly #keys = new KeyTable();
  #space!: Workspace;

  open(): Uint8Array<ArrayBuffer> {
    module ??= loadModule();
    this.#space = idle ?? new Workspace(module);
    idle = undefined;
    return this.#space.bytes;
  }

  close(): void {
    const space = this.#space;
    if (space.running) {
      // After a trap the instance's stack pointer is lost. The next call makes a new one.
      new Uint8Array(space.core.memory.buffer).fill(0);
      return;
    }
    space.core.wipe(space.textUsed, space.bytesUsed, space.blocksUsed, space.stepsUsed, space.chainsUsed);
    space.frames.fill(0);
    space.textUsed = space.bytesUsed = space.blocksUsed = space.stepsUsed = space.chainsUsed = 0;
    idle = space;
  }

  reserve(end: number): void {
    this.#space.bytesUsed = Math.max(this.#space.bytesUsed, end);
  }

  decode(text: string, at: number): boolean {
    const space = this.#space;
    const { read, written } = space.encoder.encodeInto(text, space.text);
    space.textUsed = Math.max(space.textUsed, written);
    if (read !== text.length || written !== read) return false;
    this.reserve(at + decodedLength(written));
    space.running = true;
    const canonical = space.core.decode(written, at);
    space.running = false;
    return canonical !== 0;
  }

  encode(at: number, length: number): string {
    const space = this.#space;
    const characters = Math.ceil((length * 4) / 3);
    space.textUsed = Math.max(space.textUsed, characters);
    space.running = true;
    space.finished(space.core.encode(at, length));
    return space.decoder.decode(space.text.subarray(0, characters));
  }

  addKey(key: Key): KeyHandle | undefined {
    const bytes = this.open();
    const space = this.#space;
    try {
      this.reserve(KEY_LENGTH);
      if (typeof key !== "string") bytes.set(key);
      else if (!this.decode(key, 0)) return undefined;
      space.blocksUsed = 1;
      space.running = true;
      space.finished(space.core.prepare_key());
      const id = (bytes[0] << 24) | (bytes[1] << 16) | (bytes[2] << 8) | bytes[3];
      return { id, slot: this.#keys.add(space.blocks, 0) };
    } finally {
      this.close();
    }
  }

  removeKey(slot: number): void {
    this.#keys.remove(slot);
  }

  sameKey(slot: number, otherSlot: number): boolean {
    return this.#keys.same(slot, otherSlot);
  }

  write(keySlot: number, steps: readonly Step[], macAt: number, outputAt: number): void {
    const space = this.#space;
    space.blocksUsed = 1;
    this.#keys.copyTo(space.blocks, 0, keySlot);
    space.addSteps(steps, 0, 0);
    space.running = true;
    space.finished(space.core.write(steps.length, macAt, outputAt));
  }

  verify(chains: readonly ChainSteps[]): void {
    const space = this.#space;
    const firstRows: number[] = [];
    for (const chain of chains) {
      firstRows.push(space.blocksUsed);
      space.addChain(chain, this.#keys, chain.lender < 0 ? undefined : firstRows[chain.lender]);
    }
    space.running = true;
    space.finished(space.core.verify(space.blocksUsed, space.stepsUsed, space.chainsUsed));
    for (let index = 0; index < chains.length; index++) {
      const verdict = space.chains[index * CHAIN_WORDS + 4];
      chains[index].verdict = verdict < BAD_SEAL ? verdict : verdict + lentStepsOf(chains[index]);
    }
  }
}
