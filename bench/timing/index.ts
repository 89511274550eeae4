// npm run bench:timing -- [--samples N] [--write]
// Looks for a difference in running time between two classes of secret, under each of V8's WebAssembly compilers.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { figure, platform, report, table } from "../report.ts";
import { withEarlyExit } from "./controls.ts";
import { EXPERIMENTS } from "./experiments.ts";
import type { Difference } from "./welch.ts";

const TIERS = { Liftoff: ["--liftoff", "--no-wasm-tier-up", "--no-wasm-dynamic-tiering"], TurboFan: ["--no-liftoff"] };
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
  return Object.values(TIERS).map((flags) =>
    JSON.parse(execFileSync(process.execPath, [...flags, "--import", "tsx", ...script], { input: module }).toString()),
  );
}

const cell = ({ t, gap }: Difference) =>
  t < THRESHOLD ? figure(t) : `${figure(t)}, **${figure(gap * 1e6)} ns apart**`;

const shipped = readFileSync(new URL("../../ts/wasm/core.wasm", import.meta.url));
const leaky = withEarlyExit(shipped);
const results = Object.keys(EXPERIMENTS).map((name) => ({ name, values: underEachTier(shipped, name) }));
const controls = ["Wrong MAC", "Wrong MACs in a batch"].map((name) => ({
  name: `Control with an early exit: ${name.replace("W", "w")}`,
  values: underEachTier(leaky, name),
}));

const rows = [...results, ...controls].map(({ name, values }) => [name, ...values.map(cell)]);
const conditions = `${samples.toLocaleString("en")} calls a cell, on ${platform()}.`;
report("timing", `${table(["Largest absolute t", ...Object.keys(TIERS)], rows)}\n\n${conditions}`);

const faults = [
  ...results.filter((it) => !it.values.every(({ t }) => t < THRESHOLD)).map((it) => `${it.name}: the classes differ.`),
  ...controls.filter((it) => !it.values.every(({ t }) => t > THRESHOLD)).map((it) => `${it.name} went unnoticed.`),
];
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
