// Ten minutes under load. It fails if memory or the database ends a tenth above its first half's peak.
// Hand-overs and the audit record are short-lived here, so that the steady state comes within two minutes.
import { parseArgs } from "node:util";
import { Scratch } from "../../scripts/scratch.ts";
import { residentBytes } from "./child.ts";
import { deploy } from "./deployment.ts";
import { percentile, runRound } from "./load.ts";

const MINUTES = 10;
/** A steady rate, since the database's size follows it. */
const A_SECOND = 2000;
const TOLERANCE = 1.1;

const { values } = parseArgs({ options: { postgres: { type: "boolean" }, redis: { type: "boolean" } } });
const scratch = new Scratch();
try {
  const node = await deploy(scratch, {
    ...values,
    lifetime: 20,
    flags: ["--clock-skew", "10", "--audit-retention", "30"],
  });
  const samples: { memory: number; database: number }[] = [];
  const began = performance.now();
  let [active, others, behind] = [0, 0, 0];
  console.log(
    "| minute | active answers | other answers | node memory, MB | data, MB | on disk, MB | furthest behind, s |\n|--:|--:|--:|--:|--:|--:|--:|",
  );
  for (let second = 1; second <= 60 * MINUTES; second++) {
    const round = await runRound(node.port, node.requests(A_SECOND));
    active += round.active;
    others += round.others;
    behind = Math.max(behind, performance.now() - began - 1000 * second);
    await new Promise((resolve) => setTimeout(resolve, Math.max(0, began + 1000 * second - performance.now())));
    if (second % 60 > 0) continue;
    const [memory, database] = [residentBytes(node.pid) / 1e6, (await node.bytesInUse()) / 1e6];
    const file = (await node.databaseBytes()) / 1e6;
    samples.push({ memory, database });
    console.log(
      `| ${second / 60} | ${active} | ${others} | ${memory.toFixed(0)} | ${database.toFixed(0)} | ${file.toFixed(0)} | ${(behind / 1000).toFixed(1)} |`,
    );
    behind = 0;
  }
  for (const kind of ["memory", "database"] as const) {
    const sizes = samples.map((sample) => sample[kind]);
    // The median, because growth lasts and a peak between two collections does not.
    if (percentile(sizes.slice(-3), 0.5) > TOLERANCE * Math.max(...sizes.slice(0, MINUTES / 2)))
      throw new Error(`the ${kind} is still growing`);
  }
  if (others > 0) throw new Error(`${others} answers were not active`);
} finally {
  await scratch.run();
}
