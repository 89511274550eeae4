// npm run bench -- [jobs] [growth] [footprint] [--rounds N] [--write]
// With --write, the figures and the chart in docs/ are replaced.
import { writeFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { chart } from "./chart.ts";
import { type Labelled, VERIFYING, WRITING } from "./contenders.ts";
import { coldStart, sizes } from "./footprint.ts";
import { byBlocks, byGroupSize, byPossessors, bytesOfLargeVerifier, type Curves } from "./growth.ts";
import { race, type Timing } from "./measure.ts";
import { figure, platform, report, table } from "./report.ts";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: "string", default: "101" }, write: { type: "boolean" } },
});
const rounds = Number(values.rounds);

async function jobs(): Promise<void> {
  const times = await race<keyof typeof VERIFYING | keyof typeof WRITING, Labelled>(
    { ...VERIFYING, ...WRITING },
    rounds,
  );
  const timesOf = (group: object) => Object.entries(times).flatMap(([name, it]) => (name in group ? [it] : []));
  const cells = ({ label, kind, best, median }: Labelled & Timing) => [
    kind === "library" ? `**${label}**` : label,
    figure(median),
    figure(best),
  ];
  const verifying = timesOf(VERIFYING).map((it) => [...cells(it), it.lacks ?? ""]);
  report("verifying", table(["Verifying", "Median µs", "Best µs", "Where it proves less"], verifying));
  report("writing", table(["Writing", "Median µs", "Best µs"], timesOf(WRITING).map(cells)));

  const others = [times.pureJs, times.plainPureJs, times.nodeCrypto, times.fourJwts, times.bearerJwt];
  const ratios = others.map(({ label, median }) => [
    label,
    ...[times.verify, times.verifyMany].map((ours) => `${(median / ours.median).toFixed(2)}×`),
  ]);
  report("ratios", table(["Speed relative to", "verify", "verifyMany"], ratios));
  if (values.write) writeFileSync(new URL("../docs/performance.svg", import.meta.url), chart(timesOf(VERIFYING)));
}

function curveTable(unit: string, curves: Curves): string {
  const sizes = Object.values(curves)[0].map(({ size }) => size.toLocaleString("en"));
  const rows = Object.entries(curves).map(([label, curve]) => [
    `${label}, µs`,
    ...curve.map((it) => figure(it.median)),
  ]);
  return table([unit, ...sizes], rows);
}

async function growth(): Promise<void> {
  report("blocks", curveTable("Blocks", await byBlocks(rounds)));
  report("groups", curveTable("Bytes in the group", await byGroupSize(rounds)));
  const memory = `A Verifier with 100,000 possessors keeps ${figure(bytesOfLargeVerifier() / 1e6)} MB.`;
  report("possessors", `${curveTable("Possessors", await byPossessors(rounds))}\n\n${memory}`);
}

async function footprint(): Promise<void> {
  const { importing, working, total } = coldStart(Math.min(rounds, 31));
  const { module, bundle, minified } = await sizes();
  const rows = [
    ["The import", `${figure(importing)} ms`],
    ["From there to the first result", `${figure(working)} ms`],
    ["Both", `${figure(total)} ms`],
    ["The module", `${figure(module / 1000)} KB`],
    ["The entry point with the module inline, gzipped", `${figure(bundle / 1000)} KB`],
    ["The same, minified and gzipped", `${figure(minified / 1000)} KB`],
  ];
  report("footprint", table(["Start-up and size", "Cost"], rows));
}

const PARTS = new Map(Object.entries({ jobs, growth, footprint }));
if (!(Number.isInteger(rounds) && rounds > 0) || positionals.some((name) => !PARTS.has(name))) {
  console.error(`Usage: npm run bench -- [${[...PARTS.keys()].join("] [")}] [--rounds N] [--write]`);
  process.exit(2);
}
report("platform", `Measured on ${platform()}, in ${rounds} rounds.`);
for (const [name, run] of PARTS) if (positionals.length === 0 || positionals.includes(name)) await run();
