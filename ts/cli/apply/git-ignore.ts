// The file of registrations is meant for version control, and the keys usually lie beside it.
import { appendFileSync, existsSync, lstatSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { UsageError } from "../exit.ts";
import { fileFault } from "../input.ts";

/** Staged files hold keys too, as do the temporary ones of `writePrivately`, which a failed rotation can leave. */
const WORKING_FILES = ["/.staged.*", "/*.????????.tmp"];

const ignoreFileFor = (file: string): string => join(dirname(file), ".gitignore");

/** Git follows no link to a `.gitignore`. */
export function requireHideable(file: string): void {
  const path = ignoreFileFor(file);
  if (lstatSync(path, { throwIfNoEntry: false })?.isFile() === false)
    throw new UsageError(`${path} is no plain file, so it cannot hide ${basename(file)} from git`);
}

/** It makes the folder if that is missing. */
export function hideFromGit(file: string): void {
  const path = ignoreFileFor(file);
  // A question mark stands for each character that git would not take literally.
  const patterns = [...WORKING_FILES, `/${basename(file).replace(/[\\*[ \r\n]/g, "?")}`];
  try {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    const hasFiles = readdirSync(dirname(file), { withFileTypes: true }).some((it) => !it.isDirectory());
    // In a folder for keys alone it hides itself, or `git clean` would take it away and leave the keys in sight.
    if (!hasFiles) appendFileSync(path, "/.gitignore\n");
    const lines = existsSync(path) ? readFileSync(path, "utf8").split(/\r?\n/) : [];
    // A line that begins with "!" can undo any line before it.
    const certain = lines.slice(lines.findLastIndex((line) => line.startsWith("!")) + 1);
    const missing = patterns.filter((pattern) => !certain.includes(pattern));
    if (missing.length > 0) appendFileSync(path, `${lines.at(-1) ? "\n" : ""}${missing.join("\n")}\n`);
  } catch (error) {
    throw fileFault("write", path, error);
  }
}
