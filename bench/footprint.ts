// What the core entry point costs before it has done any work.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "rolldown";
import { ISSUER, KEYS, standardToken } from "./job.ts";
import { median } from "./measure.ts";

const ENTRY = import.meta.resolve("uma-macaroons");

const FIRST_RESULT = `
  import { readFileSync } from "node:fs";
  const { entry, options, item } = JSON.parse(readFileSync(0, "utf8"));
  const start = performance.now();
  const { Verifier } = await import(entry);
  const imported = performance.now();
  const { blocks } = new Verifier(options).verify(item.token, item);
  const end = performance.now();
  console.log(JSON.stringify({ blocks: blocks.length, importing: imported - start, working: end - imported }));`;

/** Median milliseconds in a new process: the import, then loading four keys and verifying the standard token. */
export function coldStart(runs: number): { importing: number; working: number; total: number } {
  const samples = Array.from({ length: runs }, () => {
    const input = JSON.stringify({
      entry: ENTRY,
      options: { issuer: ISSUER, possessors: KEYS },
      item: standardToken(),
    });
    const output = execFileSync(process.execPath, ["--input-type=module", "-e", FIRST_RESULT], { input });
    const sample: { blocks: number; importing: number; working: number } = JSON.parse(output.toString());
    if (sample.blocks !== 4) throw new Error("the first result was wrong");
    return sample;
  });
  return {
    importing: median(samples.map((it) => it.importing)),
    working: median(samples.map((it) => it.working)),
    total: median(samples.map((it) => it.importing + it.working)),
  };
}

async function gzippedBundle(minify: boolean): Promise<number> {
  const { output } = await build({ input: fileURLToPath(ENTRY), write: false, output: { minify } });
  return output.reduce((sum, file) => sum + gzipSync(file.type === "chunk" ? file.code : file.source).length, 0);
}

/** Bytes. A bundle is everything that the entry point exports, with the module inline. */
export async function sizes() {
  const module = readFileSync(new URL("../ts/wasm/core.wasm", import.meta.url));
  return { module: module.length, bundle: await gzippedBundle(false), minified: await gzippedBundle(true) };
}
