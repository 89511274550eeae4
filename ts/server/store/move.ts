import { sql } from "kysely";
import { SettingError } from "../support/errors.ts";
import { type Database, TABLE_KEYS, type Tables } from "./schema.ts";
import type { Store } from "./store.ts";
import { bytesOf } from "./tables/fragments.ts";

type Name = keyof Tables;
type Row = Record<string, unknown>;

const TABLES = Object.keys(TABLE_KEYS) as Name[];
const PAGE = 500;

async function countOf(db: Database, table: Name): Promise<number> {
  return (await sql<{ count: number }>`select count(*) as count from ${sql.table(table)}`.execute(db)).rows[0].count;
}

const withPlainBytes = (row: Row): Row =>
  Object.fromEntries(
    Object.entries(row).map(([name, value]) => [name, value instanceof ArrayBuffer ? bytesOf(value) : value]),
  );

async function copy(table: Name, from: Database, to: Database): Promise<number> {
  const key = sql.join(TABLE_KEYS[table].map((column) => sql.ref(column)));
  let after = sql`true`;
  for (;;) {
    const page = sql<Row>`select * from ${sql.table(table)} where ${after} order by ${key} limit ${PAGE}`;
    const { rows } = await page.execute(from);
    if (rows.length === 0) break;
    await to.insertInto(table).values(rows.map(withPlainBytes)).execute();
    after = sql`(${key}) > (${sql.join(TABLE_KEYS[table].map((column) => rows[rows.length - 1][column]))})`;
  }
  const [read, written] = [await countOf(from, table), await countOf(to, table)];
  if (read !== written) throw new Error(`${table} has ${read} rows, but ${written} arrived; nothing was moved`);
  return written;
}

/** Copies every row in one transaction, and returns how many each table has. */
export async function moveStore(source: Store, target: Store): Promise<Record<string, number>> {
  const { moved } = await source.db.selectFrom("state").select("moved").executeTakeFirstOrThrow();
  if (moved) throw new SettingError("this database has been moved already, and is out of date");
  const counts: Record<string, number> = {};
  await target.transaction(async (db) => {
    await db.deleteFrom("state").execute();
    for (const table of TABLES) {
      if ((await countOf(db, table)) > 0) throw new SettingError("the target database is in use; move to an empty one");
    }
    for (const table of TABLES) counts[table] = await copy(table, source.db, db);
  });
  // Two live copies would each accept the same hand-over.
  await source.db.updateTable("state").set({ moved: 1 }).execute();
  return counts;
}
