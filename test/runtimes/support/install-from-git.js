import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { inject } from "vitest";
import { CHECKOUT, inCheckout, onPath, run } from "./tools.js";

/** A PATH with what npm and git need, and no Rust or other compiler. */
function barePath() {
  const folder = join(inject("scratch"), "bare-path");
  mkdirSync(folder);
  for (const name of ["node", "npm", "git", "sh", "basename", "sed", "uname"])
    symlinkSync(onPath(name), join(folder, name));
  return folder;
}

/** Commits the working tree, edits included, to a new repository. */
async function snapshotRepository() {
  const cwd = join(inject("scratch"), "repository");
  const listed = await run("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: CHECKOUT });
  for (const file of listed.split("\0").filter((file) => file && existsSync(inCheckout(file)))) {
    cpSync(inCheckout(file), join(cwd, file));
  }
  const git = (...args) => run("git", ["-c", "user.name=test", "-c", "user.email=test@example.com", ...args], { cwd });
  await git("init", "--quiet");
  await git("add", "--all");
  await git("commit", "--quiet", "--no-gpg-sign", "--message", "Snapshot");
  return cwd;
}

/** Returns an application that has installed the package from a git URL. */
export async function installFromGit() {
  const cwd = join(inject("scratch"), "git-app");
  mkdirSync(cwd);
  for (const file of ["imported.js", "conformance.js", "vectors.js"])
    cpSync(join(inject("app"), file), join(cwd, file));
  writeFileSync(join(cwd, "package.json"), JSON.stringify({ private: true, type: "module" }));
  const url = `git+${pathToFileURL(await snapshotRepository())}`;
  await run("npm", ["install", "--prefer-offline", url], { cwd, env: { PATH: barePath() } });
  return cwd;
}
