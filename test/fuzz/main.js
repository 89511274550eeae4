// main.js TARGET SECONDS [SEED]
import { createHash, randomInt } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { search } from "./search.js";

const [name, ...numbers] = process.argv.slice(2);
const [seconds, seed = randomInt(1, 2 ** 31)] = numbers.map(Number);
if (!(seconds > 0 && Number.isInteger(seed))) {
  console.error("Usage: npm run fuzz -- [SECONDS [SEED]]");
  process.exit(2);
}

const target = await import(`./${name}.js`);
console.log(`Fuzzing ${name} for ${seconds} s from seed ${seed}`);
// Stack traces would take a fifth of the time. The test that replays a finding shows one.
Error.stackTraceLimit = 0;
const end = performance.now() + 1000 * seconds;
const { runs, kept, fromSeeds, reached, finding } = search(target, seed, () => performance.now() < end);
console.log(
  `${runs} inputs, ${kept} kept. Branch outcomes reached: ${fromSeeds} by the seeds, ${reached} in all, ` +
    `of ${target.counters.length}.`,
);

if (finding) {
  const file = `test/fuzz/findings/${name}-${createHash("sha256").update(finding.input).digest("hex").slice(0, 12)}`;
  mkdirSync("test/fuzz/findings", { recursive: true });
  writeFileSync(file, finding.input);
  console.error(finding.error, `\nThe input is saved as ${file}.`);
  process.exitCode = 1;
}
