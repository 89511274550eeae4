// Makes dist/ from the TypeScript and the committed module. It needs no Rust.
import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  chmodSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { createRequire } from "node:module";
import { dirname, isAbsolute, join } from "node:path";
import { build, type Plugin } from "rolldown";

interface Manifest {
  exports: Record<string, string | { import: { types: string; default: string } }>;
  imports: { "#wasm": Record<string, string> };
  dependencies: Record<string, string>;
}

const manifest: Manifest = JSON.parse(readFileSync("package.json", "utf8"));
const require = createRequire(import.meta.url);

const entryName = (built: string): string => built.replace(/^(\.\/)?dist\/|\.js$/g, "");
const isPackage = (id: string, importer: string | undefined): boolean =>
  importer !== undefined && !id.startsWith(".") && !isAbsolute(id);
const packageName = (id: string): string => id.split("/", id.startsWith("@") ? 2 : 1).join("/");

function write(path: string, text: string): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

/** The manifest's exports, each with the source that its types are made from. */
const LIBRARY: Record<string, string> = {};
for (const target of Object.values(manifest.exports)) {
  if (typeof target === "string") continue;
  const source = target.import.types.replace("./dist/types/", "ts/").replace(/\.d\.ts$/, ".ts");
  LIBRARY[entryName(target.import.default)] = source;
}

const OUTPUT = {
  chunkFileNames: "chunks/[name]-[hash].js",
  // Each further file costs a cold start about half a millisecond, so the core stays in one piece, whoever shares it.
  codeSplitting: { groups: [{ name: "token", test: /[\\/]ts[\\/](token|wasm)[\\/][^\\/]+$/ }] },
  // The declarations carry them.
  comments: { jsdoc: false },
};

async function buildModules(): Promise<void> {
  const loaderByCondition: Plugin = {
    name: "loader-by-condition",
    resolveId: (id) => (id.endsWith("/load-inline.ts") ? { id: "#wasm", external: true } : null),
  };
  await build({
    input: { ...LIBRARY, cli: "ts/cli/main.ts" },
    external: isPackage,
    plugins: [loaderByCondition],
    platform: "neutral",
    output: { dir: "dist", format: "esm", ...OUTPUT },
  });
  chmodSync("dist/cli.js", 0o755);
}

async function buildLoaders(): Promise<void> {
  const names = Object.values(manifest.imports["#wasm"]).map(entryName);
  await build({
    input: Object.fromEntries(names.map((name) => [name, `ts/${name}.ts`])),
    external: /core\.wasm/,
    makeAbsoluteExternalsRelative: false,
    platform: "neutral",
    output: { dir: "dist", format: "esm" },
  });
  copyFileSync("ts/wasm/core.wasm", "dist/wasm/core.wasm");
}

function packageTypeAt(folder: string): string | undefined {
  const path = join(folder, "package.json");
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")).type : packageTypeAt(dirname(folder));
}

/** Jest cannot `require` such a dependency, even where Node can, so the CommonJS build carries a copy. */
function isModuleOnly(id: string): boolean {
  if (!(packageName(id) in manifest.dependencies)) return false;
  const file = require.resolve(id);
  return file.endsWith(".mjs") || (file.endsWith(".js") && packageTypeAt(dirname(file)) === "module");
}

async function buildCommonJs(): Promise<void> {
  const copied = new Set<string>();
  await build({
    input: LIBRARY,
    external(id, importer) {
      if (!isPackage(id, importer)) return false;
      if (!isModuleOnly(id)) return true;
      copied.add(packageName(id));
      return false;
    },
    platform: "node",
    output: { dir: "dist/cjs", format: "cjs", strict: true, dynamicImportInCjs: false, ...OUTPUT },
  });
  write("dist/cjs/package.json", `${JSON.stringify({ type: "commonjs", sideEffects: false })}\n`);
  for (const name of copied) {
    const licence = readdirSync(`node_modules/${name}`).find((file) => /^licen[cs]e/i.test(file));
    if (!licence) throw new Error(`${name} is copied into dist/cjs, but has no licence file to go with it`);
    write(`dist/cjs/licenses/${name}.txt`, readFileSync(`node_modules/${name}/${licence}`, "utf8"));
  }
}

/** The same declarations serve twice: the nearest package.json tells TypeScript which kind of module they are. */
async function buildTypes(): Promise<void> {
  const tsc = spawn(process.execPath, [require.resolve("typescript/bin/tsc"), "-p", "tsconfig.build.json"], {
    stdio: "inherit",
  });
  const [status] = await once(tsc, "exit");
  if (status !== 0) throw new Error("tsc could not write the declarations");
  for (const file of readdirSync("dist/types", { recursive: true, encoding: "utf8" })) {
    if (!file.endsWith(".d.ts")) continue;
    const text = readFileSync(join("dist/types", file), "utf8").replace(/((?:from |import\()"\.[^"]*)\.ts"/g, '$1.js"');
    for (const folder of ["dist/types", "dist/cjs/types"]) write(join(folder, file), text);
  }
}

rmSync("dist", { recursive: true, force: true });
write(
  "ts/wasm/inline.generated.ts",
  `export const CORE_BASE64: string = "${readFileSync("ts/wasm/core.wasm", "base64")}";\n`,
);
await Promise.all([buildTypes(), buildModules(), buildLoaders(), buildCommonJs()]);
