import { closeSync, openSync } from "node:fs";
import { SqliteAdapter, SqliteIntrospector, SqliteQueryCompiler } from "kysely";
import Libsql from "libsql";
import LibsqlAsync from "libsql/promise";
import { Mutex } from "../../web/mutex.ts";
import { SettingError } from "../errors.ts";
import type { Backend } from "./store.ts";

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

/** SQLite can roll DDL back, so a crash during a migration leaves no half of it. */
class Adapter extends SqliteAdapter {
  override get supportsTransactionalDdl(): boolean {
    return true;
  }
}

function connect(path: string, exclusive: boolean): Libsql.Database {
  let db: Libsql.Database | undefined;
  try {
    // SQLite gives its other files the mode of this one. Opening an existing one would drop this process's locks.
    if (path !== ":memory:") createPrivately(path);
    db = new Libsql(path, { timeout: 2000 });
    for (const pragma of exclusive ? ["locking_mode = exclusive", ...PRAGMAS] : PRAGMAS) db.exec(`pragma ${pragma}`);
    if (exclusive) db.exec("begin exclusive; commit");
    return db;
  } catch (error) {
    db?.close();
    const { message } = error as Error;
    const hint = message.includes("locked") ? "; stop the server that is using it" : "";
    throw new SettingError(`${path} cannot be opened as a SQLite database: ${message}${hint}`);
  }
}

function createPrivately(path: string): void {
  try {
    closeSync(openSync(path, "wx", 0o600));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
  }
}

/**
 * A commit is all of a batch's writing and syncing, so it runs on libsql's own thread while requests go on. Its two
 * interfaces wrap the same handle; the asynchronous one alone would cost every statement a turn of the event loop.
 */
async function commitInBackground(db: Libsql.Database): Promise<[]> {
  await LibsqlAsync.prototype.exec.call(db, "commit");
  return [];
}

/** `exclusive` fails if another process has the database open, and keeps others out. */
export function sqliteBackend(path: string, exclusive = false): Backend {
  const db = connect(path, exclusive);
  const mutex = new Mutex();
  const statements = new Map<string, { statement: Libsql.Statement; reader: boolean }>();

  function query(text: string, parameters: readonly unknown[]): unknown[] | Promise<unknown[]> {
    if (!db.open) throw new Error("the database is closed");
    if (text === "commit") return commitInBackground(db);
    let prepared = statements.get(text);
    if (!prepared) {
      const statement = db.prepare(text);
      prepared = { statement, reader: statement.reader };
      if (statements.size < CACHED_STATEMENTS) statements.set(text, prepared);
    }
    try {
      // As an array: libsql aborts the process on some lone arguments.
      if (prepared.reader) return prepared.statement.all([...parameters]);
      prepared.statement.run([...parameters]);
      return [];
    } catch (error) {
      statements.delete(text);
      throw error;
    }
  }

  return {
    dialect: "sqlite",
    createAdapter: () => new Adapter(),
    createIntrospector: (kysely) => new SqliteIntrospector(kysely),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    async connect() {
      const unlock = await mutex.lock();
      const release = (): void => {
        try {
          if (db.open && db.inTransaction) db.exec("rollback");
        } finally {
          unlock();
        }
      };
      return { query, release };
    },
    close: () =>
      mutex.run(async () => {
        if (!db.open) return;
        // libsql closes the file only once every statement has been collected, so nothing may wait for that.
        try {
          db.exec("pragma wal_checkpoint(truncate)");
        } catch {
          // The log stays, and the next start reads it.
        }
        statements.clear();
        db.close();
      }),
  };
}
