// npm run bench:runtimes -- [pattern] [--write]
// Races the library against pure JS and the runtime's own cryptography, in each runtime whose name fits the pattern.
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { evaluate, installRuntimes } from "../../test/runtimes/support/evaluate.js";
import { figure, platform, report, table, wantedRows } from "../report.ts";
import { chart } from "./chart.ts";
import type { Row } from "./jobs.ts";

const ROUNDS = 31;
const JOBS = fileURLToPath(new URL("jobs.ts", import.meta.url));
const TASKS = ["Verifying", "Writing"] as const;

installRuntimes();
const runs: { runtime: string; version: string; value: Row[] }[] = [];
for (const runtime of ["Chromium", "Firefox", "workerd", "Bun"] as const) {
  if (wantedRows().test(runtime)) runs.push({ runtime, ...(await evaluate<Row[]>(runtime, JOBS, ROUNDS)) });
}

/** The quickest row of each kind. */
function winners(rows: readonly Row[], task: Row["task"]): Partial<Record<Row["kind"], Row>> {
  const slowestFirst = rows.filter((row) => row.task === task).sort((a, b) => b.median - a.median);
  return Object.fromEntries(slowestFirst.map((row) => [row.kind, row]));
}

const lines = TASKS.flatMap((task) =>
  runs.map(({ runtime, value }) => {
    const { batch, single, script, native } = winners(value, task);
    const times = [batch, single, script, native].map((row) => (row ? figure(row.median) : ""));
    return [task, runtime, ...times, native?.label ?? ""];
  }),
);
const head = ["Job", "Runtime", "In a batch, µs", "Singly, µs", "Pure JS, µs", "Built in, µs", "The quickest built in"];
const versions = runs.map(({ runtime, version }) => `${runtime} ${version}`).join(", ");
report(
  "runtimes",
  `${table(head, lines)}\n\nMedians of ${ROUNDS} rounds, on ${platform().replace(/Node .*/, versions)}.`,
);

if (process.argv.includes("--write")) {
  const groups = TASKS.flatMap((task) =>
    runs.map(({ runtime, value }) => ({ label: `${task} in ${runtime}`, rows: Object.values(winners(value, task)) })),
  );
  writeFileSync(new URL("../../docs/runtimes.svg", import.meta.url), chart(groups));
}
