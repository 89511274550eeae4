// The crate's job in JavaScript, on any HMAC and AES-GCM. The token layer above it is the library's own.
import { GCM_TAG_LENGTH, IV_LENGTH, NONCE, SEALED, TIME, URI } from "../../ts/token/format.ts";
import {
  BAD_MAC,
  BAD_SEAL,
  BINDS_MAC,
  CAPACITY,
  type ChainSteps,
  type Key,
  type KeyHandle,
  type Step,
  VALID,
  type WritingEngine,
} from "../../ts/wasm/engine.ts";
import { toBase64Url } from "./base64.ts";

export interface Primitives<Prepared> {
  /** Does whatever can be done once for a key. */
  prepare(key: Uint8Array): Prepared;
  hmac(key: Prepared, message: Uint8Array, output: Uint8Array): void;
  /** Under a key that is used once. */
  hmacOnce(key: Uint8Array, message: Uint8Array, output: Uint8Array): void;
  /** Throws unless the tag, which ends `sealed`, holds. */
  decrypt(key: Uint8Array, iv: Uint8Array, sealed: Uint8Array): Uint8Array;
  decode(text: string, bytes: Uint8Array, at: number): boolean;
}

export class ScriptEngine<Prepared> implements WritingEngine {
  readonly #primitives: Primitives<Prepared>;
  readonly #keys: Prepared[] = [];
  readonly #bytes = new Uint8Array(CAPACITY);
  readonly #macs = Array.from({ length: 64 }, () => new Uint8Array(32));
  readonly #inner = new Uint8Array(32);
  readonly #taggedMac = new Uint8Array(33);

  constructor(primitives: Primitives<Prepared>) {
    this.#primitives = primitives;
  }

  addKey(key: Key): KeyHandle {
    // No Buffer here: the playground runs this in a browser.
    if (typeof key === "string") this.decode(key, 0);
    const prepared = this.#primitives.prepare(typeof key === "string" ? this.#bytes.slice(0, 32) : key);
    this.#primitives.hmac(prepared, new TextEncoder().encode("uma-macaroons key id v1"), this.#inner);
    return { id: new DataView(this.#inner.buffer).getInt32(0), slot: this.#keys.push(prepared) - 1 };
  }

  removeKey(): void {
    throw new Error("a baseline's keys are fixed");
  }

  sameKey(): boolean {
    throw new Error("a baseline's keys are distinct");
  }

  open(): Uint8Array<ArrayBuffer> {
    return this.#bytes;
  }

  /** A baseline is spared the wiping. */
  close(): void {}

  reserve(): void {}

  /** Only the comparison of runtimes writes on a baseline, and they all have this method. */
  encode(at: number, length: number): string {
    return toBase64Url(this.#bytes.subarray(at, at + length));
  }

  /** It neither seals nor resumes. */
  write(keySlot: number, steps: readonly Step[], _macAt: number, outputAt: number): void {
    const [bytes, key, mac] = [this.#bytes, this.#keys[keySlot], this.#macs[0]];
    for (const { tag, source, length } of steps) {
      const before = bytes[source - 1];
      if (tag === NONCE) this.#primitives.hmac(key, this.#message(tag, source, length), mac);
      else this.#advance(key, mac, this.#message(tag, source, length));
      bytes[source - 1] = before;
    }
    bytes.set(mac, outputAt);
  }

  decode(text: string, at: number): boolean {
    return this.#primitives.decode(text, this.#bytes, at);
  }

  verify(chains: readonly ChainSteps[]): void {
    for (const chain of chains) chain.verdict = this.#judge(chain);
  }

  /** Puts the tag over the byte before the value, which the parser is done with, to save a copy. */
  #message(tag: number, at: number, length: number): Uint8Array {
    this.#bytes[at - 1] = tag;
    return this.#bytes.subarray(at - 1, at + length);
  }

  #macMessage(tag: number, mac: Uint8Array): Uint8Array {
    this.#taggedMac[0] = tag;
    this.#taggedMac.set(mac, 1);
    return this.#taggedMac;
  }

  #advance(key: Prepared, mac: Uint8Array, message: Uint8Array): void {
    this.#primitives.hmacOnce(mac, message, this.#inner);
    this.#primitives.hmac(key, this.#inner, mac);
  }

  #judge({ blocks, steps, lastBlock, macAt }: ChainSteps): number {
    const macs = this.#macs;
    for (let index = 0; index < blocks.length; index++) {
      const { keySlot, nonceAt, timeAt, uriAt, uriLength } = blocks[index];
      const key = this.#keys[keySlot];
      this.#primitives.hmac(key, this.#message(NONCE, nonceAt, 20), macs[index]);
      this.#advance(key, macs[index], this.#message(TIME, timeAt, 6));
      this.#advance(key, macs[index], this.#message(URI, uriAt, uriLength));
    }
    const seals: { index: number; key: Uint8Array }[] = [];
    for (let index = 0; index < steps.length; index++) {
      const { tag, block, source, length } = steps[index];
      const key = this.#keys[blocks[block].keySlot];
      if (tag === SEALED) {
        const sealingKey = new Uint8Array(32);
        this.#primitives.hmac(key, this.#macMessage(SEALED, macs[block]), sealingKey);
        seals.push({ index, key: sealingKey });
      }
      const message = length === BINDS_MAC ? this.#macMessage(tag, macs[source]) : this.#message(tag, source, length);
      this.#advance(key, macs[block], message);
    }
    let difference = 0;
    for (let index = 0; index < 32; index++) difference |= macs[lastBlock][index] ^ this.#bytes[macAt + index];
    if (difference !== 0) return BAD_MAC;
    for (const { index, key } of seals) {
      const value = this.#bytes.subarray(steps[index].source, steps[index].source + steps[index].length);
      try {
        const plaintext = this.#primitives.decrypt(key, value.subarray(0, IV_LENGTH), value.subarray(IV_LENGTH));
        value.subarray(IV_LENGTH, -GCM_TAG_LENGTH).set(plaintext);
      } catch {
        return BAD_SEAL + index;
      }
    }
    return VALID;
  }
}
