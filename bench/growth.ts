// Cost against the length of a chain, the size of a group and the number of possessors.
import { randomBytes, randomInt } from "node:crypto";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { Possessor, Verifier } from "uma-macaroons";
import { flat, GRANT, ISSUER, KEYS, NARROWING, PARTIES, standardToken } from "./job.ts";
import { groupJobs, verifier, verifying } from "./library.ts";
import { each, type Job, race, type Timing } from "./measure.ts";

export type Curves = Record<string, (Timing & { size: number })[]>;

/** Every job at every size, in one race. */
async function curves(sizes: number[], jobs: Record<string, (size: number) => Job>, rounds: number): Promise<Curves> {
  const contenders = Object.entries(jobs).flatMap(([label, jobOf]) =>
    sizes.map((size) => [`${label} at ${size}`, { label, size, job: jobOf(size) }] as const),
  );
  const points = Object.values(await race(Object.fromEntries(contenders), rounds));
  return Object.fromEntries(Object.keys(jobs).map((label) => [label, points.filter((it) => it.label === label)]));
}

function chainOf(length: number) {
  const party = (index: number) => PARTIES[index % PARTIES.length];
  let token = party(0).start().claims(GRANT).to(party(1).uri);
  for (let index = 1; index < length; index++) {
    const next = party(index + 1).uri;
    token = party(index).extend(token).claims(NARROWING).to(next);
  }
  return { token: flat(token), caller: party(length).uri };
}

export function byBlocks(rounds: number): Promise<Curves> {
  const jobOf = (length: number) =>
    each(
      () => chainOf(length),
      (item) => verifier.verify(item.token, item).blocks.length === length,
    );
  return curves([1, 2, 4, 8, 16, 32, 64], { verify: jobOf }, rounds);
}

export function byGroupSize(rounds: number): Promise<Curves> {
  const jobs = {
    "Plain: extend": (size: number) => groupJobs(size, "claims").write,
    "Plain: verify": (size: number) => groupJobs(size, "claims").verify,
    "Sealed: extend and seal": (size: number) => groupJobs(size, "sealed").write,
    "Sealed: verify and open": (size: number) => groupJobs(size, "sealed").verify,
  };
  return curves([64, 1024, 16_384, 61_440], jobs, rounds);
}

const MOST_POSSESSORS = 100_000;
const keyBytes = randomBytes(32 * MOST_POSSESSORS);
const keyOf = (index: number) => ({
  uri: flat(`https://p${String(index).padStart(5, "0")}.example`),
  key: keyBytes.subarray(32 * index, 32 * index + 32),
});

function verifierOf(count: number): Verifier {
  const crowd = new Verifier({ issuer: ISSUER, possessors: [KEYS[0]] });
  for (let index = 1; index < count; index++) crowd.add(keyOf(index));
  return crowd;
}

/** Each token passes through three possessors drawn from all, so that a large table misses the processor's caches. */
export function byPossessors(rounds: number): Promise<Curves> {
  const jobOf = (count: number) => {
    const anyone = () => new Possessor(keyOf(randomInt(1, count)));
    return verifying(verifierOf(count), () => standardToken([PARTIES[0], anyone(), anyone(), anyone()]));
  };
  return curves([10, 1000, MOST_POSSESSORS], { verify: jobOf }, rounds);
}

/** Heap and array buffers that a Verifier with 100,000 possessors keeps, their URIs included. */
export function bytesOfLargeVerifier(): number {
  setFlagsFromString("--expose-gc");
  const collect: () => void = runInNewContext("gc");
  const used = () => {
    // Array buffers are released a collection later.
    collect();
    collect();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  };
  const before = used();
  const crowd = verifierOf(MOST_POSSESSORS);
  const after = used();
  if (!crowd.remove(keyOf(MOST_POSSESSORS - 1).uri)) throw new Error("the verifier lost a possessor");
  return after - before;
}
