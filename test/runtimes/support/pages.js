// Serves pages on loopback, and collects what they report.
import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import * as vite from "vite";
import { inject } from "vitest";
import { inCheckout, run } from "./tools.js";

const ANY_PORT = { host: "127.0.0.1", port: 0 };
const originOf = (server) => `http://127.0.0.1:${server.address().port}`;

/** `result` is the first JSON that a page posts to `origin`. */
export async function collector(cleanup) {
  let settle;
  const result = new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error("the page reported nothing for 90 s")), 90_000);
    cleanup.add(() => clearTimeout(timer));
    settle = resolve;
  });
  const origin = await cleanup.listen(async (request, response) => {
    if (request.method === "POST") settle(await json(request));
    response.end();
  });
  return { origin, result };
}

export async function viteBuild(root) {
  const outDir = mkdtempSync(join(inject("scratch"), "site-"));
  await run(process.execPath, [inCheckout("node_modules/vite/bin/vite.js"), "build", "--outDir", outDir], {
    cwd: root,
  });
  return outDir;
}

export async function serveFolder(outDir, headers, port = 0) {
  const server = await vite.preview({
    configFile: false,
    logLevel: "warn",
    build: { outDir },
    preview: { ...ANY_PORT, port, strictPort: true, headers },
  });
  return { origin: originOf(server.httpServer), close: () => server.close() };
}

export async function viteDevServer(root) {
  const cacheDir = mkdtempSync(join(inject("scratch"), "vite-"));
  const server = await (await vite.createServer({ root, cacheDir, logLevel: "warn", server: ANY_PORT })).listen();
  return { origin: originOf(server.httpServer), close: () => server.close() };
}
