import { PostgresAdapter, PostgresIntrospector, PostgresQueryCompiler } from "kysely";
import type { Pool, PoolClient } from "pg";
import * as v from "valibot";
import { SettingError } from "../../support/errors.ts";
import { integer, validate } from "../../support/schemas.ts";
import { chooseSchema } from "../migrations/migrate.ts";
import { type Backend, failStart, type Link, openStore, Store } from "../store.ts";
import { loadOptionalPackage } from "./optional-package.ts";
import { readPostgresUrl } from "./urls.ts";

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
const BIGINT = 20;
/** Starting may wait for another node's migration. */
const MIGRATION_TIMEOUT = 600;
const ignore = (): void => {};

// As parts of the node's own time-out. A node that froze loses its locks before a write that waits for them ends, and
// that ends before its node gives up on it.
const TIMEOUTS = { idle_in_transaction_session_timeout: 0.75, lock_timeout: 0.9, statement_timeout: 2 };
// One that the URL sets is kept.
const SET_TIMEOUTS = `select set_config(name, value, false) from pg_settings join json_each_text($1) on key = name
  where source <> 'client'`;
// A commit must be on disk, whatever the database's default.
const SYNC_COMMITS = `select source, set_config(name, 'on', false) from pg_settings
  where name = 'synchronous_commit' and setting = 'off'`;

interface PoolSettings {
  connectTimeout: number;
  timeout: number;
  connections: number;
  /** Takes the place of the search path, on which tables that appear later could hide the deployment's own. */
  schema?: string;
}

/** After any failure the connection's state is unknown, so it is closed, which also rolls back. */
function linkOf(client: PoolClient): Link {
  let failure: unknown;
  let hasBegun = false;
  async function query(text: string, parameters: readonly unknown[] = []): Promise<unknown[]> {
    if (failure) throw failure;
    try {
      return (await client.query(text, [...parameters])).rows;
    } catch (error) {
      failure = error;
      throw error;
    }
  }
  const giveBack = (): void => client.release(failure !== undefined);
  return {
    query,
    async begin() {
      await query("begin isolation level read committed");
      hasBegun = true;
    },
    async commit() {
      await query("commit");
      hasBegun = false;
    },
    release: () => (hasBegun ? void query("rollback").then(giveBack, giveBack) : giveBack()),
  };
}

async function prepareSession(link: Link, milliseconds: number, schema: string | undefined): Promise<void> {
  if (schema) await link.query("select set_config('search_path', $1, false)", [schema]);
  const timeouts = Object.entries(TIMEOUTS).map(([name, part]) => [name, part * milliseconds]);
  await link.query(SET_TIMEOUTS, [JSON.stringify(Object.fromEntries(timeouts))]);
  const [unsynced] = (await link.query(SYNC_COMMITS, [])) as { source: string }[];
  if (unsynced?.source === "client") throw new Error("synchronous_commit=off could lose what was acknowledged");
}

async function backendOf(
  url: string,
  { connectTimeout, timeout, connections, schema }: PoolSettings,
): Promise<Backend> {
  const { connect_timeout = connectTimeout, channel_binding } = readPostgresUrl(url);
  const { default: pg } = await loadOptionalPackage("pg", () => import("pg"));
  const milliseconds = 1000 * timeout;
  const pool: Pool = new pg.Pool({
    connectionString: url,
    max: connections,
    connectionTimeoutMillis: 1000 * connect_timeout,
    enableChannelBinding: channel_binding === "prefer",
    query_timeout: milliseconds,
    fallback_application_name: "uma-macaroons",
    allowExitOnIdle: true,
    types: { getTypeParser: (id: number) => (id === BIGINT ? Number : pg.types.getTypeParser(id)) },
  });
  // A connection that breaks while idle is replaced; one that breaks in use fails its query.
  pool.on("error", ignore).on("connect", (client) => client.on("error", ignore));
  const prepared = new WeakSet<PoolClient>();
  return {
    dialect: "postgres",
    createAdapter: () => new PostgresAdapter(),
    createIntrospector: (kysely) => new PostgresIntrospector(kysely),
    createQueryCompiler: () => new PostgresQueryCompiler(),
    async connect() {
      const client = await pool.connect();
      const link = linkOf(client);
      try {
        if (!prepared.has(client)) await prepareSession(link, milliseconds, schema);
      } catch (error) {
        client.release(true);
        throw error;
      }
      prepared.add(client);
      return link;
    },
    close: async () => (pool.ending ? undefined : pool.end()),
  };
}

/**
 * Connects to a PostgreSQL database, and migrates it. It needs the package `pg`.
 * @throws {SettingError} If that package is missing, the URL or an option is wrong, or the database cannot be used.
 */
export async function openPostgres(url: string, options: PostgresOptions = {}): Promise<Store> {
  const { timeout, connections } = validate(OPTIONS, options, "options", (message) => new SettingError(message));
  const starting = { connectTimeout: 10, timeout: MIGRATION_TIMEOUT, connections: 1 };
  const unpinned = new Store(await backendOf(url, starting));
  const schema = await chooseSchema(unpinned.db)
    .catch(failStart)
    .finally(() => unpinned.close());
  await (await openStore(await backendOf(url, { ...starting, schema }))).close();
  return new Store(await backendOf(url, { connectTimeout: timeout, timeout, connections, schema }));
}
