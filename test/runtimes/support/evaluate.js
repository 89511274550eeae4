// Runs a module in another runtime, for the benchmarks.
import { execFileSync } from "node:child_process";
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { build } from "rolldown";
import { Cleanup } from "../../support/deployment.js";
import { VISITORS } from "./browsers.js";
import { BUN, inCheckout, onPath, run, WORKERD } from "./tools.js";
import { serveInWorkerd } from "./workerd.js";

export { BUN };

export function installRuntimes() {
  execFileSync("bash", [inCheckout("test/runtimes/install.sh")], { stdio: "inherit" });
}

/** A page that is isolated like this gets a finer clock. */
const ISOLATED = { "Cross-Origin-Opener-Policy": "same-origin", "Cross-Origin-Embedder-Policy": "require-corp" };

async function inBrowser(browser, folder, cleanup) {
  let settle;
  const result = new Promise((resolve) => (settle = resolve));
  const origin = await cleanup.listen(async (request, response) => {
    if (request.method === "POST") settle(await json(request));
    const isScript = /^\/[\w-]+\.js$/.test(request.url);
    response.writeHead(200, { ...ISOLATED, "Content-Type": isScript ? "text/javascript" : "text/html" });
    response.end(isScript ? readFileSync(join(folder, request.url)) : '<script type="module" src="main.js"></script>');
  });
  return VISITORS[browser](origin, result, folder);
}

const page = (browser, ...programs) => ({
  program: () => onPath(...programs),
  main: 'answer().then((body) => fetch("/", { method: "POST", body }));',
  start: (folder, cleanup) => inBrowser(browser, folder, cleanup),
});

const RUNTIMES = {
  Chromium: page("Chromium", "chromium", "chromium-browser", "google-chrome"),
  Firefox: page("Firefox", "firefox-esr", "firefox"),
  workerd: {
    program: () => WORKERD,
    main: "export default { fetch: async () => new Response(await answer()) };",
    async start(folder, cleanup) {
      copyFileSync(inCheckout("dist/wasm/core.wasm"), join(folder, "core.wasm"));
      const origin = await serveInWorkerd({ folder, date: "2026-12-01" }, { atEnd: (stop) => cleanup.add(stop) });
      return (await fetch(origin)).json();
    },
  },
  Bun: {
    program: () => BUN,
    main: "console.log(await answer());",
    start: async (folder) => JSON.parse(await run(BUN, ["--no-install", "main.js"], { cwd: folder })),
  },
};

export async function evaluate(runtime, file, argument) {
  const { program, main, start } = RUNTIMES[runtime];
  const cleanup = new Cleanup();
  const folder = mkdtempSync(join(tmpdir(), "uma-macaroons-bench-"));
  try {
    // A Worker has randomness and a clock only in a handler, so the import is late, and is kept in the one file there.
    const call = `import(${JSON.stringify(file)}).then((it) => it.default(${JSON.stringify(argument)}))`;
    const answer = `${call}.then((value) => ({ value }), (error) => ({ failure: String(error) })).then(JSON.stringify)`;
    writeFileSync(join(folder, "entry.mjs"), `const answer = () => ${answer};\n${main}`);
    await build({
      input: join(folder, "entry.mjs"),
      external: [/^node:/, /core\.wasm$/],
      makeAbsoluteExternalsRelative: false,
      platform: "neutral",
      resolve: { conditionNames: [runtime, "import"] },
      output: {
        dir: folder,
        entryFileNames: "main.js",
        chunkFileNames: "part-[hash].js",
        codeSplitting: runtime !== "workerd",
      },
    });
    const { value, failure } = await start(folder, cleanup);
    if (failure) throw new Error(`${runtime}: ${failure}`);
    return { version: /\d[\d.-]*\d/.exec(await run(program(), ["--version"]))[0], value };
  } finally {
    await cleanup.run();
    rmSync(folder, { recursive: true, force: true });
  }
}
