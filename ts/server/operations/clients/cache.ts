import type { Keyring } from "../../../token/keyring.ts";
import type { StoredClient } from "./client.ts";

export interface LiveKey {
  key: string;
  until: number | null;
}

/** The clients in memory, with their keys in the keyring. When it is full, those loaded first go. */
export class ClientCache {
  readonly byId = new Map<string, StoredClient>();
  readonly byUri = new Map<string, StoredClient>();
  readonly #keys: Keyring;
  readonly #capacity: number;
  /** When the first key of each client that has an old one ends. */
  readonly #retiring = new Map<string, number>();
  #nextRetirement = Number.POSITIVE_INFINITY;

  constructor(keys: Keyring, capacity: number) {
    this.#keys = keys;
    this.#capacity = capacity;
  }

  add(client: StoredClient, keys: readonly LiveKey[]): void {
    this.drop(client.id);
    // The URI may have been another client's, whose deletion this node has yet to hear of.
    this.drop(this.byUri.get(client.uri)?.id ?? "");
    if (this.byId.size >= this.#capacity) this.#makeRoom();
    this.byId.set(client.id, client);
    this.byUri.set(client.uri, client);
    for (const { key, until } of keys) {
      client.keys.push({ id: this.#keys.add(client.uri, key), until });
      if (until === null) continue;
      this.#retiring.set(client.id, Math.min(until, this.#retiring.get(client.id) ?? until));
      this.#nextRetirement = Math.min(this.#nextRetirement, until);
    }
  }

  get hasKeysInGrace(): boolean {
    return this.#retiring.size > 0;
  }

  drop(id: string): void {
    const client = this.byId.get(id);
    if (!client) return;
    this.byId.delete(id);
    this.byUri.delete(client.uri);
    this.#retiring.delete(id);
    this.#keys.remove(client.uri);
  }

  clear(): void {
    for (const id of this.byId.keys()) this.drop(id);
  }

  /** Drops each client with a key that has ended. Its other keys load again on demand. */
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
