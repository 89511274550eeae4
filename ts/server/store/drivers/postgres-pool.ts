// Connections to the primary among a PostgreSQL URL's hosts, directly or through a pooler.
import { PostgresAdapter, PostgresIntrospector, PostgresQueryCompiler } from "kysely";
import type pg from "pg";
import { newId } from "../../support/secrets.ts";
import type { CommitLog, Statement } from "../commit-log.ts";
import type { Backend, Link } from "../store.ts";
import { insistingOnChannelBinding } from "./channel-binding.ts";
import { loadOptionalPackage } from "./optional-package.ts";
import { linkOf, type RunTogether, runTogetherOn } from "./postgres-link.ts";
import type { PostgresUrl } from "./postgres-url.ts";

export interface PoolSettings {
  /** Both in seconds. */
  connectTimeout: number;
  timeout: number;
  connections: number;
  /** Takes the place of the search path, on which tables that appear later could hide the deployment's own. */
  schema?: string;
  copySql?: string;
  /** The latest that is known, if the database shows it. */
  timeline?: string;
}

interface Session {
  run: RunTogether;
  /** Behind a pooler, each transaction may run in another of the database's sessions, which others use too. */
  isPooled: boolean;
  /** How many connections had gone silent when this one was made. */
  silences: number;
  checkedAt: number;
}

/** Each promotion begins a later one. */
export const TIMELINE = "left(pg_walfile_name(pg_current_wal_lsn()), 8)";

/** A direct connection cannot outlive a fail-over, so its reads need checking only for a restore. */
const CHECK_VALID_MS = 100;
const ignore = (): void => {};

// As parts of the node's own time-out. A node that froze loses its locks before a write that waits for them ends, and
// that ends before its node gives up on it.
const TIMEOUTS = { idle_in_transaction_session_timeout: 0.75, lock_timeout: 0.9, statement_timeout: 2 };

const GREETING = `select pg_backend_pid() as pid,
  pg_is_in_recovery() or current_setting('default_transaction_read_only') = 'on' as "isReadOnly"`;
// The node has given up on these, but one that waits for a standby or a disk never notices, and they would pile up.
const END_ABANDONED = `select pg_terminate_backend(pid) from pg_stat_activity
  where state = 'active' and position($1 in query) = 1 and query_start < now() - $2 * interval '1 ms'`;

interface Greeting {
  pid: number;
  isReadOnly: boolean;
}

/** A setting that is null goes back to its default, whatever a pool's other users have left. */
function statementFor(settings: Record<string, string | null>, isLocal: boolean): Statement {
  // A commit must be on disk, whatever the database's default.
  const text = `select count(set_config(key, value, ${isLocal})), set_config('synchronous_commit',
    coalesce($2::json ->> 'synchronous_commit', nullif(current_setting('synchronous_commit'), 'off'), 'on'), ${isLocal})
    from json_each_text($1)`;
  return [text, [JSON.stringify(settings), JSON.stringify(settings)]];
}

