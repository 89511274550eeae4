import { once } from "node:events";
import { mkdtempSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { inject, onTestFinished } from "vitest";
import { inRuntimes, nodeBinary, run, start, WORKERD } from "./tools.js";

/** Bundles a Worker as `wrangler deploy` does, without deploying it. Returns the bundle's folder. */
export async function bundleProject(cwd, args = [], env = {}) {
  const folder = mkdtempSync(join(inject("scratch"), "worker-"));
  const wrangler = [inRuntimes("wrangler/bin/wrangler.js"), "deploy", "--dry-run", "--outdir", folder];
  const XDG_CONFIG_HOME = join(inject("scratch"), "wrangler-home");
  await run(nodeBinary(24), [...wrangler, ...args], { cwd, env: { XDG_CONFIG_HOME, ...env } });
  return folder;
}

/** The same for one file of the test application. */
export async function bundleWorker(file, date = "2026-12-01", env = {}) {
  return {
    folder: await bundleProject(inject("app"), [file, "--name", "test", "--compatibility-date", date], env),
    date,
  };
}

/** Runs a bundle in workerd itself, which is stricter than miniflare, and returns its origin. `atEnd` stops it. */
export async function serveInWorkerd({ folder, date }, { bindings = {}, port = 0, atEnd = onTestFinished } = {}) {
  const files = readdirSync(folder);
  const modules = [
    ...files.filter((file) => file.endsWith(".js")).map((file) => `(name = "${file}", esModule = embed "${file}")`),
    ...files.filter((file) => file.endsWith(".wasm")).map((file) => `(name = "${file}", wasm = embed "${file}")`),
  ];
  const variables = Object.keys(bindings).map((name) => `(name = "${name}", fromEnvironment = "${name}")`);
  writeFileSync(
    join(folder, "config.capnp"),
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (modules = [${modules}], bindings = [${variables}], compatibilityDate = "${date}")),
        (name = "internet", network = (allow = ["local"])),
      ],
      sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")],
    );`,
  );
  const workerd = start(WORKERD, ["serve", "config.capnp", "--control-fd=3"], {
    cwd: folder,
    env: bindings,
    stdio: ["ignore", "pipe", "pipe", "pipe"],
  });
  atEnd(workerd.stop);
  const [listening] = await workerd.until(once(workerd.child.stdio[3], "data"));
  return `http://127.0.0.1:${JSON.parse(listening).port}`;
}
