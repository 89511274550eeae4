// Ten minutes of guarded requests, through a real guard and its batches. It fails if anything keeps growing.
// Hand-overs and the audit record are short-lived here, so that the steady state comes within the first minutes.
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { Scratch } from "../../scripts/scratch.ts";
import { withGuard } from "../guarded/targets.ts";
import { table } from "../report.ts";
import { type Child, cpuMicroseconds } from "../server/child.ts";
import { deploy } from "../server/deployment.ts";
import { runRound } from "../server/load.ts";
import type { Memory } from "./probe.ts";

const MINUTES = 10;
/** By then the code is compiled, and the caches and the stores are as full as they get. */
const STEADY_MINUTE = 3;
const A_SECOND = 2000;
/** The retention is long enough for the audit record's index to form segments. */
const SECONDS = { lifetime: 20, clockSkew: 10, retention: 90, purgeInterval: 5 };
/** Rows may outlast their time by the wait for the next purge, and by as much again while that runs. */
const PURGE_LAG_SECONDS = 2 * SECONDS.purgeInterval;
/**
 * How far any later minute may lie above the steady one. 840,000 requests follow that minute, so the first bound
 * breaks at a leak of 3 bytes a request, and the second at one of 15.
 */
const MAX_GROWTH: Memory = { live: 2e6, native: 12e6 };

const PROBED = ["--expose-gc", "--import", "tsx", "--import", "./bench/soak/probe.ts"];

async function memoryOf(child: Child): Promise<Memory> {
  const line = child.nextLine('"memory"');
  process.kill(child.pid, "SIGUSR2");
  return JSON.parse(await line).memory;
}

const megabytes = (bytes: number): string => (bytes / 1e6).toFixed(1);

const { values } = parseArgs({ options: { postgres: { type: "boolean" }, redis: { type: "boolean" } } });
const scratch = new Scratch();
try {
  const flags = ["--clock-skew", String(SECONDS.clockSkew), "--audit-retention", String(SECONDS.retention)];
  const node = await deploy(scratch, { ...values, lifetime: SECONDS.lifetime, flags, nodeFlags: PROBED });
  const service = await withGuard(scratch, { framework: "Fastify" }, node, PROBED);
  const cpu = (): number => cpuMicroseconds([service.pid, ...service.serverPids()]);
  const faults = new Set<string>();
  const rows: string[][] = [];
  let mostSegments = 0;
  let steady: Memory[] | undefined;
  for (let minute = 1; minute <= MINUTES; minute++) {
    const cpuBefore = cpu();
    for (let second = 0; second < 60; second++) {
      // A late second is not made up for, because that burst would raise what the stores must hold.
      const paced = sleep(1000);
      const { others } = await runRound(service.port, Array.from({ length: A_SECOND }, service.request));
      if (others > 0) faults.add("some requests were refused");
      await paced;
    }
    const cpuEach = (cpu() - cpuBefore) / (60 * A_SECOND);
    const [{ spent, auditSeconds, indexSeconds, segments }, bytes] = [
      await node.holdings(),
      await node.databaseBytes(),
    ];
    if (spent > A_SECOND * (SECONDS.lifetime + SECONDS.clockSkew + PURGE_LAG_SECONDS))
      faults.add("spent hand-overs pile up");
    if (Math.max(auditSeconds, indexSeconds) > SECONDS.retention + PURGE_LAG_SECONDS)
      faults.add("the audit record piles up");
    mostSegments = Math.max(mostSegments, segments);
    const memory = [await memoryOf(node), await memoryOf(service)];
    if (minute === STEADY_MINUTE) steady = memory;
    for (const [index, name] of ["server", "service"].entries()) {
      for (const kind of ["live", "native"] as const) {
        if (steady && memory[index][kind] > steady[index][kind] + MAX_GROWTH[kind])
          faults.add(`the ${name}'s ${kind} memory grows`);
      }
    }
    const sizes = [...memory.flatMap(({ live, native }) => [live, native]), bytes].map(megabytes);
    rows.push([String(minute), ...sizes, String(spent), auditSeconds.toFixed(0), cpuEach.toFixed(0)]);
    console.error(rows.at(-1)?.join("\t"));
  }
  const sizes = ["Server, live", "Server, native", "Service, live", "Service, native", "Database"].map(
    (it) => `${it}, MB`,
  );
  console.log(table(["Minute", ...sizes, "Spent hand-overs", "Oldest audit entry, s", "CPU a request, µs"], rows));
  const batchSize =
    (MINUTES * 60 * A_SECOND) / (await node.metric('http_requests_total{endpoint="introspection",status="200"}'));
  console.log(`\nA request to the server had ${batchSize.toFixed(1)} tokens on average.`);
  if (mostSegments === 0) faults.add("the index formed no segment, so its purge was not tried");
  if (batchSize < 2) faults.add("the tokens did not go in batches");
  if (faults.size > 0) throw new Error([...faults].join("; "));
} finally {
  await scratch.run();
}
