// Introspection over HTTP on each store, beside oidc-provider. Rows take turns, round after round.
// An argument keeps only the rows whose names match it.
import { Scratch } from "../../scripts/scratch.ts";
import { median } from "../measure.ts";
import { platform, report, table, wantedRows } from "../report.ts";
import { bytesWritten, cpuMicroseconds, residentBytes } from "./child.ts";
import { type Deployment, deploy, type Setup } from "./deployment.ts";
import { CONNECTIONS, introspection, percentile, type Round, rounded, runRound } from "./load.ts";
import { startPeer } from "./peer.ts";

const ROUNDS = 9;
/** How the tokens are sent, and how many of them in a round. */
const ALONE = { tokensEach: 1, connections: CONNECTIONS, tokens: 9600 };
const BATCHED = { tokensEach: 32, connections: 8, tokens: 19_200 };
/** Enough to compile the code and to load 100,000 possessors. */
const WARM_UP_TOKENS = 64_000;
/** No spent hand-over expires during the run, so that what is kept can be counted. */
const KEEP_ALL = ["--clock-skew", "3600"];

const SETUPS: [name: string, Setup, typeof ALONE][] = [
  ["SQLite, in batches", {}, BATCHED],
  ["SQLite, in batches, large", { large: true }, BATCHED],
  ["SQLite, in batches, no audit record", { flags: ["--no-audit"] }, BATCHED],
  ["SQLite and Redis, in batches", { redis: true }, BATCHED],
  ["PostgreSQL, in batches", { postgres: true }, BATCHED],
  ["PostgreSQL, in batches, large", { postgres: true, large: true }, BATCHED],
  ["PostgreSQL and Redis, in batches", { postgres: true, redis: true }, BATCHED],
  [
    "PostgreSQL and Redis, in batches, no audit record",
    { postgres: true, redis: true, flags: ["--no-audit"] },
    BATCHED,
  ],
  ["SQLite, one by one", {}, ALONE],
  ["SQLite, one by one, large", { large: true }, ALONE],
  ["PostgreSQL, one by one", { postgres: true }, ALONE],
  ["PostgreSQL and Redis, one by one", { postgres: true, redis: true }, ALONE],
];

type Target = Pick<Deployment, "port" | "pid" | "request"> & Partial<Deployment>;

interface Row {
  name: string;
  target: Target;
  sending: typeof ALONE;
  rounds: Round[];
}

type Costs = Awaited<ReturnType<typeof costsOf>>;

async function costsOf({ pid, postgres, redis, databaseBytes, redisBytes }: Target) {
  return {
    "Node CPU, µs": cpuMicroseconds([pid]),
    "PostgreSQL CPU, µs": cpuMicroseconds(postgres?.pids() ?? []),
    "Redis CPU, µs": cpuMicroseconds(redis?.pids() ?? []),
    "Bytes written": bytesWritten([pid, ...(postgres?.pids() ?? [])]),
    "Bytes kept": (await databaseBytes?.()) ?? 0,
    "Bytes in Redis": (await redisBytes?.()) ?? 0,
  };
}

async function peerTarget(scratch: Scratch): Promise<Target> {
  const { pid, port, path, authorization, nextToken } = await startPeer(scratch);
  return { pid, port, request: () => introspection(path, authorization, nextToken()) };
}

async function send({ name, target, sending }: Row, tokens = sending.tokens): Promise<Round> {
  const { tokensEach, connections } = sending;
  const requests = Array.from({ length: tokens / tokensEach }, () => target.request(tokensEach));
  const round = await runRound(target.port, requests, connections, tokensEach);
  if (round.others > 0) throw new Error(`${name}: ${round.others} tokens were not active`);
  return round;
}

const rateOf = ({ active, seconds }: Round): number => active / seconds;

/** Each ratio is taken within a round, because the machine's speed varies from one to the next. */
const rateRatio = ({ rounds }: Row, other: Row | undefined): string =>
  other ? median(rounds.map((round, index) => rateOf(round) / rateOf(other.rounds[index]))).toFixed(2) : "";

function speedTable(rows: Row[]): string {
  const head = ["Store", "Tokens a second", "× oidc-provider", "× the small store", "p50, ms", "p99, ms", "Memory, MB"];
  const cells = rows.map((row) => {
    const latencies = row.rounds.flatMap((round) => round.latencies);
    const small = rows.find(({ name }) => `${name}, large` === row.name);
    const others = [median(latencies), percentile(latencies, 0.99), residentBytes(row.target.pid) / 1e6];
    const rate = rounded(median(row.rounds.map(rateOf)));
    return [row.name, rate, rateRatio(row, rows[0]), rateRatio(row, small), ...others.map(rounded)];
  });
  return table(head, cells);
}

function costTable(rows: Row[], before: Costs[], after: Costs[]): string {
  const kinds = Object.keys(before[0]) as (keyof Costs)[];
  const cells = rows.map(({ name, sending }, index) => [
    name,
    ...kinds.map((kind) => rounded((after[index][kind] - before[index][kind]) / (ROUNDS * sending.tokens))),
  ]);
  return table(["Store", ...kinds], cells);
}

const scratch = new Scratch();
try {
  const rows: Row[] = [
    { name: "oidc-provider, memory store", target: await peerTarget(scratch), sending: ALONE, rounds: [] },
  ];
  for (const [name, setup, sending] of SETUPS.filter(([name]) => wantedRows().test(name))) {
    const target = await deploy(scratch, { ...setup, flags: [...KEEP_ALL, ...(setup.flags ?? [])] });
    rows.push({ name, target, sending, rounds: [] });
  }
  for (const row of rows) await send(row, WARM_UP_TOKENS);
  const before = await Promise.all(rows.map(({ target }) => costsOf(target)));
  for (let round = 0; round < ROUNDS; round++) for (const row of rows) row.rounds.push(await send(row));
  const after = await Promise.all(rows.map(({ target }) => costsOf(target)));
  report("server", `${speedTable(rows)}\n\nMedians of ${ROUNDS} rounds, on ${platform()}.`);
  report("server costs", costTable(rows, before, after));
} finally {
  await scratch.run();
}
