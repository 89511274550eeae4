// One experiment in a process of its own, whose flags fix the engine's compiler. The module comes on standard input.
import { randomFillSync } from "node:crypto";
import { readFileSync } from "node:fs";
import { EXPERIMENTS, type Experiment, Rig } from "./experiments.ts";
import { clearestDifference } from "./welch.ts";

const WARM_UP = 20_000;

const [name, samples] = process.argv.slice(2);
const rig = new Rig(new Uint8Array(readFileSync(0)));
const { arrange, call, verdict }: Experiment = EXPERIMENTS[name as keyof typeof EXPERIMENTS](rig);
const classes = randomFillSync(new Uint8Array(WARM_UP + Number(samples))).map((byte) => byte & 1);
const times = new Float64Array(classes.length);

for (let index = 0; index < classes.length; index++) {
  arrange(classes[index]);
  const start = performance.now();
  const done = call();
  times[index] = performance.now() - start;
  if (!done || (verdict !== undefined && rig.chains[4] !== verdict)) throw new Error(`${name}: the call went wrong`);
}
console.log(JSON.stringify(clearestDifference(times.subarray(WARM_UP), classes.subarray(WARM_UP))));
