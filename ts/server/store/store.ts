// One SQL store over two dialects. A backend supplies the connections.
import { type CompiledQuery, type DatabaseConnection, type Dialect, type Driver, Kysely } from "kysely";
import { SettingError, storeFailure, Unavailable } from "../support/errors.ts";
import { beingChecked, CommitLog } from "./commit-log.ts";
import { migrate } from "./migrations/migrate.ts";
import type { Database } from "./schema.ts";
import { markAsSqlite } from "./tables/fragments.ts";
import { tryWriting } from "./tables/maintenance.ts";

export const isBusy = (error: unknown): boolean => /^SQLITE_BUSY/.test(String((error as { code?: string }).code));

export const isRead = (text: string): boolean => /^\s*select\b/.test(text);

/** A connection that one user holds until it calls `release`. */
export interface Link {
  query(text: string, parameters: readonly unknown[]): Promise<unknown[]>;
  begin(): Promise<void>;
  /** Resolves only if the transaction is on disk. */
  commit(): Promise<void>;
  /** Rolls back a transaction that is still open. */
  release(): void;
}

export interface Backend extends Omit<Dialect, "createDriver"> {
  readonly dialect: "sqlite" | "postgres";
  /** SQL that names this copy of the database, as far as it can be told from a promoted or restored one. */
  readonly copySql: string;
  /** The link adds its transaction to `commits`, and gives no result from a database that lacks the last of them. */
  connect(commits?: CommitLog): Promise<Link>;
  close(): Promise<void>;
}

interface Connection extends DatabaseConnection {
  link: Link;
}

/** An open database, from `openSqlite` or `openPostgres`. Give it to one server. */
export class Store {
  /** @internal */
  readonly db: Database;
  /** Which kind of database it is. */
  readonly dialect: Backend["dialect"];
  /** @internal */
  statements = 0;
  /** @internal */
  readonly commits = new CommitLog();
  /** @internal */
  readonly copySql: string;
  readonly #backend: Backend;
  readonly #unchecked: Database;
  #hasFailed = false;

  /** @internal */
  constructor(backend: Backend) {
    this.dialect = backend.dialect;
    this.#backend = backend;
    this.copySql = backend.copySql;
    const open = (commits?: CommitLog): Database =>
      this.#noted(new Kysely({ dialect: { ...backend, createDriver: () => this.#driver(backend, commits) } }));
    this.db = open(this.commits);
    this.#unchecked = open();
  }

  /** @internal */
  transaction<Result>(work: (db: Database) => Promise<Result>): Promise<Result> {
    return this.db.transaction().execute((db) => work(this.#noted(db)));
  }

  /**
   * For the heartbeat, which has to look at a database that nothing else may use.
   * @internal
   */
  uncheckedTransaction<Result>(work: (db: Database) => Promise<Result>): Promise<Result> {
    return this.#unchecked.transaction().execute((db) => work(this.#noted(db)));
  }

  /** @internal */
  async migrate(): Promise<void> {
    for (let isDone = false; !isDone; ) isDone = await this.uncheckedTransaction((db) => migrate(db, this.dialect));
  }

  /**
   * Rejects if the database takes no writes. SQLite has one write lock for all nodes, so there it tries only after a
   * statement has failed for another cause than that lock.
   * @internal
   */
  async checkWriting(): Promise<void> {
    if (this.dialect === "postgres" || this.#hasFailed) await this.transaction(tryWriting);
    this.#hasFailed = false;
  }

  /** Closes its connections. A server does this for the store that it was given. */
  close(): Promise<void> {
    return this.#backend.close();
  }

  #noted(db: Database): Database {
    return this.dialect === "sqlite" ? markAsSqlite(db) : db;
  }

  /** Whatever a backend throws becomes `Unavailable`: no failure of the store can pass for a verdict. */
  #driver(backend: Backend, commits: CommitLog | undefined): Driver {
    const fail = (error: unknown): never => {
      this.#hasFailed ||= !isBusy(error);
      throw storeFailure(backend.dialect, error);
    };
    const counted = <Result>(statement: Promise<Result>): Promise<Result> => {
      this.statements++;
      return statement.catch(fail);
    };
    const connectionOf = (link: Link): Connection => ({
      link,
      executeQuery: async <Row>(query: CompiledQuery) => ({
        rows: (await counted(link.query(query.sql, query.parameters))) as Row[],
      }),
      streamQuery: () => fail(new Error("streaming is not used")),
    });
    return {
      init: async () => {},
      acquireConnection: () =>
        commits?.isInDoubt ? Promise.reject(beingChecked()) : backend.connect(commits).then(connectionOf, fail),
      releaseConnection: async ({ link }: Connection) => link.release(),
      beginTransaction: ({ link }: Connection) => counted(link.begin()),
      commitTransaction: ({ link }: Connection) => counted(link.commit()),
      // Kysely releases the link next, which rolls back.
      rollbackTransaction: async () => {},
      destroy: () => backend.close(),
    };
  }
}

const START_HINTS: [RegExp, string][] = [
  [/already exists/, "give the server a database or schema of its own"],
  [/lock timeout/, "a migration needs a table that another session, such as a backup, is using, so try again later"],
  [/must be owner/, "a migration must be run by the role that owns the tables"],
  [
    /self.signed certificate|unable to (get|verify) .*certificate/,
    "this server checks the certificate in every sslmode, so give the authority that signed it as sslrootcert=FILE",
  ],
  [
    /does not match certificate/,
    "use a host that the certificate names or, to trust every certificate of your own authority, sslmode=verify-ca&uselibpqcompat=true",
  ],
  [/does not support SSL/, "turn TLS on there or, on a network that you trust, use sslmode=disable"],
  [/no encryption|SSL off|SSL required|connection is insecure/i, "add sslmode=verify-full, and check pg_hba.conf"],
  [/ENOENT.*open/, "check the files that sslrootcert, sslcert and sslkey name"],
  [/unsupported startup parameter/, "the pooler refuses that, so move PGOPTIONS into the URL, with only -c NAME=VALUE"],
];

/** Turns a failure of the store into one of the start. */
export function failStart(error: unknown): never {
  if (!(error instanceof Unavailable)) throw error;
  const hint = START_HINTS.find(([cause]) => cause.test(error.message))?.[1];
  throw new SettingError(`the database cannot be used: ${error.message}${hint ? `; ${hint}` : ""}`);
}

/** Connects and migrates. */
export async function openStore(backend: Backend): Promise<Store> {
  const store = new Store(backend);
  try {
    await store.migrate();
    return store;
  } catch (error) {
    await backend.close();
    return failStart(error);
  }
}
