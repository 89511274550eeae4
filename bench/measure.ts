// Times jobs in short interleaved slices, so that a busy moment on the machine falls on all of them alike.

/** Makes `count` new inputs, untimed. What it returns is timed, and says how many results were right. */
export type Job = (count: number) => Timed | Promise<Timed>;
type Timed = () => number | Promise<number>;

/** Microseconds an operation. */
export interface Timing {
  best: number;
  median: number;
}

const WARM_UP_MS = 250;

export const median = (values: readonly number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1];

/** A job that uses one input at a time. */
export function each<Input>(make: () => Input, isRight: (input: Input) => boolean): Job {
  return (count) => {
    const inputs = Array.from({ length: count }, make);
    return () => {
      let right = 0;
      for (const input of inputs) if (isRight(input)) right++;
      return right;
    };
  };
}

/** As `each`, with `inFlight` operations under way at a time. */
export function eachAwaited<Input>(
  make: () => Input | Promise<Input>,
  isRight: (input: Input) => Promise<boolean>,
  inFlight = 1,
): Job {
  return async (count) => {
    const inputs = await Promise.all(Array.from({ length: count }, make));
    return async () => {
      let right = 0;
      const waiting = inputs.values();
      const work = async () => {
        for (const input of waiting) if (await isRight(input)) right++;
      };
      await Promise.all(Array.from({ length: inFlight }, work));
      return right;
    };
  };
}

export interface Contender {
  job: Job;
  /** Counts are multiples of this. Default 1. */
  batch?: number;
}

async function timeSlice(name: string, { job }: Contender, count: number): Promise<number> {
  const run = await job(count);
  const start = performance.now();
  const right = await run();
  const elapsed = performance.now() - start;
  if (right !== count) throw new Error(`${name}: ${count - right} of ${count} results were wrong`);
  return elapsed;
}

/** Warms a job up, and finds how many operations fill a slice. */
async function calibrate(name: string, contender: Contender, sliceMs: number): Promise<number> {
  const { batch = 1 } = contender;
  let count = batch;
  for (let spent = 0; spent < WARM_UP_MS; ) {
    const elapsed = await timeSlice(name, contender, count);
    spent += elapsed;
    count = batch * Math.ceil((count * Math.min(4, sliceMs / elapsed)) / batch);
  }
  return count;
}

export async function race<Name extends string, C extends Contender>(
  contenders: Record<Name, C>,
  rounds: number,
  sliceMs = 8,
): Promise<Record<Name, C & Timing>> {
  const runs: { name: string; contender: C; count: number; times: number[] }[] = [];
  for (const [name, contender] of Object.entries<C>(contenders)) {
    runs.push({ name, contender, count: await calibrate(name, contender, sliceMs), times: [] });
  }
  for (let round = 0; round < rounds; round++) {
    for (const { name, contender, count, times } of runs) {
      times.push((1000 * (await timeSlice(name, contender, count))) / count);
    }
  }
  const timed = runs.map(({ name, contender, times }) => [
    name,
    { ...contender, best: Math.min(...times), median: median(times) },
  ]);
  return Object.fromEntries(timed);
}
