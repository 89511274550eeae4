// What stands in for an official Node image where none can be pulled: this machine's own Node, npm and shell.
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";

const TOOLS = ["sh", "env", "chmod", "chown", "ln", "mkdir", "mv", "rm"];
/** Native addons may link to these parts of the C library even where Node does not. */
const FOR_ADDONS = ["libdl.so.2", "libpthread.so.0", "librt.so.1", "libutil.so.1"];

const output = (program, ...args) => execFileSync(program, args, { encoding: "utf8" }).trim();
const pathOf = (name) => output("sh", "-c", 'command -v "$0"', name);

/** It has no folder that all may write to, so for the image's user it is as good as read-only. */
export function fillBase(root) {
  const copy = (from, to) => cpSync(realpathSync(from), join(root, to), { recursive: true });
  for (const folder of ["etc", "root", "tmp", "usr/bin", "usr/local/bin"])
    mkdirSync(join(root, folder), { recursive: true, mode: 0o755 });
  symlinkSync("usr/bin", join(root, "bin"));
  writeFileSync(join(root, "etc/passwd"), "root:x:0:0::/root:/bin/sh\n");

  const programs = [process.execPath, ...TOOLS.map(pathOf)];
  for (const program of programs) {
    // It keeps its place, from which it may find its libraries.
    copy(program, program);
    if (!existsSync(join(root, "usr/bin", basename(program))))
      symlinkSync(program, join(root, "usr/bin", basename(program)));
  }
  const libraries = new Set(programs.flatMap((program) => output("ldd", program).match(/\/\S+(?= \(0x)/g)));
  const libc = [...libraries].find((path) => basename(path) === "libc.so.6");
  for (const path of [...libraries, ...FOR_ADDONS.map((name) => join(dirname(libc), name))]) copy(path, path);

  copy(join(realpathSync(pathOf("npm")), "../.."), "usr/lib/node_modules/npm");
  symlinkSync("../lib/node_modules/npm/bin/npm-cli.js", join(root, "usr/bin/npm"));
}

/** An .npmrc with this machine's registry and the certificates that it trusts for that. */
export function registrySettings() {
  const [registry, cafile] = ["registry", "cafile"].map((name) => output("npm", "config", "get", name));
  const trusted = [cafile, process.env.NODE_EXTRA_CA_CERTS].find((path) => path && existsSync(path));
  return `registry=${registry}\n${trusted ? `ca=${JSON.stringify(readFileSync(trusted, "utf8"))}\n` : ""}`;
}
