// What a guarded request costs the service and the authorization server together, beside the other ways to guard it.
// Rows take turns, round after round. An argument keeps only the frameworks, and further setups, whose names match it.
import { Scratch } from "../../scripts/scratch.ts";
import { median } from "../measure.ts";
import { platform, report, table, wantedRows } from "../report.ts";
import { cpuMicroseconds } from "../server/child.ts";
import { deploy, type Setup } from "../server/deployment.ts";
import { CONNECTIONS, rounded, runRound } from "../server/load.ts";
import { startPeer } from "../server/peer.ts";
import { writeChart } from "./chart.ts";
import { FRAMEWORKS, type Framework } from "./frameworks.ts";
import {
  behindNginx,
  type Target,
  unguarded,
  withDpop,
  withGuard,
  withIntrospection,
  withJwt,
  withSidecar,
} from "./targets.ts";

const ROUNDS = 9;
/** Each row gets as many requests in a round as it answers in about this time. */
const ROUND_SECONDS = 1;
/** Enough for V8 to optimize code that runs once for a batch, and to load 100,000 clients. */
const WARM_UP = { ours: 110_000, others: 10_000 };
const LONE_REQUESTS = 200;
/** Requests are made beforehand, so this many are in memory at once. */
const WARM_UP_PART = 10_000;

const OURS = "uma-macaroons";
const SIDECAR = `${OURS}, sidecar behind nginx`;
const RIVALS = { jwt: "Bearer JWT", dpop: "DPoP", introspection: "Introspection at oidc-provider" };

/** These are measured on Fastify only. */
const FURTHER_SETUPS: Record<string, Setup & { viaFetch?: true }> = {
  "with the fetch option": { viaFetch: true },
  "large store": { large: true },
  PostgreSQL: { postgres: true },
  "PostgreSQL and Redis": { postgres: true, redis: true },
};

type Sample = Record<"service" | "server" | "total" | "rate" | "lone", number>;

interface Row {
  framework: Framework;
  name: string;
  target: Target;
  samples: Sample[];
}

async function send({ framework, name, target: { port, request } }: Row, count: number, connections = CONNECTIONS) {
  const round = await runRound(port, Array.from({ length: count }, request), connections);
  if (round.others > 0)
    throw new Error(`${framework}, ${name}: ${round.others} requests failed (${round.firstRefusal ?? "no answer"})`);
  return round;
}

async function sample(row: Row, count: number): Promise<Sample> {
  const { target } = row;
  const cpu = (): number[] => [target.servicePids(), target.serverPids()].map(cpuMicroseconds);
  const before = cpu();
  const { seconds } = await send(row, count);
  const [service, server] = cpu().map((after, index) => (after - before[index]) / count);
  const { latencies } = await send(row, LONE_REQUESTS, 1);
  return { service, server, total: service + server, rate: count / seconds, lone: 1000 * median(latencies) };
}

async function startRows(scratch: Scratch, wanted: RegExp): Promise<Row[]> {
  const rows: Row[] = [];
  const [peer, node] = [await startPeer(scratch), await deploy(scratch, { reuseGrants: true })];
  for (const framework of (Object.keys(FRAMEWORKS) as Framework[]).filter((it) => wanted.test(it))) {
    const add = (name: string, target: Target) => rows.push({ framework, name, target, samples: [] });
    add("No guard", await unguarded(scratch, framework));
    add(RIVALS.jwt, await withJwt(scratch, framework));
    add(OURS, await withGuard(scratch, { framework }, node));
    add(RIVALS.dpop, await withDpop(scratch, framework));
    add(RIVALS.introspection, await withIntrospection(scratch, framework, peer));
    if (framework !== "Fastify") continue;
    add("No guard, behind nginx", await behindNginx(scratch, framework));
    add(SIDECAR, await withSidecar(scratch, framework, node));
    for (const [name, { viaFetch, ...stores }] of Object.entries(FURTHER_SETUPS)) {
      if (!wanted.test(name)) continue;
      const own = viaFetch ? node : await deploy(scratch, { reuseGrants: true, ...stores });
      add(`${OURS}, ${name}`, await withGuard(scratch, { framework, viaFetch }, own));
    }
  }
  return rows;
}

const isFurtherSetup = (name: string): boolean => Object.keys(FURTHER_SETUPS).some((setup) => name.endsWith(setup));

const medianOf = ({ samples }: Row, figure: keyof Sample): number => median(samples.map((it) => it[figure]));

function costTable(rows: Row[]): string {
  const figures = ["service", "server", "total", "rate", "lone"] as const;
  return table(
    ["Framework", "Guard", "Service, µs", "Server, µs", "Total, µs", "Requests a second", "Lone request, µs"],
    rows.map((row) => [
      row.framework,
      row.name === OURS ? `**${OURS}**` : row.name,
      ...figures.map((figure) => rounded(medianOf(row, figure))),
    ]),
  );
}

/** Each ratio is taken within a round, because the machine's speed varies from one to the next. */
function ratioTable(rows: Row[]): string {
  function ratio(row: Row, rival: string, figure: keyof Sample): string {
    const { samples } = rows.find((it) => it.framework === row.framework && it.name === rival) as Row;
    return median(row.samples.map((it, round) => it[figure] / samples[round][figure])).toFixed(2);
  }
  return table(
    ["Setup", "CPU, × bearer JWT", "CPU, × DPoP", "Rate, × oidc-provider", "Lone request, × oidc-provider"],
    rows
      .filter(({ name }) => name.startsWith(OURS))
      .map((row) => [
        row.framework + row.name.slice(OURS.length),
        ratio(row, RIVALS.jwt, "total"),
        ratio(row, RIVALS.dpop, "total"),
        ratio(row, RIVALS.introspection, "rate"),
        ratio(row, RIVALS.introspection, "lone"),
      ]),
  );
}

const scratch = new Scratch();
try {
  const rows = await startRows(scratch, wantedRows());
  const counts: number[] = [];
  for (const row of rows) {
    const warmUp = row.name.startsWith(OURS) ? WARM_UP.ours : WARM_UP.others;
    for (let sent = 0; sent < warmUp; sent += WARM_UP_PART) await send(row, WARM_UP_PART);
    for (let part = 0; part < 10; part++) await send(row, LONE_REQUESTS, 1);
    counts.push(Math.round(ROUND_SECONDS * (await sample(row, 4000)).rate));
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, row] of rows.entries()) row.samples.push(await sample(row, counts[index]));
  }
  report("guarded", `${costTable(rows)}\n\nMedians of ${ROUNDS} rounds, on ${platform()}.`);
  report("guarded ratios", ratioTable(rows));
  if (process.argv.includes("--write")) {
    const shown = rows.filter(({ framework, name }) => framework === "Fastify" && !isFurtherSetup(name));
    const bars = shown.map((row) => ({
      label: row.name,
      service: medianOf(row, "service"),
      total: medianOf(row, "total"),
    }));
    writeChart(bars, [OURS, SIDECAR]);
  }
} finally {
  await scratch.run();
}
