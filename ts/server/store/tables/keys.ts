// The encrypted keys of clients and of the server.
import type { Database, Tables } from "../schema.ts";
import { isAmong } from "./fragments.ts";

export type KeyRow = Tables["keys"];

export const insert = (db: Database, ...rows: KeyRow[]): Promise<unknown> =>
  db.insertInto("keys").values(rows).execute();

export const heldBy = (db: Database, ...holders: string[]): Promise<KeyRow[]> =>
  db.selectFrom("keys").selectAll().where("holder", "in", holders).execute();

/** For each of the holders that still exists, the line of its present key. */
export async function linesOf(db: Database, holders: string[]): Promise<Record<string, string>> {
  const present = db.selectFrom("keys").select(["id", "holder", "line"]).where("until", "is", null);
  const rows = await present.where(isAmong(db, "holder", holders)).execute();
  return Object.fromEntries(rows.map(({ id, holder, line }) => [holder, line ?? id]));
}

/** Makes all of a holder's keys end no later than `until`. */
export function endBy(db: Database, holder: string, until: number): Promise<unknown> {
  const held = db.updateTable("keys").set({ until }).where("holder", "=", holder);
  return held.where((where) => where("until", "is", null).or("until", ">", until)).execute();
}

export const removeAll = (db: Database, holder: string): Promise<unknown> =>
  db.deleteFrom("keys").where("holder", "=", holder).execute();

/** Keys that are encrypted under an older master key than this one, each with its client's URI if it has one. */
export function underOlderMasterKey(db: Database, masterId: string, limit: number) {
  const generation = db.selectFrom("master_keys").select("generation").where("id", "=", masterId);
  const older = db.selectFrom("master_keys").select("id").where("generation", "<", generation);
  const keys = db.selectFrom("keys").leftJoin("parties", "parties.id", "keys.holder").selectAll("keys").select("uri");
  return keys.where("master_id", "in", older).limit(limit).execute();
}

/** Does nothing if another node has re-encrypted the key meanwhile. */
export const reencrypt = (
  db: Database,
  { id, master_id: before }: KeyRow,
  { master_id, box }: KeyRow,
): Promise<unknown> =>
  db.updateTable("keys").set({ master_id, box }).where("id", "=", id).where("master_id", "=", before).execute();
