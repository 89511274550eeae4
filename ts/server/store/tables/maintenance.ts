// Statements that go over all the tables.
import { sql } from "kysely";
import { newId } from "../../support/secrets.ts";
import { type Database, TABLE_KEYS } from "../schema.ts";
import { skippingLocked } from "./fragments.ts";

export const EXPIRING_TABLES = [
  "spent",
  "uma_jobs",
  "revocations",
  "vault",
  "access_requests",
  "keys",
  "changes",
] as const;

/** Deletes up to `limit` expired rows, and says how many. */
export async function purge(
  db: Database,
  table: (typeof EXPIRING_TABLES)[number],
  now: number,
  limit: number,
): Promise<number> {
  const [from, id] = [sql.table(table), sql.ref(TABLE_KEYS[table][0])];
  const expired = sql`select ${id} from ${from} where until < ${now} limit ${limit} ${skippingLocked(db)}`;
  return (await sql`delete from ${from} where ${id} in (${expired}) returning 1`.execute(db)).rows.length;
}

/** Finds out whether the database takes writes by making one, which leaves nothing behind. `db` is a transaction. */
export async function tryWriting(db: Database): Promise<void> {
  // PostgreSQL locks each table separately. These take no lock that excludes another node's work.
  for (const table of Object.keys(TABLE_KEYS)) await sql`delete from ${sql.table(table)} where false`.execute(db);
  const id = newId();
  await db.insertInto("spent").values({ id, until: 0, by_older_node: 0 }).execute();
  await db.deleteFrom("spent").where("id", "=", id).execute();
}

const CHARGED_TABLES = ["resources", "policies", "access_requests", "vault", "revocations", "uma_jobs"] as const;

/** How many bytes a client has stored. Only indexes are read. */
export async function bytesStoredBy(db: Database, clientId: string): Promise<number> {
  const sums = CHARGED_TABLES.map(
    (table) => sql`(select coalesce(sum(size), 0) from ${sql.table(table)} where stored_by = ${clientId})`,
  );
  return (await sql<{ bytes: number }>`select ${sql.join(sums, sql` + `)} as bytes`.execute(db)).rows[0].bytes;
}
