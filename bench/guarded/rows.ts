// What the two benchmarks of a guarded request share: the rows' names, and how a turn is measured.
import { buildCommit } from "../../scripts/commits.ts";
import type { Scratch } from "../../scripts/scratch.ts";
import { median } from "../measure.ts";
import { cpuMicroseconds } from "../server/child.ts";
import { percentile, type Round } from "../server/load.ts";
import type { Target } from "./targets.ts";

export const OURS = "uma-macaroons";
export const RIVALS = {
  jwt: "HS256 JWT, fast-jwt",
  providersJwt: "RS256 JWT, jose",
  dpop: "DPoP",
  introspection: "oidc-provider, by undici",
  introspectionByFetch: "oidc-provider, by fetch",
};

/** CPU times are in microseconds, and latencies in milliseconds. */
export type Sample = Record<"service" | "server" | "total" | "rate" | "p50" | "p99", number>;

export interface Row {
  name: string;
  target: Target;
  samples: Sample[];
}

export type Load = (port: number, requests: Buffer[]) => Promise<Round>;

export interface Version {
  /** What ends the names of its rows. */
  suffix: string;
  build?: string;
}

/** This version, and the one that `--against=COMMIT` names. */
export function versions(scratch: Scratch): Version[] {
  const commit = process.argv.find((it) => it.startsWith("--against="))?.split("=")[1];
  return [{ suffix: "" }, ...(commit ? [{ suffix: ` at ${commit}`, build: buildCommit(scratch, commit) }] : [])];
}

/** Sends `leadIn` requests that are not measured, and at once `count` that are. */
export async function sample({ name, target }: Row, load: Load, count: number, leadIn = 0): Promise<Sample> {
  async function send(requests: Buffer[]): Promise<Round> {
    const round = await load(target.port, requests);
    if (round.others > 0) throw new Error(`${name}: ${round.others} failed (${round.firstRefusal ?? "no answer"})`);
    return round;
  }
  const requests = Array.from({ length: leadIn + count }, target.request);
  if (leadIn > 0) await send(requests.splice(0, leadIn));
  const cpu = (): number[] => [target.servicePids(), target.serverPids()].map(cpuMicroseconds);
  const before = cpu();
  const { seconds, latencies } = await send(requests);
  const [service, server] = cpu().map((after, index) => (after - before[index]) / count);
  const [p50, p99] = [median(latencies), percentile(latencies, 0.99)];
  return { service, server, total: service + server, rate: count / seconds, p50, p99 };
}

export const medianOf = ({ samples }: Row, figure: keyof Sample): number => median(samples.map((it) => it[figure]));

/** Each ratio is taken within a round, because the machine's speed varies from one to the next. */
export const ratioOf = (row: Row, other: Row | undefined, figure: keyof Sample): string =>
  other ? median(row.samples.map((it, round) => it[figure] / other.samples[round][figure])).toFixed(2) : "";

export const shownName = ({ name }: Row): string => (name === OURS ? `**${OURS}**` : name);
