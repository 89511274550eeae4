import type { Engine, Key } from "../wasm/engine.ts";
import { requireKey, requireUri } from "./arguments.ts";
import { MacaroonError, nameOf } from "./errors.ts";
import { asciiAt, keyIdOf, spells } from "./fields.ts";
import type { BlockLayout } from "./layout.ts";

interface Entry {
  readonly uri: string;
  readonly id: number;
  readonly slot: number;
  next: Entry | undefined;
}

// FNV-1a. Only registered URIs are ever stored.
const mix = (hash: number, byte: number): number => Math.imul(hash ^ byte, 0x01000193);
/** Every engine keeps 30 bits as a small integer. */
const HASH_MASK = 0x3fffffff;

function hashOfText(uri: string): number {
  let hash = 0;
  for (let index = 0; index < uri.length; index++) hash = mix(hash, uri.charCodeAt(index));
  return hash & HASH_MASK;
}

/** The possessors' keys, found by a URI's bytes so that verifying never makes a string of them. */
export class Keyring {
  readonly #engine: Engine;
  readonly #byHash = new Map<number, Entry>();

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** Adding a key again changes nothing. */
  add(uri: string, key: Key, name = ""): void {
    const hash = hashOfText(requireUri(uri, `${name}uri`));
    const { id, slot } = requireKey(this.#engine, key, `${name}key`);
    const first = this.#byHash.get(hash);
    for (let entry = first; entry; entry = entry.next) {
      if (entry.id !== id || entry.uri !== uri) continue;
      const known = this.#engine.sameKey(entry.slot, slot);
      this.#engine.removeKey(slot);
      if (known) return;
      throw new TypeError(`${name}key has the key id of another key of this possessor; generate a new one`);
    }
    this.#byHash.set(hash, { uri, id, slot, next: first });
  }

  /** Removes one of a possessor's keys or, without `key`, all. Says whether there was any. */
  remove(uri: string, key?: Key): boolean {
    const hash = hashOfText(requireUri(uri, "uri"));
    const only = key === undefined ? undefined : requireKey(this.#engine, key, "key");
    let kept: Entry | undefined;
    let removed = false;
    for (let entry = this.#byHash.get(hash); entry; entry = entry.next) {
      if (entry.uri === uri && (!only || this.#engine.sameKey(entry.slot, only.slot))) {
        this.#engine.removeKey(entry.slot);
        removed = true;
      } else {
        kept = { ...entry, next: kept };
      }
    }
    if (only) this.#engine.removeKey(only.slot);
    if (kept) this.#byHash.set(hash, kept);
    else this.#byHash.delete(hash);
    return removed;
  }

  /** Gives a block its URI and key. */
  identify(bytes: Uint8Array, block: BlockLayout): void {
    const { uriAt, uriLength } = block;
    const id = keyIdOf(bytes, block);
    let hash = 0;
    for (let index = 0; index < uriLength; index++) hash = mix(hash, bytes[uriAt + index]);
    for (let entry = this.#byHash.get(hash & HASH_MASK); entry; entry = entry.next) {
      if (entry.id === id && spells(bytes, uriAt, uriLength, entry.uri)) {
        block.uri = entry.uri;
        block.keySlot = entry.slot;
        return;
      }
    }
    block.uri = asciiAt(bytes, uriAt, uriLength);
    throw new MacaroonError("unknown_possessor", `the possessor or key of ${nameOf(block)} is not known`);
  }
}
