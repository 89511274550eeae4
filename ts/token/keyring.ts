import type { Engine, Key } from "../wasm/engine.ts";
import { requireKey, requireUri } from "./arguments.ts";
import { blockName, MacaroonError } from "./errors.ts";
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

  /** Gives the key's id. Adding a key again changes nothing. */
  add(uri: string, key: Key, name = ""): number {
    const sibling = this.#byUri.get(requireUri(uri, `${name}uri`));
    const { id, slot } = requireKey(this.#engine, key, `${name}key`);
    for (let stored = sibling; stored; stored = stored.sibling) {
      if (stored.id !== id) continue;
      const known = this.#engine.sameKey(stored.slot, slot);
      this.#engine.removeKey(slot);
      if (known) return id;
      throw new TypeError(`${name}key has the key id of another key of this possessor; generate a new one`);
    }
    const stored = { uri, id, slot, next: this.#byId.get(bucketOf(id)), sibling };
    this.#byId.set(bucketOf(id), stored);
    this.#byUri.set(uri, stored);
    return id;
  }

  /** Removes one of a possessor's keys or, without `key`, all. Says whether there was any. */
  remove(uri: string, key?: Key): boolean {
    let stored = this.#byUri.get(requireUri(uri, "uri"));
    const only = key === undefined ? undefined : requireKey(this.#engine, key, "key");
    let kept: StoredKey | undefined;
    let removed = false;
    while (stored) {
      const { sibling } = stored;
      if (!only || this.#engine.sameKey(stored.slot, only.slot)) {
        this.#forget(stored);
        removed = true;
      } else {
        stored.sibling = kept;
        kept = stored;
      }
      stored = sibling;
    }
    if (only) this.#engine.removeKey(only.slot);
    if (kept) this.#byUri.set(uri, kept);
    else this.#byUri.delete(uri);
    return removed;
  }

  #forget(stored: StoredKey): void {
    const bucket = bucketOf(stored.id);
    let before = this.#byId.get(bucket);
    while (before && before.next !== stored) before = before.next;
    if (before) before.next = stored.next;
    else if (stored.next) this.#byId.set(bucket, stored.next);
    else this.#byId.delete(bucket);
    this.#engine.removeKey(stored.slot);
  }

  /** Gives a block its URI and key. */
  identify(bytes: Uint8Array, block: BlockLayout): void {
    const { uriAt, uriLength } = block;
    const id = keyIdOf(bytes, block);
    for (let stored = this.#byId.get(bucketOf(id)); stored; stored = stored.next) {
      if (stored.id === id && equalsAscii(bytes, uriAt, uriLength, stored.uri)) {
        block.uri = stored.uri;
        block.keySlot = stored.slot;
        return;
      }
    }
    block.uri = asciiAt(bytes, uriAt, uriLength);
    throw new MacaroonError("unknown_possessor", `the possessor or key of ${blockName(block)} is not known`);
  }
}
