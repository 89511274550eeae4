// Introspection over HTTP on each store, beside oidc-provider. Rows take turns, round after round.
// An argument keeps only the rows whose names match it.
import { Scratch } from "../../scripts/scratch.ts";
import { platform, table } from "../report.ts";
import { bytesWritten, cpuMicroseconds, residentBytes } from "./child.ts";
import { type Deployment, deploy, type Setup } from "./deployment.ts";
import { CONNECTIONS, introspection, percentile, type Round, rounded, runRound } from "./load.ts";
import { startPeer } from "./peer.ts";

const ROUNDS = 7;
const REQUESTS = 15_000;
/** Enough to compile the code and, with three possessors a token, to load 100,000. */
const WARM_UP = 34_000;

const SETUPS: Record<string, Setup> = {
  SQLite: {},
  "SQLite, grants reused": { reuseGrants: true },
  "SQLite, no audit record": { flags: ["--no-audit"] },
  "SQLite, large": { large: true },
  "SQLite, large, no audit record": { large: true, flags: ["--no-audit"] },
  "SQLite and Redis": { redis: true },
  PostgreSQL: { postgres: true },
  "PostgreSQL, large": { postgres: true, large: true },
  "PostgreSQL and Redis": { postgres: true, redis: true },
  "PostgreSQL and Redis, no audit record": { postgres: true, redis: true, flags: ["--no-audit"] },
};

type Target = Pick<Deployment, "port" | "pid" | "requests"> & Partial<Deployment>;
type Costs = Awaited<ReturnType<typeof costsOf>>;

async function costsOf({ pid, postgres, redis, metric, databaseBytes, redisBytes }: Target) {
  return {
    "node CPU, µs": cpuMicroseconds([pid]),
    "PostgreSQL CPU, µs": cpuMicroseconds(postgres?.pids() ?? []),
    "Redis CPU, µs": cpuMicroseconds(redis?.pids() ?? []),
    "SQL statements": (await metric?.("store_statements_total")) ?? 0,
    batches: (await metric?.("ledger_batches_total")) ?? 0,
    "bytes written": bytesWritten([pid, ...(postgres?.pids() ?? [])]),
    "bytes kept": (await databaseBytes?.()) ?? 0,
    "bytes in Redis": (await redisBytes?.()) ?? 0,
  };
}

async function peerTarget(scratch: Scratch): Promise<Target> {
  const { pid, port, path, authorization, nextToken } = await startPeer(scratch);
  const request = (): Buffer => introspection(path, authorization, nextToken());
  return { pid, port, requests: (count) => Array.from({ length: count }, request) };
}

const rateOf = ({ active, seconds }: Round): number => active / seconds;

const scratch = new Scratch();
try {
  const rows = [{ name: "oidc-provider, memory store", target: await peerTarget(scratch), rounds: [] as Round[] }];
  for (const [name, setup] of Object.entries(SETUPS)) {
    if (new RegExp(process.argv[2] ?? "").test(name))
      rows.push({ name, target: await deploy(scratch, setup), rounds: [] });
  }
  for (const { target } of rows) await runRound(target.port, target.requests(WARM_UP));
  const before = await Promise.all(rows.map(({ target }) => costsOf(target)));
  for (let round = 0; round < ROUNDS; round++) {
    for (const { target, rounds } of rows) rounds.push(await runRound(target.port, target.requests(REQUESTS)));
  }
  const after = await Promise.all(rows.map(({ target }) => costsOf(target)));

  console.log(`${platform()}; ${CONNECTIONS} connections, median of ${ROUNDS} rounds of ${REQUESTS}.`);
  console.log("Large: 100,000 possessors, all in use, and a million live hand-overs.\n");
  const speed = table(
    ["store", "active answers a second", "× oidc-provider", "p50, ms", "p99, ms", "other answers", "node memory, MB"],
    rows.map(({ name, rounds, target }) => {
      const latencies = rounds.flatMap((round) => round.latencies);
      const ratios = rounds.map((round, index) => rateOf(round) / rateOf(rows[0].rounds[index]));
      const speeds = [
        percentile(rounds.map(rateOf), 0.5),
        percentile(ratios, 0.5),
        percentile(latencies, 0.5),
        percentile(latencies, 0.99),
      ];
      return [
        name,
        ...speeds.map(rounded),
        String(rounds.reduce((total, { others }) => total + others, 0)),
        rounded(residentBytes(target.pid) / 1e6),
      ];
    }),
  );
  const kinds = Object.keys(before[0]) as (keyof Costs)[];
  const costs = table(
    ["for each introspection", ...kinds],
    rows.map(({ name }, index) => [
      name,
      ...kinds.map((kind) => rounded((after[index][kind] - before[index][kind]) / (ROUNDS * REQUESTS))),
    ]),
  );
  console.log(`${speed}\n\n${costs}\n`);
} finally {
  await scratch.run();
}
