// Where the programs are, and how to run them without any of them calling home.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

export const CHECKOUT = fileURLToPath(new URL("../../..", import.meta.url));
export const inCheckout = (path) => join(CHECKOUT, path);
export const inRuntimes = (path) => join(CHECKOUT, "test/runtimes/node_modules", path);

export const nodeBinary = (major) => inRuntimes(`node-${major}/bin/node`);
export const DENO = inRuntimes("@deno/linux-x64-glibc/deno");
export const WORKERD = inRuntimes("@cloudflare/workerd-linux-64/bin/workerd");
export const BUN = inRuntimes("@oven/bun-linux-x64/bin/bun");

export function onPath(...names) {
  const found = names
    .flatMap((name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name)))
    .find((path) => existsSync(path));
  if (!found) throw new Error(`These tests need ${names.join(" or ")} on the PATH`);
  return found;
}

/** Without what `npm run` and Vitest add, which would make a child treat the checkout as its project. */
const inherited = Object.entries(process.env).filter(
  ([name]) =>
    !/^(npm_(package|lifecycle)_.*|npm_config_(local_)?prefix|VITEST.*|NODE_ENV|NODE_PATH|FORCE_COLOR)$/.test(name),
);

const QUIET_ENVIRONMENT = {
  ...Object.fromEntries(inherited),
  DENO_DIR: inRuntimes(".cache/deno"),
  DENO_NO_UPDATE_CHECK: "1",
  DO_NOT_TRACK: "1",
  NO_COLOR: "1",
  WRANGLER_HIDE_BANNER: "true",
  WRANGLER_SEND_ERROR_REPORTS: "false",
  WRANGLER_SEND_METRICS: "false",
  npm_config_audit: "false",
  npm_config_fund: "false",
  npm_config_update_notifier: "false",
};

/** A program's output. If it fails, the error holds all that it printed. */
export function run(program, args, { env, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const settings = { ...options, env: { ...QUIET_ENVIRONMENT, ...env }, maxBuffer: 2 ** 26, timeout: 230_000 };
    execFile(program, args, settings, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout),
    );
  });
}

/** Starts a program that keeps running, in a process group of its own so that `stop` ends its children too. */
export function start(program, args, { env, ...options } = {}) {
  const child = spawn(program, args, { ...options, env: { ...QUIET_ENVIRONMENT, ...env }, detached: true });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (data) => (output += data));
  const exited = once(child, "exit");
  return {
    child,
    output: () => output,
    /** Waits for `promise`, unless the program ends first. */
    until: (promise) =>
      Promise.race([promise, exited.then(() => Promise.reject(new Error(`${program} ended early:\n${output}`)))]),
    async stop() {
      if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGTERM");
      await exited;
    },
  };
}
