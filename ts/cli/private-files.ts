// Files that hold secrets: mode 0600 from the start, and never half written.
import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  fsyncSync,
  linkSync,
  lstatSync,
  openSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { UsageError } from "./exit.ts";
import { fileFault } from "./input.ts";

function syncFolder(path: string): void {
  if (process.platform === "win32") return;
  const folder = openSync(dirname(path), "r");
  try {
    fsyncSync(folder);
  } finally {
    closeSync(folder);
  }
}

/**
 * Makes sure that the file can be written before `make` runs, since what it gives may be shown only once.
 * Unless `replace`, an existing file is an error.
 */
export async function writePrivately(
  given: string,
  replace: boolean,
  make: () => Promise<string> | string,
): Promise<void> {
  const exists = existsSync(given);
  if (exists && !replace) throw new UsageError(`${given} exists already`);
  const path = exists ? realpathSync(given) : given;
  const temporary = `${path}.${crypto.randomUUID().slice(0, 8)}.tmp`;
  let text: string;
  try {
    writeFileSync(temporary, " ".repeat(4096), { flag: "wx", mode: 0o600 });
  } catch (error) {
    rmSync(temporary, { force: true });
    throw fileFault("write", given, error);
  }
  try {
    text = await make();
  } catch (error) {
    rmSync(temporary);
    throw error;
  }
  try {
    writeFileSync(temporary, text, { flush: true });
    // A link fails if another process has made the file meanwhile.
    (replace ? renameSync : linkSync)(temporary, path);
  } catch (error) {
    throw new UsageError(`${fileFault("write", given, error).message}; its contents may be in ${temporary}`);
  }
  rmSync(temporary, { force: true });
  syncFolder(path);
}

/** Writes nothing. Folders that are missing count as ones that can be made. */
export function requireCreatable(path: string): void {
  try {
    let nearest = path;
    while (!lstatSync(nearest, { throwIfNoEntry: false })) nearest = dirname(nearest);
    if (nearest === path) throw { code: "EEXIST" };
    if (!statSync(nearest).isDirectory()) throw { code: "ENOTDIR" };
    accessSync(nearest, constants.W_OK | constants.X_OK);
  } catch (error) {
    throw fileFault("write", path, error);
  }
}

export const isCopyOf = (original: string, path: string): boolean =>
  existsSync(path) && readFileSync(path).equals(readFileSync(original));

/** It also completes a move that was interrupted. */
export function moveWithoutReplacing(from: string, to: string): void {
  try {
    if (!isCopyOf(from, to)) linkSync(from, to);
  } catch (error) {
    throw new UsageError(`${fileFault("write", to, error).message}; its contents may be in ${from}`);
  }
  syncFolder(to);
  rmSync(from, { force: true });
}
