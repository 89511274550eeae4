import { SettingError } from "../../support/errors.ts";
import { openStore, type Store } from "../store.ts";
import { sqliteBackend } from "./sqlite-backend.ts";

/**
 * Opens or creates a SQLite database, and migrates it. The path ":memory:" gives one that keeps nothing.
 * @throws {SettingError} If the file cannot be opened as a database, or was written by a newer version.
 */
export async function openSqlite(path: string): Promise<Store> {
  // libsql would take a URL for a remote database, and "" for a temporary one.
  if (typeof path !== "string" || path === "" || /^[a-z]{2,}:/i.test(path)) {
    throw new SettingError('path must be the path of a file, or ":memory:"');
  }
  return openStore(sqliteBackend(path));
}
