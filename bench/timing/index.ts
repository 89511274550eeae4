// npm run bench:timing -- [--samples N] [--write]
// Looks for a difference in running time between two classes of secret, under each WebAssembly compiler of two engines.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { BUN, installRuntimes } from "../../test/runtimes/support/evaluate.js";
import { figure, platform, report, table } from "../report.ts";
import { withEarlyExit } from "./controls.ts";
import { EXPERIMENTS } from "./experiments.ts";
import type { Difference } from "./welch.ts";

const inNode = (...flags: string[]) => ({ program: process.execPath, flags: [...flags, "--import", "tsx"], env: {} });
const inBun = (env: Record<string, string>) => ({ program: BUN, flags: ["--no-install"], env });
const TIERS = {
  Liftoff: inNode("--liftoff", "--no-wasm-tier-up", "--no-wasm-dynamic-tiering"),
  TurboFan: inNode("--no-liftoff"),
  BBQ: inBun({ BUN_JSC_useWasmIPInt: "0", BUN_JSC_useOMGJIT: "0" }),
  // With these, every function that is called gets there during the warm-up.
  OMG: inBun({ BUN_JSC_thresholdForOMGOptimizeAfterWarmUp: "1", BUN_JSC_useConcurrentJIT: "0" }),
};
/** The usual bound: noise alone takes one t beyond it about once in 150,000 tries. */
const THRESHOLD = 4.5;

const { values } = parseArgs({
  options: { samples: { type: "string", default: "200000" }, write: { type: "boolean" } },
});
const samples = Number(values.samples);
if (!(Number.isInteger(samples) && samples >= 1000)) {
  console.error("Usage: npm run bench:timing -- [--samples N] [--write], with N at least 1000");
  process.exit(2);
}

function underEachTier(module: Uint8Array, name: string): Difference[] {
  const script = [fileURLToPath(new URL("sample.ts", import.meta.url)), name, `${samples}`];
  return Object.values(TIERS).map(({ program, flags, env }) => {
    const options = { input: module, env: { ...process.env, DO_NOT_TRACK: "1", ...env } };
    return JSON.parse(execFileSync(program, [...flags, ...script], options).toString());
  });
}

const cell = ({ t, gap }: Difference) =>
  t < THRESHOLD ? figure(t) : `${figure(t)}, **${figure(gap * 1e6)} ns apart**`;

installRuntimes();
const shipped = readFileSync(new URL("../../ts/wasm/core.wasm", import.meta.url));
const leaky = withEarlyExit(shipped);
const results = Object.keys(EXPERIMENTS).map((name) => ({ name, values: underEachTier(shipped, name) }));
const controls = ["Wrong MAC", "Wrong MACs in a batch"].map((name) => ({
  name: `Control with an early exit: ${name.replace("W", "w")}`,
  values: underEachTier(leaky, name),
}));

const rows = [...results, ...controls].map(({ name, values }) => [name, ...values.map(cell)]);
const bun = execFileSync(BUN, ["--version"], { encoding: "utf8" }).trim();
const conditions = `${samples.toLocaleString("en")} calls a cell, on ${platform()} and Bun ${bun}.`;
report("timing", `${table(["Largest absolute t", ...Object.keys(TIERS)], rows)}\n\n${conditions}`);

const faults = [
  ...results.filter((it) => !it.values.every(({ t }) => t < THRESHOLD)).map((it) => `${it.name}: the classes differ.`),
  ...controls.filter((it) => !it.values.every(({ t }) => t > THRESHOLD)).map((it) => `${it.name} went unnoticed.`),
];
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
