// What a guarded request costs the service and the authorization server together at full load, beside the other ways.
// Rows take turns, round after round. An argument keeps only the frameworks, and further setups, whose names match it.
import { Scratch } from "../../scripts/scratch.ts";
import { platform, report, table, wantedRows } from "../report.ts";
import { deploy, type Setup } from "../server/deployment.ts";
import { rounded, runRound } from "../server/load.ts";
import { startPeer } from "../server/peer.ts";
import { writeChart } from "./chart.ts";
import { FRAMEWORKS, type Framework } from "./frameworks.ts";
import { medianOf, OURS, RIVALS, type Row, ratioOf, sample, shownName, type Version, versions } from "./rows.ts";
import {
  behindNginx,
  type Target,
  unguarded,
  withDpop,
  withGuard,
  withIntrospection,
  withJwt,
  withProvidersJwt,
  withSidecar,
} from "./targets.ts";

const ROUNDS = 9;
/** Each row gets as many requests in a turn as it answers in about this time. */
const SECONDS = { leadIn: 0.2, turn: 0.8 };
/** Enough for V8 to optimize code that runs once for a batch, and to load 100,000 clients. */
const WARM_UP = { ours: 110_000, others: 20_000 };
/** Requests are made beforehand, so this many are in memory at once. */
const WARM_UP_PART = 10_000;

const SIDECAR = `${OURS}, sidecar behind nginx`;

/** These are measured on Fastify only. */
const FURTHER_SETUPS: Record<string, Setup & { viaFetch?: true }> = {
  "with the fetch option": { viaFetch: true },
  "large store": { large: true },
  PostgreSQL: { postgres: true },
  "PostgreSQL and Redis": { postgres: true, redis: true },
};

type FrameworkRow = Row & { framework: Framework };

async function startRows(scratch: Scratch, wanted: RegExp, versions: Version[]): Promise<FrameworkRow[]> {
  const rows: FrameworkRow[] = [];
  const peer = await startPeer(scratch);
  for (const framework of (Object.keys(FRAMEWORKS) as Framework[]).filter((it) => wanted.test(it))) {
    const add = (name: string, target: Target) => rows.push({ framework, name, target, samples: [] });
    async function addOurs(name: string, { viaFetch, ...stores }: (typeof FURTHER_SETUPS)[string], hasSidecar = false) {
      for (const { suffix, build } of versions) {
        const node = await deploy(scratch, { reuseGrants: true, build, ...stores });
        const guarded = hasSidecar
          ? withSidecar(scratch, framework, node)
          : withGuard(scratch, { framework, viaFetch }, node);
        add(name + suffix, await guarded);
      }
    }
    add("No guard", await unguarded(scratch, framework));
    add(RIVALS.jwt, await withJwt(scratch, framework));
    add(RIVALS.providersJwt, await withProvidersJwt(scratch, framework));
    await addOurs(OURS, {});
    add(RIVALS.dpop, await withDpop(scratch, framework));
    add(RIVALS.introspection, await withIntrospection(scratch, { framework }, peer));
    if (framework !== "Fastify") continue;
    add(RIVALS.introspectionByFetch, await withIntrospection(scratch, { framework, viaFetch: true }, peer));
    add("No guard, behind nginx", await behindNginx(scratch, framework));
    await addOurs(SIDECAR, {}, true);
    for (const [name, setup] of Object.entries(FURTHER_SETUPS))
      if (wanted.test(name)) await addOurs(`${OURS}, ${name}`, setup);
  }
  return rows;
}

const isFurtherSetup = (name: string): boolean => Object.keys(FURTHER_SETUPS).some((setup) => name.endsWith(setup));

const costTable = (rows: FrameworkRow[]): string =>
  table(
    ["Framework", "Guard", "Service, µs", "Server, µs", "Total, µs", "Requests a second"],
    rows.map((row) => [
      row.framework,
      shownName(row),
      ...(["service", "server", "total", "rate"] as const).map((figure) => rounded(medianOf(row, figure))),
    ]),
  );

function ratioTable(rows: FrameworkRow[], [, other]: Version[]): string {
  const rivals = [RIVALS.jwt, RIVALS.providersJwt, RIVALS.dpop, RIVALS.introspection];
  const cells = rows
    .filter(({ name }) => name.startsWith(OURS) && !(other && name.endsWith(other.suffix)))
    .map((row) => [
      row.framework + row.name.slice(OURS.length),
      ...[...rivals, ...(other ? [row.name + other.suffix] : [])].map((rival) =>
        ratioOf(
          row,
          rows.find((it) => it.framework === row.framework && it.name === rival),
          "total",
        ),
      ),
    ]);
  const head = ["CPU at full load", "× HS256 JWT", "× RS256 JWT", "× DPoP", "× oidc-provider"];
  return table(other ? [...head, `× itself${other.suffix}`] : head, cells);
}

const scratch = new Scratch();
try {
  const compared = versions(scratch);
  const rows = await startRows(scratch, wantedRows(), compared);
  const rates: number[] = [];
  for (const row of rows) {
    const warmUp = row.name.startsWith(OURS) ? WARM_UP.ours : WARM_UP.others;
    for (let sent = WARM_UP_PART; sent < warmUp; sent += WARM_UP_PART) await sample(row, runRound, WARM_UP_PART);
    rates.push((await sample(row, runRound, WARM_UP_PART)).rate);
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, row] of rows.entries()) {
      const [count, leadIn] = [SECONDS.turn, SECONDS.leadIn].map((seconds) => Math.round(seconds * rates[index]));
      row.samples.push(await sample(row, runRound, count, leadIn));
    }
  }
  report("guarded", `${costTable(rows)}\n\nMedians of ${ROUNDS} rounds, on ${platform()}.`);
  report("guarded ratios", ratioTable(rows, compared));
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