export async function postgresBackend(url: PostgresUrl, options: PoolSettings): Promise<Backend> {
  const { connections, schema, copySql = "''" } = options;
  const { default: driver } = await loadOptionalPackage("pg", () => import("pg"));
  const milliseconds = 1000 * options.timeout;
  const queryTimeout = url.queryTimeout ?? milliseconds;
  const settings = {
    ...Object.fromEntries(Object.entries(TIMEOUTS).map(([name, part]) => [name, String(part * milliseconds)])),
    ...url.settings,
    search_path: schema ?? url.settings.search_path ?? null,
  };
  const [forSession, forTransaction] = [statementFor(settings, false), statementFor(settings, true)];
  const pools = url.connectionStrings.map((connectionString) => {
    const config = {
      connectionString,
      Client: url.channelBinding === "require" ? insistingOnChannelBinding(driver.Client) : undefined,
      max: connections,
      connectionTimeoutMillis: 1000 * (url.connectTimeout ?? options.connectTimeout),
      enableChannelBinding: url.channelBinding !== "disable",
      keepAlive: url.keepAliveAfter !== undefined,
      keepAliveInitialDelayMillis: url.keepAliveAfter,
      query_timeout: queryTimeout,
      fallback_application_name: "uma-macaroons",
      allowExitOnIdle: true,
    };
    // A connection that breaks while idle is replaced; one that breaks in use fails its query.
    return new driver.Pool(config).on("error", ignore).on("connect", (client) => client.on("error", ignore));
  });
  const comment = `/* ${newId().slice(0, 12)} */ `;
  const sessions = new WeakMap<pg.PoolClient, Session>();
  let primary = 0;
  let silences = 0;
  let { timeline } = options;

  async function greet(client: pg.PoolClient): Promise<Session> {
    const run = runTogetherOn(driver, client, comment);
    const ending: Statement[] = silences > 0 && queryTimeout > 0 ? [[END_ABANDONED, [comment, queryTimeout]]] : [];
    const results = await run([...ending, forTransaction, [GREETING, []]]);
    const abandoned = ending.length > 0 ? results[0] : [];
    const [{ pid, isReadOnly }] = results[results.length - 1] as Greeting[];
    if (isReadOnly) throw new Error("the server takes no writes; name the primary, or every host that can become it");
    if (abandoned.length >= connections) throw new Error("the server has not ended statements that timed out");
    if (timeline && pools.length > 1) {
      const [[{ own }]] = (await run([[`select ${TIMELINE} as own`, []]])) as { own: string }[][];
      if (own < timeline)
        throw new Error("the server is a primary that another has replaced; if it has been rebuilt, restart this node");
      timeline = own;
    }
    // A pooler makes up the process id that it gives at the start.
    const isPooled = url.isPooled || pid !== (client as { processID?: number }).processID;
    if (!isPooled) await run([forSession]);
    return { run, isPooled, silences, checkedAt: Number.NEGATIVE_INFINITY };
  }

  async function connectTo(pool: pg.Pool, commits: CommitLog | undefined): Promise<Link> {
    const client = await pool.connect();
    const giveBack = (failure: unknown): void => {
      if (failure instanceof Error && failure.message === "Query read timeout") silences++;
      client.release(failure !== undefined);
    };
    const known = sessions.get(client);
    // After one connection has gone silent, each of the others could cost a time-out too.
    if (known && known.silences < silences) {
      client.release(true);
      return connectTo(pool, commits);
    }
    const session =
      known ??
      (await greet(client).catch((error) => {
        giveBack(error);
        throw error;
      }));
    sessions.set(client, session);
    const { run, isPooled, checkedAt } = session;
    const check = isPooled || performance.now() - checkedAt > CHECK_VALID_MS ? commits?.check(copySql) : undefined;
    // If the check fails, the connection is closed.
    if (check) session.checkedAt = performance.now();
    return linkOf(run, { settings: isPooled ? forTransaction : undefined, check }, commits, giveBack);
  }

  return {
    dialect: "postgres",
    copySql,
    createAdapter: () => new PostgresAdapter(),
    createIntrospector: (kysely) => new PostgresIntrospector(kysely),
    createQueryCompiler: () => new PostgresQueryCompiler(),
    async connect(commits) {
      const causes: string[] = [];
      for (const host of pools.map((_, step) => (primary + step) % pools.length)) {
        try {
          const link = await connectTo(pools[host], commits);
          primary = host;
          return link;
        } catch (error) {
          if (pools.length === 1) throw error;
          const { message, code } = error as NodeJS.ErrnoException;
          causes.push(`host ${host + 1}: ${message || code}`);
        }
      }
      throw new Error(causes.sort().join("; "));
    },
    close: async () => void (await Promise.all(pools.map((pool) => pool.ending || pool.end()))),
  };
}
