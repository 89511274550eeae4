// The audit record's entries. A row holds a whole batch, and its id begins with its time.
import type { Database, Tables } from "../schema.ts";
import { bytesOf, isAmong, isSqlite, run } from "./fragments.ts";

export type AuditRow = Tables["audit"];

/** Ids from `first` up to, but not including, `end`. */
export interface IdRange {
  first: string;
  end: string;
}

const INSERT_BATCH = "insert into audit (id, entries, packed) values ($1, $2, $3)";
const INSERT_PENDING = "insert into audit_pending (batch, fingerprints) values ($1, $2)";
const INSERT_BOTH = `with written as (${INSERT_BATCH}) ${INSERT_PENDING.replace("$2", "$4")}`;

/** Writes a batch and its place in the queue for the index, in one commit. */
export async function insert(db: Database, row: AuditRow, fingerprints: Uint8Array): Promise<unknown> {
  const { id, entries, packed } = row;
  if (!isSqlite(db)) return run(db, INSERT_BOTH, [id, entries, packed, fingerprints]);
  async function inTurn(transaction: Database): Promise<void> {
    await run(transaction, INSERT_BATCH, [id, entries, packed]);
    await run(transaction, INSERT_PENDING, [id, fingerprints]);
  }
  return db.isTransaction ? inTurn(db) : db.transaction().execute(inTurn);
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
