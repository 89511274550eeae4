// The master key, under which every other key is stored, and its rotation.
import { sql } from "kysely";
import { Unavailable } from "../errors.ts";
import { decrypt, deriveId, deriveKey, encrypt, newId } from "../secrets.ts";
import type { Tables } from "../store/schema.ts";
import type { Database, Store } from "../store/store.ts";

type KeyRow = Tables["keys"];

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

  get currentId(): string {
    return this.#currentId;
  }

  /** Follows the links between the generations, forwards and back. `false` if they do not lead to the newest. */
  async load(db: Database, now: number): Promise<boolean> {
    const rows = await db.selectFrom("master_keys").selectAll().orderBy("generation").execute();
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

  /** A row for a holder's key. `uri` binds a party's key to its name. */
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
    const old = this.#get(this.#currentId);
    const until = now + graceMs;
    const id = this.#learn(key);
    const replaced = await db
      .updateTable("master_keys")
      .set({
        retires_at: until,
        successor: encrypt(old.cipherKey, "successor", key),
        under_successor: encrypt(cipherKeyOf(key), "predecessor", old.text),
      })
      .where("id", "=", this.#currentId)
      .where("retires_at", "is", null)
      .returning("generation")
      .executeTakeFirst();
    if (!replaced) throw new Unavailable("another node has just rotated the master key");
    await db.updateTable("master_keys").set({ retires_at: until }).where("retires_at", ">", until).execute();
    await db
      .insertInto("master_keys")
      .values({ id, generation: replaced.generation + 1 })
      .execute();
    await cutRetiredLinks(db, now);
  }

  /** Brings a page of keys under the current master key, and says how many. */
  async reencrypt(store: Store, page: number): Promise<number> {
    const rows = await store.db
      .selectFrom("keys")
      .leftJoin("parties", "parties.id", "keys.holder")
      .select(["keys.id", "holder", "master_id", "box", "uri"])
      .where("master_id", "in", olderThan(store.db, this.#currentId))
      .limit(page)
      .execute();
    if (rows.length === 0) return 0;
    await store.transaction(async (db) => {
      // In one order on every node, or two could each wait for the other's rows.
      for (const row of rows.sort((left, right) => (left.id < right.id ? -1 : 1))) {
        const { master_id, box } = this.wrap(row.holder, row.uri ?? "", this.unwrap(row, row.uri ?? ""));
        const unchanged = db.updateTable("keys").where("id", "=", row.id).where("master_id", "=", row.master_id);
        await unchanged.set({ master_id, box }).execute();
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

function olderThan(db: Database, id: string) {
  const generation = db.selectFrom("master_keys").select("generation").where("id", "=", id);
  return db.selectFrom("master_keys").select("id").where("generation", "<", generation);
}

async function cutRetiredLinks(db: Database, now: number): Promise<void> {
  const retired = db.updateTable("master_keys").where("retires_at", "<=", now).where("successor", "is not", null);
  await retired.set({ successor: null }).execute();
}

/** Forgets master keys whose grace has ended, once nothing is stored under an old one. */
export async function dropRetiredMasterKeys(db: Database, now: number): Promise<void> {
  await cutRetiredLinks(db, now);
  await sql`delete from master_keys where retires_at <= ${now} and not exists
    (select 1 from keys where master_id in (select id from master_keys where retires_at is not null))`.execute(db);
}
