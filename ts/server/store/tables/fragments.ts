// The pieces of SQL that several subjects share, and those that differ between the two dialects.
import { CompiledQuery, type RawBuilder, sql } from "kysely";
import type { Page, PageRequest } from "../../../protocol/audit.ts";
import type { Database } from "../schema.ts";

// Kysely has no public way to tell a handle's dialect. The symbol is shared, because a store may come from the
// package's CommonJS build and the server from its ES modules.
const IS_SQLITE = Symbol.for("uma-macaroons.sqlite");

export const markAsSqlite = (db: Database): Database => Object.assign(db, { [IS_SQLITE]: true });

export const isSqlite = (db: Database): boolean => IS_SQLITE in db;

/** An object's members as rows of `key` and `value`. A batch of any size then takes one statement and one parameter. */
export function rowsOf(db: Database, members: object): RawBuilder<unknown> {
  const json = JSON.stringify(members);
  return isSqlite(db) ? sql`json_each(${json})` : sql`json_each(${json}::json)`;
}

export const isAmong = (db: Database, column: string, values: readonly string[]): RawBuilder<boolean> =>
  isSqlite(db)
    ? sql`${sql.ref(column)} in (select value from json_each(${JSON.stringify(values)}))`
    : sql`${sql.ref(column)} = any(${values})`;

const AS_IT_STANDS = CompiledQuery.raw("");

/** For the statements of an introspection, which cost less than Kysely's building of them would. */
export async function run<Row>(db: Database, text: string, parameters: readonly unknown[]): Promise<Row[]> {
  const { query, queryId } = AS_IT_STANDS;
  return (await db.executeQuery<Row>({ sql: text, parameters, query, queryId })).rows;
}

/** Reads rows by their ids. On SQLite this takes a third of the time of `isAmong`, but repeats a repeated id's row. */
export function readerOf<Row>(table: string, columns: string): (db: Database, ids: string[]) => Promise<Row[]> {
  const select = `select ${table}.id, ${columns} from`;
  const inSqlite = `${select} json_each($1) cross join ${table} on ${table}.id = value`;
  const inPostgres = `${select} ${table} where id = any($1)`;
  return (db, ids) => (isSqlite(db) ? run(db, inSqlite, [JSON.stringify(ids)]) : run(db, inPostgres, [ids]));
}

/** Ends a `select` of rows to delete, so that nodes which run it at once take different rows. */
export const skippingLocked = (db: Database): RawBuilder<unknown> =>
  isSqlite(db) ? sql`` : sql`for update skip locked`;

/** libsql gives the bytes of a column as an ArrayBuffer. */
export const bytesOf = (stored: Uint8Array | ArrayBuffer): Uint8Array =>
  ArrayBuffer.isView(stored) ? stored : new Uint8Array(stored);

interface Pageable<Row> {
  where(column: "id", operator: ">", id: string): Pageable<Row>;
  orderBy(column: "id"): { limit(count: number): { execute(): Promise<Row[]> } };
}

/** One page of a query's rows, in the order of their ids. */
export async function pageOf<Row extends { id: string }, Item>(
  query: Pageable<Row>,
  { limit, cursor }: PageRequest,
  itemOf: (row: Row) => Item,
): Promise<Page<Item>> {
  const later = query.where("id", ">", cursor).orderBy("id");
  const rows = await later.limit(limit + 1).execute();
  return { items: rows.slice(0, limit).map(itemOf), next: rows.length > limit ? rows[limit - 1].id : undefined };
}
