import type { Keyring } from "../../token/keyring.ts";
import type { Party } from "./party.ts";

export interface LiveKey {
  key: string;
  until: number | null;
}

/** The parties in memory, with their keys in the keyring. When it is full, those loaded first go. */
export class PartyCache {
  readonly byId = new Map<string, Party>();
  readonly byUri = new Map<string, Party>();
  readonly #keys: Keyring;
  readonly #capacity: number;
  /** When the first key of each party that has an old one ends. */
  readonly #retiring = new Map<string, number>();
  #nextRetirement = Number.POSITIVE_INFINITY;

  constructor(keys: Keyring, capacity: number) {
    this.#keys = keys;
    this.#capacity = capacity;
  }

  add(party: Party, keys: readonly LiveKey[]): void {
    this.drop(party.id);
    // The URI may have been another party's, whose deletion this node has yet to hear of.
    this.drop(this.byUri.get(party.uri)?.id ?? "");
    if (this.byId.size >= this.#capacity) this.#makeRoom();
    this.byId.set(party.id, party);
    this.byUri.set(party.uri, party);
    for (const { key, until } of keys) {
      this.#keys.add(party.uri, key);
      if (until === null) continue;
      this.#retiring.set(party.id, Math.min(until, this.#retiring.get(party.id) ?? until));
      this.#nextRetirement = Math.min(this.#nextRetirement, until);
    }
  }

  drop(id: string): void {
    const party = this.byId.get(id);
    if (!party) return;
    this.byId.delete(id);
    this.byUri.delete(party.uri);
    this.#retiring.delete(id);
    this.#keys.remove(party.uri);
  }

  clear(): void {
    for (const id of this.byId.keys()) this.drop(id);
  }

  /** Drops each party with a key that has ended. Its other keys load again on demand. */
  retire(now: number): void {
    if (now < this.#nextRetirement) return;
    this.#nextRetirement = Number.POSITIVE_INFINITY;
    for (const [id, until] of this.#retiring) {
      if (until <= now) this.drop(id);
      else this.#nextRetirement = Math.min(this.#nextRetirement, until);
    }
  }

  /** Many at once, because finding a map's first entry steps over all that were deleted before it. */
  #makeRoom(): void {
    for (const id of this.byId.keys()) {
      if (this.byId.size < 0.99 * this.#capacity) return;
      this.drop(id);
    }
  }
}
