import { afterEach, beforeAll, describe, expect, inject, test } from "vitest";
import { Cleanup } from "../support/deployment.js";
import { VISITORS } from "./support/browsers.js";
import { expectConformance } from "./support/conformance.js";
import { collector, serveFolder, viteBuild, viteDevServer } from "./support/pages.js";

const app = inject("app");
const policy = (scripts) => ({
  "Content-Security-Policy": `default-src 'none'; script-src ${scripts}; connect-src http://127.0.0.1:*`,
});

const cleanup = new Cleanup();
afterEach(cleanup.run);

let site;
beforeAll(async () => {
  site = await viteBuild(app);
});

describe.each([
  ["Chromium", /Chrome\//],
  ["Firefox", /Firefox\//],
])("%s", (browser, userAgent) => {
  async function reportFrom(server) {
    cleanup.add(server.close);
    const { origin, result } = await collector(cleanup);
    return VISITORS[browser](`${server.origin}/?report=${origin}`, result);
  }

  test("through a Vite build with no configuration, under a strict CSP", async () => {
    const report = await reportFrom(await serveFolder(site, policy("'self' 'wasm-unsafe-eval'")));
    expectConformance(report);
    expect(report.userAgent).toMatch(userAgent);
  });

  test("through the Vite dev server", async () => {
    expectConformance(await reportFrom(await viteDevServer(app)));
  });

  test("under a CSP that forbids WebAssembly, the error names what to allow", async () => {
    const { failure } = await reportFrom(await serveFolder(site, policy("'self'")));
    expect(failure).toContain("'wasm-unsafe-eval'");
  });
});
