// One libsql connection, and the care that libsql 0.5.29 needs.
import { closeSync, openSync, statSync } from "node:fs";
import { resolve } from "node:path";
import Libsql from "libsql";
import LibsqlAsync from "libsql/promise";
import { isBusy } from "../store.ts";
import { SpareTime } from "./spare-time.ts";

const PRAGMAS = [
  "journal_mode = wal",
  // An answer follows its commit, and the commit must survive a power cut.
  "synchronous = full",
  "foreign_keys = on",
  "secure_delete = fast",
  "cache_size = -65536",
  // Spent ids land on random pages; a longer log lets a checkpoint write each of them once.
  "wal_autocheckpoint = 8000",
];
const CACHED_STATEMENTS = 200;
/** Servers that start together on a new file meet each other's locks while they set it up. */
const FIRST_OPEN_TIMEOUT_MS = 2000;

function createPrivately(path: string): void {
  try {
    closeSync(openSync(path, "wx", 0o600));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
  }
}

const inodeOf = (path: string): number | undefined => statSync(path, { throwIfNoEntry: false })?.ino;

function open(path: string, exclusive: boolean, timeout: number): Libsql.Database {
  const db = new Libsql(path, { timeout });
  try {
    for (const pragma of exclusive ? ["locking_mode = exclusive", ...PRAGMAS] : PRAGMAS) db.exec(`pragma ${pragma}`);
    if (exclusive) db.exec("begin exclusive; commit");
    // SQLite waits for a lock by sleeping in the calling thread, which would stop the event loop.
    db.exec("pragma busy_timeout = 0");
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

/** No method waits for a lock. The caller lets one user at a time have the connection. */
export class SqliteConnection {
  readonly #path: string;
  readonly #inode: number | undefined;
  readonly #exclusive: boolean;
  readonly #statements = new Map<string, { statement: Libsql.Statement; reader: boolean }>();
  readonly #spareTime = new SpareTime();
  #db: Libsql.Database;
  #hasFailedOnLock = false;

  /** `exclusive` fails if another process has the database open, and keeps others out. */
  constructor(path: string, exclusive: boolean) {
    // SQLite gives its other files the mode of this one. Opening an existing one would drop this process's locks.
    if (path !== ":memory:") createPrivately(path);
    this.#path = path === ":memory:" ? path : resolve(path);
    this.#inode = inodeOf(path);
    this.#exclusive = exclusive;
    this.#db = open(path, exclusive, FIRST_OPEN_TIMEOUT_MS);
  }

  get inTransaction(): boolean {
    return this.#db.open && this.#db.inTransaction;
  }

  /**
   * libsql does not reset a statement that got SQLITE_BUSY, and later writes on its connection can then be lost. So
   * once that error has been reported, the connection is replaced before anything more is written. This is a second
   * defence, beside taking the lock by `begin` and checking each commit.
   */
  noteFailure(error: unknown): void {
    this.#hasFailedOnLock ||= isBusy(error);
  }

  /** Takes the write lock, or throws SQLITE_BUSY at once. `exec`, unlike a prepared statement, leaves nothing behind. */
  begin(): void {
    // Writes would go to a file that has no name any more, and be gone at the next start.
    if (inodeOf(this.#path) !== this.#inode) throw new Error("the file was replaced or removed; restart the server");
    this.#requireOpen().exec("begin immediate");
    if (!this.#hasFailedOnLock) return;
    // This waits until the lock is free, because a replaced connection keeps its files open until it is collected.
    this.rollback();
    const replacement = open(this.#path, this.#exclusive, 0);
    this.#statements.clear();
    this.#db.close();
    this.#db = replacement;
    this.#hasFailedOnLock = false;
    this.begin();
  }

  /**
   * A commit is all of a batch's writing and syncing, so in a busy node it runs on libsql's own thread while requests go
   * on. Its two interfaces wrap the same handle; the asynchronous one alone would cost every statement a turn of the loop.
   */
  async commit(): Promise<void> {
    const db = this.#requireOpen();
    await this.#spareTime.run(
      () => db.exec("commit"),
      () => LibsqlAsync.prototype.exec.call(db, "commit"),
    );
    if (this.inTransaction) throw new Error("a commit left its transaction open");
  }

  rollback(): void {
    if (this.inTransaction) this.#db.exec("rollback");
  }

  /**
   * A write whose parameters are lists runs once for each, and gives those that changed a row. That costs much less
   * than `returning`, for which SQLite builds a temporary table.
   */
  run(text: string, parameters: readonly unknown[]): unknown[] {
    const db = this.#requireOpen();
    let prepared = this.#statements.get(text);
    if (!prepared) {
      const statement = db.prepare(text);
      prepared = { statement, reader: statement.reader };
      if (this.#statements.size < CACHED_STATEMENTS) this.#statements.set(text, prepared);
    }
    try {
      const { statement, reader } = prepared;
      if (Array.isArray(parameters[0])) return parameters.filter((list) => statement.run(list).changes > 0);
      // The parameters go as an array, because libsql aborts the process on some lone arguments.
      if (reader) return statement.all(parameters);
      statement.run(parameters);
      return [];
    } catch (error) {
      this.#statements.delete(text);
      throw error;
    }
  }

  close(): void {
    if (!this.#db.open) return;
    // libsql closes the file only once every statement has been collected, so nothing may wait for that.
    try {
      this.#db.exec("pragma wal_checkpoint(truncate)");
    } catch {
      // The log stays, and the next start reads it.
    }
    this.#statements.clear();
    this.#db.close();
  }

  #requireOpen(): Libsql.Database {
    if (!this.#db.open) throw new Error("the database is closed");
    return this.#db;
  }
}
