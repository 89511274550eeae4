import type { Engine, Key } from "../wasm/engine.ts";
import { requireKey, requireUri } from "./arguments.ts";
import { describeBlock, MacaroonError } from "./errors.ts";
import { asciiAt, equalsAscii, keyIdOf } from "./fields.ts";
import type { BlockLayout } from "./layout.ts";

interface StoredKey {
  readonly uri: string;
  readonly id: number;
  readonly slot: number;
  /** The next key in this one's bucket. */
  next: StoredKey | undefined;
  /** An earlier key of the same possessor. */
  sibling: StoredKey | undefined;
}

/** A key id is an HMAC, so it needs no hashing. Every engine keeps 30 bits as a small integer. */
const bucketOf = (id: number): number => id >> 2;

/** The possessors' keys, found by key id and a URI's bytes, so that verifying never makes a string of them. */
export class Keyring {
  readonly #engine: Engine;
  readonly #byId = new Map<number, StoredKey>();
  readonly #byUri = new Map<string, StoredKey>();

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** Adding a key again changes nothing. */
  add(uri: string, key: Key, name = ""): void {
    const sibling = this.#byUri.get(requireUri(uri, `${name}uri`));
    const { id, slot } = requireKey(this.#engine, key, `${name}key`);
    for (let entry = sibling; entry; entry = entry.sibling) {
      if (entry.id !== id) continue;
      const known = this.#engine.sameKey(entry.slot, slot);
      this.#engine.removeKey(slot);
      if (known) return;
      throw new TypeError(`${name}key has the key id of another key of this possessor; generate a new one`);
    }
    const entry = { uri, id, slot, next: this.#byId.get(bucketOf(id)), sibling };
    this.#byId.set(bucketOf(id), entry);
    this.#byUri.set(uri, entry);
  }

  /** Removes one of a possessor's keys or, without `key`, all. Says whether there was any. */
  remove(uri: string, key?: Key): boolean {
    let entry = this.#byUri.get(requireUri(uri, "uri"));
    const only = key === undefined ? undefined : requireKey(this.#engine, key, "key");
    let kept: StoredKey | undefined;
    let removed = false;
    while (entry) {
      const { sibling } = entry;
      if (!only || this.#engine.sameKey(entry.slot, only.slot)) {
        this.#forget(entry);
        removed = true;
      } else {
        entry.sibling = kept;
        kept = entry;
      }
      entry = sibling;
    }
    if (only) this.#engine.removeKey(only.slot);
    if (kept) this.#byUri.set(uri, kept);
    else this.#byUri.delete(uri);
    return removed;
  }

  #forget(entry: StoredKey): void {
    const bucket = bucketOf(entry.id);
    let before = this.#byId.get(bucket);
    while (before && before.next !== entry) before = before.next;
    if (before) before.next = entry.next;
    else if (entry.next) this.#byId.set(bucket, entry.next);
    else this.#byId.delete(bucket);
    this.#engine.removeKey(entry.slot);
  }

  /** Gives a block its URI and key. */
  identify(bytes: Uint8Array, block: BlockLayout): void {
    const { uriAt, uriLength } = block;
    const id = keyIdOf(bytes, block);
    for (let entry = this.#byId.get(bucketOf(id)); entry; entry = entry.next) {
      if (entry.id === id && equalsAscii(bytes, uriAt, uriLength, entry.uri)) {
        block.uri = entry.uri;
        block.keySlot = entry.slot;
        return;
      }
    }
    block.uri = asciiAt(bytes, uriAt, uriLength);
    throw new MacaroonError("unknown_possessor", `the possessor or key of ${describeBlock(block)} is not known`);
  }
}
