// npm run bench -- [jobs] [growth] [footprint] [--rounds N] [--node-24] [--write]
// With --node-24, the jobs also run on Node 24. --write implies that, and replaces the figures and the chart in docs/.
import { writeFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { chart } from "./chart.ts";
import { VERIFYING, WRITING } from "./contenders.ts";
import { coldStart, sizes } from "./footprint.ts";
import { byBlocks, byGroupSize, byPossessors, bytesOfLargeVerifier, type Curves } from "./growth.ts";
import { type JobName, raceJobs, raceJobsOnNode24 } from "./node-versions.ts";
import { figure, platform, report, show, table } from "./report.ts";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: "string", default: "101" }, "node-24": { type: "boolean" }, write: { type: "boolean" } },
});
const rounds = Number(values.rounds);
const withNode24 = (values["node-24"] || values.write) && !process.versions.node.startsWith("24.");

async function jobs(): Promise<void> {
  const runs = [await raceJobs(rounds)];
  if (withNode24) runs.push(raceJobsOnNode24(rounds));
  const also = runs.slice(1).map(({ version }) => `The columns for Node 24 are from Node ${version}.`);
  report("platform", [`Measured on ${platform()}, in ${rounds} rounds.`, ...also].join("\n"));

  const namesOf = (group: object) => Object.keys(group) as JobName[];
  const [{ times }] = runs;
  const heads = runs.flatMap(({ node }) => [`${node}, median µs`, `${node}, best µs`]);
  const cells = (name: JobName) => [
    times[name].kind === "library" ? `**${times[name].label}**` : times[name].label,
    ...runs.flatMap((run) => [figure(run.times[name].median), figure(run.times[name].best)]),
  ];
  const verifying = namesOf(VERIFYING).map((name) => [...cells(name), times[name].lacks ?? ""]);
  report("verifying", table(["Verifying", ...heads, "Where it proves less"], verifying));
  show(table(["Writing", ...heads], namesOf(WRITING).map(cells)));

  const ours = runs.flatMap((run) => (["verify", "verifyMany"] as const).map((method) => ({ run, method })));
  const ratios = (["pureJs", "plainPureJs", "nodeCrypto", "fourJwts", "bearerJwt"] as const).map((other) => [
    times[other].label,
    ...ours.map(({ run, method }) => `${(run.times[other].median / run.times[method].median).toFixed(2)}×`),
  ]);
  show(table(["Speed relative to", ...ours.map(({ run, method }) => `${run.node}, ${method}`)], ratios));
  if (values.write) {
    const rows = namesOf(VERIFYING).map((name) => times[name]);
    writeFileSync(new URL("../docs/performance.svg", import.meta.url), chart(rows));
  }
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
  show(curveTable("Blocks", await byBlocks(rounds)));
  show(curveTable("Bytes in the group", await byGroupSize(rounds)));
  const memory = `A Verifier with 100,000 possessors keeps ${figure(bytesOfLargeVerifier() / 1e6)} MB.`;
  show(`${curveTable("Possessors", await byPossessors(rounds))}\n\n${memory}`);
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
  show(table(["Start-up and size", "Cost"], rows));
}

const PARTS = new Map(Object.entries({ jobs, growth, footprint }));
if (!(Number.isInteger(rounds) && rounds > 0) || positionals.some((name) => !PARTS.has(name))) {
  console.error(`Usage: npm run bench -- [${[...PARTS.keys()].join("] [")}] [--rounds N] [--node-24] [--write]`);
  process.exit(2);
}
const isChosen = (name: string) => positionals.length === 0 || positionals.includes(name);
// Only the jobs know both Node versions, so the other parts leave the page's line about the platform as it is.
if (!isChosen("jobs")) console.log(`Measured on ${platform()}, in ${rounds} rounds.\n`);
for (const [name, run] of PARTS) if (isChosen(name)) await run();
