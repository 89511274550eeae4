import { PostgresAdapter, PostgresIntrospector, PostgresQueryCompiler } from "kysely";
import type { Pool, PoolClient } from "pg";
import * as v from "valibot";
import { SettingError } from "../errors.ts";
import { integer, validate } from "../schemas.ts";
import { loadPeer, requireUrl } from "./peer.ts";
import { type Backend, type Link, openStore, Store } from "./store.ts";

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

/** After any failure the connection's state is unknown, so it is closed, which also rolls back. */
function linkOf(client: PoolClient): Link {
  let failure: unknown;
  return {
    async query(text, parameters) {
      if (failure) throw failure;
      try {
        return (await client.query(text, [...parameters])).rows;
      } catch (error) {
        failure = error;
        throw error;
      }
    },
    release: () => client.release(failure !== undefined),
  };
}

async function backendOf(url: string, connectTimeout: number, timeout: number, connections: number): Promise<Backend> {
  const { default: pg } = await loadPeer("pg", () => import("pg"));
  const milliseconds = 1000 * timeout;
  const pool: Pool = new pg.Pool({
    connectionString: url,
    max: connections,
    connectionTimeoutMillis: 1000 * connectTimeout,
    query_timeout: milliseconds,
    application_name: "uma-macaroons",
    allowExitOnIdle: true,
    types: { getTypeParser: (id: number) => (id === BIGINT ? Number : pg.types.getTypeParser(id)) },
  });
  // A connection that breaks while idle is replaced; one that breaks in use fails its query.
  pool.on("error", ignore).on("connect", (client) => client.on("error", ignore));
  const prepared = new WeakSet<PoolClient>();
  // The time-outs free the locks of a node that froze. A commit must be on disk, whatever the database's default.
  const preparation = `select set_config('statement_timeout', $1, false),
    set_config('idle_in_transaction_session_timeout', $1, false),
    set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), false)`;
  return {
    dialect: "postgres",
    createAdapter: () => new PostgresAdapter(),
    createIntrospector: (kysely) => new PostgresIntrospector(kysely),
    createQueryCompiler: () => new PostgresQueryCompiler(),
    async connect() {
      const client = await pool.connect();
      const link = linkOf(client);
      try {
        if (!prepared.has(client)) await link.query(preparation, [String(2 * milliseconds)]);
      } catch (error) {
        link.release();
        throw error;
      }
      prepared.add(client);
      return link;
    },
    close: async () => (pool.ending ? undefined : pool.end()),
  };
}

/** Connects to a PostgreSQL database, and migrates it. Needs the package `pg`. */
export async function openPostgres(url: string, options: PostgresOptions = {}): Promise<Store> {
  requireUrl(url, "PostgreSQL", ["postgres", "postgresql"]);
  const { timeout, connections } = validate(OPTIONS, options, "options", (message) => new SettingError(message));
  await (await openStore(await backendOf(url, 10, MIGRATION_TIMEOUT, 1))).close();
  return new Store(await backendOf(url, timeout, timeout, connections));
}
