// Earlier versions of the project, for the tests and the benchmarks that run them beside this one.
import { execFileSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Scratch } from "./scratch.ts";

/** Builds a commit of this repository, and gives its dist folder. */
export function buildCommit(scratch: Scratch, commit: string): string {
  const cwd = scratch.folder();
  execFileSync("git", ["archive", "--output", join(cwd, "commit.tar"), commit]);
  execFileSync("tar", ["-xf", "commit.tar"], { cwd });
  symlinkSync(resolve("node_modules"), join(cwd, "node_modules"));
  execFileSync("npm", ["run", "build"], { cwd });
  return join(cwd, "dist");
}
