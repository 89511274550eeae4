// Times the module against the benchmark's pure-JS baseline, off the page's thread.
import { type PossessorKey, type VerifiedToken, Verifier, type VerifyItem } from "uma-macaroons";
import { noble } from "../../../bench/baselines/noble.ts";
import { ScriptEngine } from "../../../bench/baselines/script-engine.ts";
import { EngineVerifier } from "../../../ts/token/verifier.ts";
import { ChainWriter, type Hop } from "./chain.ts";
import { messageOf } from "./dom.ts";
import { ISSUER, ROUTE } from "./parties.ts";

export interface SpeedJob {
  keys: PossessorKey[];
  hops: readonly Hop[];
}

export interface Timing {
  name: string;
  microseconds: number;
}

/** The baseline's timing comes first. */
export type SpeedReport = { timings: Timing[] } | { problem: string };

type Contestant = (batch: VerifyItem[]) => (VerifiedToken | Error)[];

const BATCH_SIZE = 64;
const ROUNDS = 7;
/** Browsers round their clocks, some to a whole millisecond. */
const ROUND_MS = 120;

function timeRound(verify: Contestant, batch: VerifyItem[], blockCount: number): number {
  const start = performance.now();
  let count = 0;
  do {
    for (const outcome of verify(batch)) {
      if (outcome instanceof Error) throw outcome;
      if (outcome.blocks.length !== blockCount) throw new Error("a verifier lost a block");
      count++;
    }
  } while (performance.now() - start < ROUND_MS);
  return (1000 * (performance.now() - start)) / count;
}

function measure({ keys, hops }: SpeedJob): Timing[] {
  const writer = new ChainWriter(keys);
  const last = hops.length - 1;
  const batch = Array.from({ length: BATCH_SIZE }, () => ({
    token: writer.write(hops)[last].held,
    caller: ROUTE[last],
  }));
  const options = { issuer: ISSUER, possessors: keys };
  const baseline = new EngineVerifier(options, new ScriptEngine(noble));
  const library = new Verifier(options);
  const contestants: [string, Contestant][] = [
    ["Pure JavaScript", (items) => items.map((item) => baseline.verify(item.token, item))],
    ["WebAssembly", (items) => items.map((item) => library.verify(item.token, item))],
    [`WebAssembly, ${BATCH_SIZE} at once`, (items) => library.verifyMany(items)],
  ];
  // Taking turns spreads the machine's noise, and the best round leaves out the warming up.
  const rounds = Array.from({ length: ROUNDS }, () =>
    contestants.map(([, verify]) => timeRound(verify, batch, hops.length)),
  );
  return contestants.map(([name], index) => ({ name, microseconds: Math.min(...rounds.map((round) => round[index])) }));
}

addEventListener("message", ({ data }: MessageEvent<SpeedJob>) => {
  try {
    postMessage({ timings: measure(data) } satisfies SpeedReport);
  } catch (error) {
    postMessage({ problem: messageOf(error) } satisfies SpeedReport);
  }
});
