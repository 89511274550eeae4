import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { EdgeRuntime } from "edge-runtime";
import { build } from "esbuild";
import { describe, expect, inject, test } from "vitest";
import { expectConformance } from "./support/conformance.js";
import { bundleWorker, serveInWorkerd } from "./support/workerd.js";

const app = inject("app");

describe("workerd, bundled by Wrangler", () => {
  const modulesIn = ({ folder }) => readdirSync(folder).filter((file) => file.endsWith(".wasm"));
  const reportOf = async (bundle) => (await fetch(await serveInWorkerd(bundle))).json();
  const INLINE = { WRANGLER_BUILD_CONDITIONS: "uma-macaroons-inline" };

  test.each(["2023-01-01", "2026-12-01"])("at compatibility date %s", async (date) => {
    const bundle = await bundleWorker("worker.js", date);
    expect(modulesIn(bundle)).toHaveLength(1);
    expectConformance(await reportOf(bundle));
  });

  test("with the inline loader, from 2025-06-01", async () => {
    const bundle = await bundleWorker("worker.js", "2025-06-01", INLINE);
    expect(modulesIn(bundle)).toEqual([]);
    expectConformance(await reportOf(bundle));
  });

  test("with the inline loader before that date, the error says what to change", async () => {
    const bundle = await bundleWorker("worker.js", "2025-05-31", INLINE);
    await expect(reportOf(bundle)).rejects.toThrow(/compatibility date of 2025-06-01/);
  });
});

describe("edge-runtime, forbidden to compile code as on Vercel", () => {
  async function reportOf(conditions) {
    const compiled = {};
    // The platform's part: it compiles what is imported with "?module" and binds it to a global.
    const bindModules = {
      name: "bind-modules",
      setup(bundler) {
        bundler.onResolve({ filter: /\.wasm\?module$/ }, ({ path, resolveDir }) => ({
          path: join(resolveDir, path.replace("?module", "")),
          namespace: "compiled",
        }));
        bundler.onLoad({ filter: /./, namespace: "compiled" }, ({ path }) => {
          compiled.boundModule = new WebAssembly.Module(readFileSync(path));
          return { contents: "export default boundModule" };
        });
      },
    };
    const { outputFiles } = await build({
      entryPoints: [join(app, "edge-function.js")],
      bundle: true,
      write: false,
      conditions,
      plugins: [bindModules],
    });
    const runtime = new EdgeRuntime({
      initialCode: outputFiles[0].text,
      codeGeneration: { strings: false, wasm: false },
      extend: (context) => Object.assign(context, compiled),
    });
    return JSON.parse(await (await runtime.dispatchFetch("https://edge.example")).text());
  }

  test('under the "edge-light" condition', async () => {
    expectConformance(await reportOf(["edge-light", "worker", "browser"]));
  });

  test("and not without it, so the ban is real", async () => {
    expect((await reportOf(["worker", "browser"])).failure).toMatch(/WebAssembly did not compile/);
  });
});
