// The audit record's entries. A row holds a whole batch, and its id begins with its time.
import { sql } from "kysely";
import type { Database, Tables } from "../schema.ts";
import { bytesOf, isAmong, isSqlite } from "./fragments.ts";

export type AuditRow = Tables["audit"];

/** Ids from `first` up to, but not including, `end`. */
export interface IdRange {
  first: string;
  end: string;
}

/** Writes a batch and its place in the queue for the index, in one commit. */
export async function insert(db: Database, row: AuditRow, fingerprints: Uint8Array): Promise<void> {
  const batch = sql`insert into audit (id, entries, packed) values (${row.id}, ${row.entries}, ${row.packed})`;
  const pending = sql`insert into audit_pending (batch, fingerprints) values (${row.id}, ${fingerprints})`;
  async function inTurn(transaction: Database): Promise<void> {
    await batch.execute(transaction);
    await pending.execute(transaction);
  }
  if (!isSqlite(db)) await sql`with written as (${batch}) ${pending}`.execute(db);
  else await (db.isTransaction ? inTurn(db) : db.transaction().execute(inTurn));
}

/** The newest comes first. */
export async function find(db: Database, ids: string[]): Promise<AuditRow[]> {
  const rows = await db
    .selectFrom("audit")
    .selectAll()
    .where(isAmong(db, "id", ids))
    .orderBy("id", "desc")
    .execute();
  return rows.map((row) => ({ ...row, packed: row.packed && bytesOf(row.packed) }));
}

export const idsBefore = (db: Database, end: string, limit: number): Promise<{ id: string }[]> =>
  db.selectFrom("audit").select("id").where("id", "<", end).orderBy("id").limit(limit).execute();

export async function latestTime(db: Database): Promise<number | undefined> {
  const row = await db.selectFrom("audit").select("id").orderBy("id", "desc").limit(1).executeTakeFirst();
  return row && Number.parseInt(row.id.slice(0, 12), 16);
}

/** Deletes batches, and each part of an index that leads to nothing later. */
export async function removeThrough(db: Database, last: string): Promise<void> {
  await db.deleteFrom("audit").where("id", "<=", last).execute();
  await db.deleteFrom("audit_subjects").where("batch", "<=", last).execute();
  await db.deleteFrom("audit_pending").where("batch", "<=", last).execute();
  await db.deleteFrom("audit_segments").where("id", "<=", last).execute();
  await db.deleteFrom("audit_postings").where("segment", "<=", last).execute();
}
