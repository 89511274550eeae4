// Runs the migrations that a database lacks. Kysely's own migrator finds its table in any schema, and takes
// an application's migrations for ours.
import { sql } from "kysely";
import { SettingError } from "../../support/errors.ts";
import type { Database } from "../schema.ts";
import { type Dialect, MIGRATIONS } from "./migrations.ts";

/** The table that lists the migrations in every SQLite file, and in a PostgreSQL schema that release 0.1 set up. */
const KYSELY_TABLE = "kysely_migration";
const OWN_TABLE = "uma_macaroons_migrations";
/** With a schema's id, names the lock that makes nodes migrate it in turn. Any number serves. */
const ADVISORY_LOCK = 0x756d_616d;
/** While a migration waits for a table, every query of the running nodes waits behind it. */
const TABLE_LOCK_TIMEOUT = "1s";

interface SearchPath {
  /** Its first schema that exists. */
  first: string | null;
  /** Its first schema with a deployment that this role may read. */
  deployed: string | null;
  ownsDeployment: boolean;
  /** Release 0.1 set the deployment up, and used its tables wherever they were on the path. */
  isFromFirstRelease: boolean;
  /** Where the path was set: "user" and "database user" are the role. */
  source: string;
}

/**
 * The PostgreSQL schema that holds the deployment, or is to. That is the first on the search path. If a later one holds
 * a deployment, a wrong guess would hide it or share it, so only the clear cases start.
 */
export async function chooseSchema(db: Database, isPathInUrl: boolean): Promise<string> {
  const { rows } = await sql<SearchPath>`
    select quote_ident(current_schema()) as first, deployed, source, owner = current_user as "ownsDeployment",
      to_regclass(deployed || '.' || ${OWN_TABLE}) is null as "isFromFirstRelease"
    from pg_settings left join (
      select relnamespace::regnamespace::text as deployed, pg_get_userbyid(relowner) as owner from pg_class
      where oid = to_regclass('audit_subjects') and has_table_privilege(oid, 'select')
    ) found on true
    where name = 'search_path'`.execute(db);
  const [{ first, deployed, ownsDeployment, isFromFirstRelease, source }] = rows;
  if (first === null) throw new SettingError("no schema on the database's search_path exists; create it first");
  if (deployed === null || deployed === first) return first;
  // A path that holds for the whole database was not chosen to set a second deployment apart.
  if (ownsDeployment && !isPathInUrl && !["user", "database user"].includes(source)) return deployed;
  if (isPathInUrl && !isFromFirstRelease) return first;
  throw new SettingError(
    `the search_path begins with the schema ${first}, but ${deployed} holds a deployment; name the one to use in the URL, with options=-c%20search_path%3DNAME`,
  );
}

/** Locks other nodes out of the connection's schema, and lists its tables. */
async function lockSchema(db: Database): Promise<string[]> {
  await sql`select pg_advisory_xact_lock(${ADVISORY_LOCK}, quote_ident(current_schema())::regnamespace::oid::int)`.execute(
    db,
  );
  await sql`select set_config('lock_timeout', ${TABLE_LOCK_TIMEOUT}, true)`.execute(db);
  const { rows } = await sql<{ name: string }>`
    select tablename as name from pg_tables where schemaname = current_schema()`.execute(db);
  return rows.map(({ name }) => name);
}

async function tablesInSqlite(db: Database): Promise<string[]> {
  return (await sql<{ name: string }>`select name from sqlite_master`.execute(db)).rows.map(({ name }) => name);
}

const isPlain = (name: string): boolean => /^\d{4}$/.test(name);

/**
 * Says whether it is done, or needs another transaction. `db` is one. On SQLite that holds the write lock, so there too
 * several nodes may start at once.
 */
export async function migrate(db: Database, dialect: Dialect): Promise<boolean> {
  const tables = await (dialect === "postgres" ? lockSchema(db) : tablesInSqlite(db));
  const isFromFirstRelease = tables.includes("audit_subjects") && !tables.includes(OWN_TABLE);
  const tableName = dialect === "sqlite" || isFromFirstRelease ? KYSELY_TABLE : OWN_TABLE;
  const table = sql.table(tableName);
  // Not "if not exists", for which a role needs the right to create tables even where there is nothing to do.
  if (!tables.includes(tableName)) {
    await sql`create table ${table} (name varchar(255) not null primary key, timestamp varchar(255) not null)`.execute(
      db,
    );
  }
  const applied = (await sql<{ name: string }>`select name from ${table}`.execute(db)).rows.map(({ name }) => name);
  if (applied.some((name) => isPlain(name) && !MIGRATIONS.has(name))) {
    throw new SettingError("the database was written by a newer version of uma-macaroons; upgrade this one");
  }
  const missing = [...MIGRATIONS].filter(([name]) => !applied.includes(name));
  for (const [index, [name, apply]] of missing.entries()) {
    if (index > 0 && !(isPlain(name) && isPlain(missing[0][0]))) return false;
    await apply(db, dialect);
    await sql`insert into ${table} (name, timestamp) values (${name}, ${new Date().toISOString()})`.execute(db);
  }
  return true;
}
