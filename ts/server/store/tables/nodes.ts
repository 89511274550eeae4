// The running nodes: how far their clocks have got, which copy of the database each has checked, and their last commits.
import { type RawBuilder, sql } from "kysely";
import type { StoredTime } from "../../support/clock.ts";
import type { Database, Tables } from "../schema.ts";
import { isSqlite, skippingLocked } from "./fragments.ts";

type Row = Tables["uma_nodes"];

/** SQLite has no clock but the node's own. */
export const databaseTime = (db: Database): RawBuilder<number | null> =>
  isSqlite(db) ? sql`null` : sql`cast(extract(epoch from clock_timestamp()) * 1000 as bigint)`;

/** The time of the node that has got furthest. */
export const readTime = (db: Database): Promise<StoredTime | undefined> =>
  db
    .selectFrom("uma_nodes")
    .select(["steady", "step_from", "step_to", sql<number>`(select max(latest) from uma_nodes)`.as("latest")])
    .orderBy("steady", "desc")
    .limit(1)
    .executeTakeFirst();

export interface Facts {
  now: number | null;
  copy: string;
  /** Whether a commit waits for the only standby. Of several, one that lags could be promoted. */
  isReplicated: boolean;
}

/** `copy` is SQL that names the copy of the database. */
export async function readFacts(db: Database, copy: string): Promise<Facts> {
  const isReplicated = isSqlite(db)
    ? sql`false`
    : sql`current_setting('synchronous_standby_names') <> '' and current_setting('synchronous_commit') <> 'local'
        and (select count(*) from pg_stat_replication) = 1`;
  const facts = sql<Facts>`select ${databaseTime(db)} as now, ${sql.raw(copy)} as copy, ${isReplicated} as "isReplicated"`;
  return (await facts.execute(db)).rows[0];
}

/** Holds the row until the transaction ends. */
export const lock = (db: Database, id: string): Promise<Row | undefined> =>
  db.updateTable("uma_nodes").set("beat", sql`beat`).where("id", "=", id).returningAll().executeTakeFirst();

export async function hasCommits(db: Database, node: string, numbers: number[]): Promise<boolean> {
  const later = db.selectFrom("uma_commits").select("number").where("node", "=", node);
  const rows = await later
    .where("number", ">=", Math.min(...numbers))
    .where("number", "<=", Math.max(...numbers))
    .execute();
  const found = new Set(rows.map(({ number }) => number));
  return numbers.every((number) => found.has(number));
}

/** Also drops the node's commits from `first` up to, but not including, `end`. */
export async function recordBeat(db: Database, row: Row, [first, end]: [number, number]): Promise<void> {
  const upsert = db.insertInto("uma_nodes").values(row);
  await upsert.onConflict((conflict) => conflict.column("id").doUpdateSet(row)).execute();
  await sql`delete from uma_commits where node = ${row.id} and number >= ${first} and number < ${end}`.execute(db);
  await db.insertInto("uma_commits").values({ node: row.id, number: row.beat }).execute();
}

export const running = (db: Database): Promise<Row[]> =>
  db.selectFrom("uma_nodes").selectAll().where("copy", "is not", null).execute();

/** Says whether it could. It cannot if the node beats meanwhile. */
async function change(
  db: Database,
  { id, beat }: Pick<Row, "id" | "beat">,
  values: RawBuilder<unknown>,
): Promise<boolean> {
  const unchanged = sql`select id from uma_nodes where id = ${id} and beat = ${beat} ${skippingLocked(db)}`;
  return (await sql`update uma_nodes set ${values} where id in (${unchanged}) returning 1`.execute(db)).rows.length > 0;
}

/** Without its commits, the node acknowledges no write until its next beat. */
export async function retire(db: Database, node: Pick<Row, "id" | "beat">, steady: number): Promise<boolean> {
  const later = sql`case when steady < ${steady} then ${steady} else steady end`;
  const isRetired = await change(db, node, sql`copy = null, steady = ${later}`);
  if (isRetired) await db.deleteFrom("uma_commits").where("node", "=", node.id).execute();
  return isRetired;
}

/** No node waits for it any more. */
export const excuse = (db: Database, node: Row, copy: string): Promise<boolean> =>
  change(db, node, sql`copy = ${copy}`);

export const purgeRetired = (db: Database, before: number): Promise<unknown> =>
  db.deleteFrom("uma_nodes").where("copy", "is", null).where("steady", "<", before).execute();
