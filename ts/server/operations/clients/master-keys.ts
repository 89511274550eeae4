// The master key, under which every other key is stored, and its rotation.

import type { Database } from "../../store/schema.ts";
import type { Store } from "../../store/store.ts";
import * as keyTable from "../../store/tables/keys.ts";
import * as masterKeyTable from "../../store/tables/master-keys.ts";
import { Unavailable } from "../../support/errors.ts";
import { invalidRequest } from "../../support/refusal.ts";
import { decrypt, deriveId, deriveKey, encrypt, newId } from "../../support/secrets.ts";

type KeyRow = keyTable.KeyRow;

export const masterIdOf = (key: string): string => deriveId(key, "uma-macaroons master key id");
const cipherKeyOf = (key: string): Uint8Array => deriveKey(key, "uma-macaroons keys at rest");

export const WRONG_MASTER_KEY =
  "the master key is not the one that this database is encrypted under; set UMA_MACAROONS_MASTER_KEY to that one";

/** The master keys that this node has been given or has learnt from the store. */
export class MasterKeys {
  readonly #known = new Map<string, { text: string; cipherKey: Uint8Array }>();
  #currentId = "";

  constructor(keys: readonly string[]) {
    for (const key of keys) this.#learn(key);
  }

  /** Follows the links between the generations, forwards and back. `false` if they do not lead to the newest. */
  async load(db: Database, now: number): Promise<boolean> {
    const rows = await masterKeyTable.all(db);
    for (const { id, successor, retires_at } of rows) {
      if (successor && this.#known.has(id) && now < (retires_at ?? 0))
        this.#learn(this.#open(id, "successor", successor));
    }
    const current = rows[rows.length - 1];
    if (!this.#known.has(current.id)) return false;
    for (let index = rows.length - 2; index >= 0; index--) {
      const box = rows[index].under_successor;
      if (box) this.#learn(this.#open(rows[index + 1].id, "predecessor", box));
    }
    this.#currentId = current.id;
    return true;
  }

  async require(db: Database, now: number): Promise<void> {
    if (!(await this.load(db, now))) throw new Unavailable(WRONG_MASTER_KEY);
  }

  /** A row for a holder's key. `uri` binds a client's key to its name. */
  wrap(holder: string, uri: string, key: string): KeyRow {
    const box = encrypt(this.#get(this.#currentId).cipherKey, `${holder} ${uri}`, key);
    return { id: newId(), holder, master_id: this.#currentId, box, until: null };
  }

  unwrap({ holder, master_id, box }: Pick<KeyRow, "holder" | "master_id" | "box">, uri: string): string {
    return this.#open(master_id, `${holder} ${uri}`, box);
  }

  knows(id: string): boolean {
    return this.#known.has(id);
  }

  /**
   * Makes `key` the master key. With a grace period, nodes that have the old key learn the new one from the store.
   * Without one they cannot, since whoever stole the old key could do the same.
   */
  async rotate(db: Database, key: string, now: number, graceMs: number): Promise<void> {
    if ((await masterKeyTable.all(db)).some(({ id }) => id === masterIdOf(key))) {
      throw invalidRequest("key is, or lately was, the master key");
    }
    const old = this.#get(this.#currentId);
    const id = this.#learn(key);
    const replaced = await masterKeyTable.retire(db, this.#currentId, {
      retires_at: now + graceMs,
      successor: encrypt(old.cipherKey, "successor", key),
      under_successor: encrypt(cipherKeyOf(key), "predecessor", old.text),
    });
    if (!replaced) throw new Unavailable("another node has just rotated the master key");
    await masterKeyTable.insert(db, id, replaced.generation + 1);
    await masterKeyTable.unlinkRetired(db, now);
  }

  /** Brings a page of keys under the current master key, and says how many. */
  async reencrypt(store: Store, page: number): Promise<number> {
    const rows = await keyTable.underOlderMasterKey(store.db, this.#currentId, page);
    if (rows.length === 0) return 0;
    await store.transaction(async (db) => {
      // Every node takes the rows in the same order, or two could each wait for the other's rows.
      for (const row of rows.sort((left, right) => (left.id < right.id ? -1 : 1))) {
        const uri = row.uri ?? "";
        await keyTable.reencrypt(db, row, this.wrap(row.holder, uri, this.unwrap(row, uri)));
      }
    });
    return rows.length;
  }

  #learn(text: string): string {
    const id = masterIdOf(text);
    this.#known.set(id, { text, cipherKey: cipherKeyOf(text) });
    return id;
  }

  #get(id: string): { text: string; cipherKey: Uint8Array } {
    const key = this.#known.get(id);
    if (!key) throw new Unavailable(WRONG_MASTER_KEY);
    return key;
  }

  #open(id: string, place: string, box: string): string {
    const { cipherKey } = this.#get(id);
    try {
      return decrypt(cipherKey, place, box);
    } catch {
      throw new DamagedKey("a stored key does not decrypt: its row was altered");
    }
  }
}

export class DamagedKey extends Unavailable {}
