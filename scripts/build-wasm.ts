// Rebuilds ts/wasm/core.wasm. With --check it writes nothing, and fails if the committed module is stale.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";

const MODULE = "ts/wasm/core.wasm";
const RECORD = "ts/wasm/core.build.json";

interface BuildRecord {
  sources: string;
  module: string;
  tools: Record<string, string>;
}

const sha256 = (data: string | Uint8Array): string => createHash("sha256").update(data).digest("hex");
const output = (command: string, ...args: string[]): string => execFileSync(command, args, { encoding: "utf8" }).trim();

function hashSources(): string {
  const rust = readdirSync("crate/src", { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".rs"));
  const files = [
    ...rust.map((name) => `crate/src/${name}`).sort(),
    "crate/Cargo.toml",
    "crate/Cargo.lock",
    "scripts/build-wasm.ts",
  ];
  return sha256(files.map((file) => `${sha256(readFileSync(file))} ${file}\n`).join(""));
}

function build(): Buffer {
  execFileSync("cargo", ["fetch", "--locked"], { cwd: "crate", stdio: "inherit" });
  // Source paths reach the module through the dependencies' bounds checks, and must not vary with the builder.
  const registries = join(process.env.CARGO_HOME ?? join(homedir(), ".cargo"), "registry/src");
  const flags = [
    "-Ctarget-feature=+simd128",
    // The stack comes first in memory, so an overflow traps and nothing can spill beyond it.
    "-Clink-arg=--stack-first",
    "-Clink-arg=-zstack-size=16384",
    ...readdirSync(registries).map((name) => `--remap-path-prefix=${join(registries, name)}=/cargo`),
    `--remap-path-prefix=${resolve("crate")}=/crate`,
  ];
  const pack = "build --target web --mode no-install --no-pack --out-name core -- --locked --features standalone";
  execFileSync("wasm-pack", pack.split(" "), {
    cwd: "crate",
    stdio: "inherit",
    env: { ...process.env, CARGO_ENCODED_RUSTFLAGS: flags.join("\x1f") },
  });
  const optimize = [
    // These serve wasm-bindgen's JavaScript glue, which an all-numbers boundary does not need.
    "--remove-exports=__*",
    // Engines compile a function at its first call, so inlining large ones would slow the first result.
    "--one-caller-inline-max-function-size=30",
    // Folds offsets into loads and stores. It needs the first KB unused: that is the far end of the stack.
    "--low-memory-unused",
    ..."-O3 --reorder-functions --merge-similar-functions --converge".split(" "),
    ..."--strip-debug --strip-producers --strip-target-features".split(" "),
  ];
  execFileSync("wasm-opt", ["crate/pkg/core_bg.wasm", ...optimize, "-o", "crate/pkg/core.wasm"], { stdio: "inherit" });
  return readFileSync("crate/pkg/core.wasm");
}

function whyStale(built: BuildRecord): string | undefined {
  const recorded: BuildRecord = JSON.parse(readFileSync(RECORD, "utf8"));
  if (sha256(readFileSync(MODULE)) !== recorded.module) return `it is not the module that ${RECORD} records`;
  if (built.sources !== recorded.sources) return "its sources have changed";
  if (JSON.stringify(built.tools) !== JSON.stringify(recorded.tools)) {
    console.log("The tool versions differ from the recorded ones, so only the sources were compared.");
    return undefined;
  }
  return built.module === recorded.module ? undefined : "the same tools now build other bytes";
}

const bytes = build();
const built: BuildRecord = {
  sources: hashSources(),
  module: sha256(bytes),
  tools: Object.fromEntries(["rustc", "wasm-pack", "wasm-bindgen", "wasm-opt"].map((t) => [t, output(t, "--version")])),
};

if (process.argv.includes("--check")) {
  const reason = whyStale(built);
  if (reason) {
    console.error(`${MODULE} is stale: ${reason}. Run "npm run build:wasm" and commit the result.`);
    process.exit(1);
  }
  console.log(`${MODULE} is up to date.`);
} else {
  writeFileSync(MODULE, bytes);
  writeFileSync(RECORD, `${JSON.stringify(built, null, 2)}\n`);
  console.log(`${MODULE}: ${bytes.length} bytes`);
}
