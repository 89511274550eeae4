// Shares one SQLite connection among requests, and waits for another process's write lock without blocking them.
import { setTimeout as sleep } from "node:timers/promises";
import { SqliteAdapter, SqliteIntrospector, SqliteQueryCompiler } from "kysely";
import { SettingError } from "../../support/errors.ts";
import { Mutex } from "../../support/mutex.ts";
import type { CommitLog, Entry, Statement } from "../commit-log.ts";
import { type Backend, isBusy, isRead, type Link } from "../store.ts";
import { SqliteConnection } from "./sqlite-connection.ts";

const LOCK_TIMEOUT_MS = 2000;
const LOCK_RETRY_MS = 2;
/** SQLite cannot tell one copy of a database from another. */
const COPY_SQL = "''";
/** Without the last row the number is null, and nothing is added. `insert … select` would build a temporary table. */
const ADD_ENTRY = `insert or ignore into uma_commits (node, number)
  values ($1, (select $2 from uma_commits where node = $1 and number = $3))`;

interface Shared {
  connection: SqliteConnection;
  /** Held by the link that is using the connection. */
  users: Mutex;
  /** Held by the link that is waiting for the write lock, so that only one keeps trying. */
  writers: Mutex;
}

class SqliteLink implements Link {
  readonly #shared: Shared;
  readonly #commits: CommitLog | undefined;
  #unlock: () => void;
  #hasBegun = false;
  #entry: Entry | undefined;

  constructor(shared: Shared, unlock: () => void, commits: CommitLog | undefined) {
    this.#shared = shared;
    this.#commits = commits;
    this.#unlock = unlock;
  }

  async query(text: string, parameters: readonly unknown[]): Promise<unknown[]> {
    const { connection } = this.#shared;
    try {
      if (this.#hasBegun) {
        // After some errors SQLite rolls back by itself, and what followed would be committed piece by piece.
        if (!connection.inTransaction) throw new Error("the transaction was rolled back");
      } else if (isRead(text)) this.#require(this.#commits?.check(COPY_SQL));
      else return await this.#writeAlone(text, parameters);
      return connection.run(text, parameters);
    } catch (error) {
      connection.noteFailure(error);
      throw error;
    }
  }

  async begin(): Promise<void> {
    const { connection, users, writers } = this.#shared;
    const deadline = performance.now() + LOCK_TIMEOUT_MS;
    let leaveQueue: (() => void) | undefined;
    try {
      while (!this.#tryBegin(deadline)) {
        // Reads need no lock, so they have the connection meanwhile.
        this.#unlock();
        if (leaveQueue) await sleep(LOCK_RETRY_MS);
        else leaveQueue = await writers.lock();
        this.#unlock = await users.lock();
      }
      this.#entry = this.#commits?.newEntry();
      this.#require(this.#entry && [ADD_ENTRY, [this.#entry.values]]);
    } catch (error) {
      connection.noteFailure(error);
      throw error;
    } finally {
      leaveQueue?.();
    }
  }

  async commit(): Promise<void> {
    await this.#shared.connection.commit();
    this.#hasBegun = false;
    this.#entry?.end(true);
  }

  release(): void {
    this.#entry?.end(false);
    try {
      this.#shared.connection.rollback();
    } finally {
      this.#unlock();
    }
  }

  #require(statement: Statement | undefined): void {
    if (statement) this.#commits?.requireRow(this.#shared.connection.run(...statement));
  }

  #tryBegin(deadline: number): boolean {
    try {
      this.#shared.connection.begin();
      this.#hasBegun = true;
    } catch (error) {
      if (!isBusy(error) || performance.now() >= deadline) throw error;
    }
    return this.#hasBegun;
  }

  /** Without a commit of its own, libsql can report a write as done that has not been committed. */
  async #writeAlone(text: string, parameters: readonly unknown[]): Promise<unknown[]> {
    await this.begin();
    const rows = this.#shared.connection.run(text, parameters);
    await this.commit();
    return rows;
  }
}

function connect(path: string, exclusive: boolean): SqliteConnection {
  try {
    return new SqliteConnection(path, exclusive);
  } catch (error) {
    const { message } = error as Error;
    const hint = message.includes("locked") ? "; stop the server that is using it" : "";
    throw new SettingError(`${path} cannot be opened as a SQLite database: ${message}${hint}`);
  }
}

/** `exclusive` fails if another process has the database open, and keeps others out. */
export function sqliteBackend(path: string, exclusive = false): Backend {
  const shared = { connection: connect(path, exclusive), users: new Mutex(), writers: new Mutex() };
  return {
    dialect: "sqlite",
    copySql: COPY_SQL,
    createAdapter: () => new SqliteAdapter(),
    createIntrospector: (kysely) => new SqliteIntrospector(kysely),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    connect: async (commits) => new SqliteLink(shared, await shared.users.lock(), commits),
    close: () => shared.users.run(async () => shared.connection.close()),
  };
}
