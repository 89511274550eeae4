import { sql } from "kysely";
import * as v from "valibot";
import { SettingError } from "../../support/errors.ts";
import { integer, validate } from "../../support/schemas.ts";
import { chooseSchema } from "../migrations/migrate.ts";
import { failStart, openStore, Store } from "../store.ts";
import { type PoolSettings, postgresBackend, TIMELINE } from "./postgres-pool.ts";
import { type PostgresUrl, readPostgresUrl } from "./postgres-url.ts";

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

/** Restoring a dump makes new tables, but in each new cluster they get the same ids. */
const TABLE_ID = "'uma_nodes'::regclass::oid::text";
const CLUSTER_ID = "(select system_identifier::text from pg_control_system())";
const NOT_SHOWN = /not supported|unsupported|wal_level|permission denied|does not exist|unknown function/i;

/** It is "" if the database does not show it, as Aurora does not show a timeline. */
const factAt = ({ db }: Store, expression: string): Promise<string> =>
  sql<{ fact: string }>`select ${sql.raw(expression)} as fact`.execute(db).then(
    ({ rows }) => rows[0].fact,
    (error) => (NOT_SHOWN.test(error.message) ? "" : Promise.reject(error)),
  );

const timelineAt = (store: Store): Promise<string> => factAt(store, TIMELINE);

async function withStore<Result>(
  url: PostgresUrl,
  settings: PoolSettings,
  work: (store: Store) => Promise<Result>,
): Promise<Result> {
  const store = new Store(await postgresBackend(url, settings));
  return work(store).finally(() => store.close());
}

/** A primary that has been replaced may still take writes. Its successor has the later timeline, and goes first. */
async function withPrimaryFirst(url: PostgresUrl, settings: PoolSettings): Promise<PostgresUrl> {
  if (url.connectionStrings.length === 1) return url;
  const hosts = await Promise.all(
    url.connectionStrings.map(async (host) => {
      const timeline = await withStore({ ...url, connectionStrings: [host] }, settings, timelineAt).catch(
        () => undefined,
      );
      return { host, rank: timeline === undefined ? 0 : 1 + Number.parseInt(`0${timeline}`, 16) };
    }),
  );
  return { ...url, connectionStrings: hosts.sort((a, b) => b.rank - a.rank).map(({ host }) => host) };
}

/**
 * Connects to a PostgreSQL database, and migrates it. It needs the package `pg`.
 * @throws {SettingError} If that package is missing, the URL or an option is wrong, or the database cannot be used.
 */
export async function openPostgres(url: string, options: PostgresOptions = {}): Promise<Store> {
  const { timeout, connections } = validate(OPTIONS, options, "options", (message) => new SettingError(message));
  const target = await withPrimaryFirst(readPostgresUrl(url), { ...STARTING, timeout: STARTING.connectTimeout });
  const { schema, timeline, cluster } = await withStore(target, STARTING, async (store) => ({
    schema: await chooseSchema(store.db, "search_path" in target.settings),
    timeline: await timelineAt(store),
    cluster: await factAt(store, CLUSTER_ID),
  })).catch(failStart);
  const marksOfCopy = [cluster && CLUSTER_ID, timeline && TIMELINE, TABLE_ID].filter(Boolean);
  const found = { schema, timeline, copySql: `concat_ws(' ', ${marksOfCopy.join(", ")})` };
  await (await openStore(await postgresBackend(target, { ...STARTING, ...found }))).close();
  return new Store(await postgresBackend(target, { connectTimeout: timeout, timeout, connections, ...found }));
}
