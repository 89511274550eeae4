import { sql } from "kysely";
import * as v from "valibot";
import { SettingError } from "../../support/errors.ts";
import { integer, validate } from "../../support/schemas.ts";
import { chooseSchema } from "../migrations/migrate.ts";
import { failStart, openStore, Store } from "../store.ts";
import { postgresBackend } from "./postgres-pool.ts";
import { readPostgresUrl } from "./postgres-url.ts";

/** Options of `openPostgres`. */
export interface PostgresOptions {
  /** Seconds to wait for a connection or a statement before answering 503. Default 2. */
  timeout?: number;
  /** Default 10. */
  connections?: number;
}

const OPTIONS = v.strictObject({
  timeout: v.optional(integer(1, 3600), 2),
  connections: v.optional(integer(2, 1000), 10),
});
/** Starting may wait for another node's migration. */
const STARTING = { connectTimeout: 10, timeout: 600, connections: 1 };

// A copy of the database is named by two things: a promotion begins a new timeline, and restoring a dump makes new tables.
const TIMELINE = "left(pg_walfile_name(pg_current_wal_lsn()), 8)";
const TABLE_ID = "'nodes'::regclass::oid::text";
/** Some services, such as Aurora, have no timeline to show. */
const NO_TIMELINE = /not supported|unsupported|wal_level|permission denied|does not exist|unknown function/i;

async function inspect({ db }: Store, isPathInUrl: boolean): Promise<{ schema: string; copySql: string }> {
  const schema = await chooseSchema(db, isPathInUrl);
  const copySql = await sql`select ${sql.raw(TIMELINE)}`.execute(db).then(
    () => `(${TIMELINE} || ' ' || ${TABLE_ID})`,
    (error) => (NO_TIMELINE.test(error.message) ? TABLE_ID : Promise.reject(error)),
  );
  return { schema, copySql };
}

/**
 * Connects to a PostgreSQL database, and migrates it. It needs the package `pg`.
 * @throws {SettingError} If that package is missing, the URL or an option is wrong, or the database cannot be used.
 */
export async function openPostgres(url: string, options: PostgresOptions = {}): Promise<Store> {
  const { timeout, connections } = validate(OPTIONS, options, "options", (message) => new SettingError(message));
  const target = readPostgresUrl(url);
  const unpinned = new Store(await postgresBackend(target, STARTING));
  const found = await inspect(unpinned, "search_path" in target.settings)
    .catch(failStart)
    .finally(() => unpinned.close());
  await (await openStore(await postgresBackend(target, { ...STARTING, ...found }))).close();
  return new Store(await postgresBackend(target, { connectTimeout: timeout, timeout, connections, ...found }));
}
