// The running nodes: how far their clocks have got, which copy of the database each has checked, and their last commits.
import { type RawBuilder, sql } from "kysely";
import type { Database, Tables } from "../schema.ts";
import { isSqlite, skippingLocked } from "./fragments.ts";

type Row = Tables["nodes"];

/** SQLite has no clock but the node's own. */
export const databaseTime = (db: Database): RawBuilder<number | null> =>
  isSqlite(db) ? sql`null` : sql`cast(extract(epoch from clock_timestamp()) * 1000 as bigint)`;

interface Times {
  now: number | null;
  steady: number | null;
  latest: number | null;
}

export async function readTimes(db: Database): Promise<Times> {
  const times = sql<Times>`select ${databaseTime(db)} as now, max(steady) as steady, max(latest) as latest from nodes`;
  return (await times.execute(db)).rows[0];
}

/** `copy` is SQL that names the copy of the database. */
export const readCopy = async (db: Database, copy: string): Promise<string> =>
  (await sql<{ copy: string }>`select ${sql.raw(copy)} as copy`.execute(db)).rows[0].copy;

/** Holds the row until the transaction ends. */
export const lock = (db: Database, id: string): Promise<Row | undefined> =>
  db.updateTable("nodes").set("beat", sql`beat`).where("id", "=", id).returningAll().executeTakeFirst();

export async function hasCommits(db: Database, node: string, numbers: number[]): Promise<boolean> {
  const later = db.selectFrom("commits").select("number").where("node", "=", node);
  const rows = await later
    .where("number", ">=", Math.min(...numbers))
    .where("number", "<=", Math.max(...numbers))
    .execute();
  const found = new Set(rows.map(({ number }) => number));
  return numbers.every((number) => found.has(number));
}

/** Also drops the node's commits from `first` up to, but not including, `end`. */
export async function recordBeat(db: Database, row: Row, [first, end]: [number, number]): Promise<void> {
  const upsert = db.insertInto("nodes").values(row);
  await upsert.onConflict((conflict) => conflict.column("id").doUpdateSet(row)).execute();
  await sql`delete from commits where node = ${row.id} and number >= ${first} and number < ${end}`.execute(db);
  await db.insertInto("commits").values({ node: row.id, number: row.beat }).execute();
}

export const running = (db: Database): Promise<Row[]> =>
  db.selectFrom("nodes").selectAll().where("copy", "is not", null).execute();

/**
 * Takes nodes off the list, except those that beat meanwhile, whose ids it gives. Without its commits, a node can write
 * nothing until its next beat.
 */
export async function retire(db: Database, nodes: Pick<Row, "id" | "beat">[], steady: number): Promise<string[]> {
  const kept: string[] = [];
  const later = sql`case when steady < ${steady} then ${steady} else steady end`;
  for (const { id, beat } of nodes) {
    const unchanged = sql`select id from nodes where id = ${id} and beat = ${beat} ${skippingLocked(db)}`;
    const retiring = sql`update nodes set copy = null, steady = ${later} where id in (${unchanged}) returning 1`;
    if ((await retiring.execute(db)).rows.length === 0) kept.push(id);
    else await db.deleteFrom("commits").where("node", "=", id).execute();
  }
  return kept;
}

export const purgeRetired = (db: Database, before: number): Promise<unknown> =>
  db.deleteFrom("nodes").where("copy", "is", null).where("steady", "<", before).execute();
