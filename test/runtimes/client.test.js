// The client on each runtime, against the real server and a guarded service.
import { join } from "node:path";
import { afterEach, beforeAll, describe, expect, inject, test } from "vitest";
import { freePort } from "../support/cli.js";
import { Cleanup, startServer } from "../support/deployment.js";
import { VISITORS } from "./support/browsers.js";
import { collector, serveFolder, viteBuild } from "./support/pages.js";
import { expectClientRound, startPhotos } from "./support/photos.js";
import { BUN, DENO, nodeBinary, run } from "./support/tools.js";
import { bundleWorker, serveInWorkerd } from "./support/workerd.js";

const app = inject("app");
const cleanup = new Cleanup();
afterEach(cleanup.run);

async function deploy(corsOrigins = []) {
  const server = await startServer(cleanup, { openRegistration: true, corsOrigins });
  return { issuer: server.issuer, service: await startPhotos(cleanup, server, corsOrigins) };
}

describe("from a page on another origin, under a strict CSP", () => {
  let site;
  beforeAll(async () => {
    site = await viteBuild(join(app, "client-page"));
  });

  async function visit(browser, { clockError = 0, listed = true } = {}) {
    const port = await freePort();
    const page = `http://127.0.0.1:${port}`;
    const { origin: report, result } = await collector(cleanup);
    const origins = await deploy(listed ? [page] : []);
    const policy =
      "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; connect-src http://127.0.0.1:*; require-trusted-types-for 'script'";
    cleanup.add((await serveFolder(site, { "Content-Security-Policy": policy }, port)).close);
    return [
      await VISITORS[browser](`${page}/?${new URLSearchParams({ ...origins, report, clockError })}`, result),
      origins,
    ];
  }

  test.each(Object.keys(VISITORS))("in %s", async (browser) => {
    expectClientRound(...(await visit(browser)));
  });

  test.each([-600_000, 600_000])("with a clock that is off by %i ms", async (clockError) => {
    expectClientRound(...(await visit("Chromium", { clockError })));
  });

  test("a page whose origin the server does not list gets no further", async () => {
    const [{ failure }] = await visit("Chromium", { listed: false });
    expect(failure).toMatch(/^unreachable/);
  });
});

test.each([
  ["Deno", DENO, ["run", "--cached-only", "--no-prompt", "--allow-net=127.0.0.1"]],
  ["Node 20", nodeBinary(20), []],
  ["Node 24", nodeBinary(24), []],
  ["Bun", BUN, ["--no-install"]],
])("in %s", async (_, program, flags) => {
  const origins = await deploy();
  const output = await run(program, [...flags, "client-program.js", JSON.stringify(origins)], { cwd: app });
  expectClientRound(JSON.parse(output), origins);
});

test("in workerd", async () => {
  const origins = await deploy();
  const worker = await serveInWorkerd(await bundleWorker("client-worker.js"));
  const response = await fetch(worker, { method: "POST", body: JSON.stringify(origins) });
  expectClientRound(await response.json(), origins);
});
