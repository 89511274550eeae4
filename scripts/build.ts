// Makes dist/ from the TypeScript and the committed module. It needs no Rust.
import { execFileSync } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, isAbsolute } from "node:path";
import { build } from "rolldown";

interface Manifest {
  exports: Record<string, string | { import: { types: string; default: string } }>;
  bin?: Record<string, string>;
}

const manifest: Manifest = JSON.parse(readFileSync("package.json", "utf8"));

/** The manifest's exports, each with the source that its types are made from. */
const ENTRIES: Record<string, string> = manifest.bin ? { cli: "ts/cli/main.ts" } : {};
for (const target of Object.values(manifest.exports)) {
  if (typeof target === "string") continue;
  const source = target.import.types.replace("./dist/types/", "ts/").replace(/\.d\.ts$/, ".ts");
  ENTRIES[basename(target.import.default, ".js")] = source;
}

rmSync("dist", { recursive: true, force: true });
writeFileSync(
  "ts/wasm/inline.generated.ts",
  `export const CORE_BASE64: string = "${readFileSync("ts/wasm/core.wasm", "base64")}";\n`,
);

// Bundled, because each further module costs a cold start about half a millisecond.
await build({
  input: ENTRIES,
  external: (id, importer) => importer !== undefined && !id.startsWith(".") && !isAbsolute(id),
  platform: "neutral",
  output: { dir: "dist", format: "esm", chunkFileNames: "chunks/[name]-[hash].js" },
});

const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
execFileSync(process.execPath, [tsc, "-p", "tsconfig.build.json"], { stdio: "inherit" });
