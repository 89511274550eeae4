// Files that hold secrets: mode 0600 from the start, and never half written.
import {
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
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
