// The generations of the master key. A row has a key's id and the links to its neighbours, never the key in the clear.
import { sql } from "kysely";
import type { Database, Tables } from "../schema.ts";

type Row = Tables["master_keys"];

/** Oldest first. There is none until a server has started on the database. */
export const all = (db: Database): Promise<Row[]> =>
  db.selectFrom("master_keys").selectAll().orderBy("generation").execute();

export const insert = (db: Database, id: string, generation: number): Promise<unknown> =>
  db.insertInto("master_keys").values({ id, generation }).execute();

/** Retires the current key, and older ones no later. It resolves to `undefined` if that key had been retired already. */
export async function retire(
  db: Database,
  id: string,
  change: Partial<Row> & { retires_at: number },
): Promise<Row | undefined> {
  const { retires_at } = change;
  await db.updateTable("master_keys").set({ retires_at }).where("retires_at", ">", retires_at).execute();
  const current = db.updateTable("master_keys").where("id", "=", id).where("retires_at", "is", null);
  return current.set(change).returningAll().executeTakeFirst();
}

/** A key whose grace has ended no longer leads to its successor. */
export function unlinkRetired(db: Database, now: number): Promise<unknown> {
  const retired = db.updateTable("master_keys").where("retires_at", "<=", now).where("successor", "is not", null);
  return retired.set({ successor: null }).execute();
}

/** Forgets master keys whose grace has ended, once nothing is stored under an old one. */
export async function purgeRetired(db: Database, now: number): Promise<void> {
  await unlinkRetired(db, now);
  await sql`delete from master_keys where retires_at <= ${now} and not exists
    (select 1 from keys where master_id in (select id from master_keys where retires_at is not null))`.execute(db);
}
