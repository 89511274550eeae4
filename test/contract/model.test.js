// Random sequences of operations against support/model.js. MODEL_SEED and MODEL_RUNS try other sequences, and
// MODEL_WITHOUT leaves out the steps that it lists, with commas. Release 0.1 fails with MODEL_WITHOUT=rotateSecret,
// since a client can add a grant type, and with rotateSecret,reregister,revoke, since a withdrawn policy's RPT revives.
import fc from "fast-check";
import { test } from "vitest";
import { Cleanup } from "../support/deployment.js";
import { STEPS, World } from "../support/model.js";

const { MODEL_SEED = 1, MODEL_RUNS = 20, MODEL_WITHOUT = "" } = process.env;
/** Steps that give something come more often than the others, or little would be left to end. */
const WEIGHTS = {
  share: 4,
  redeem: 4,
  upgrade: 4,
  exchange: 4,
  signIn: 2,
  signOut: 3,
  redeemInSession: 3,
  changeProvider: 3,
  grant: 2,
  withdraw: 2,
  deleteResource: 2,
  reregister: 2,
  jumpClock: 3,
  use: 2,
  defer: 4,
};

const names = Object.keys(STEPS);
const stepName = fc.oneof(...names.map((name) => ({ arbitrary: fc.constant(name), weight: WEIGHTS[name] ?? 1 })));
const sequences = fc.array(fc.tuple(stepName, fc.nat(5), fc.nat(5)), { maxLength: 80, size: "max" });

async function follow(steps) {
  const cleanup = new Cleanup();
  try {
    const world = await World.start(cleanup);
    for (const [name, ...numbers] of steps) {
      if (MODEL_WITHOUT.split(",").includes(name)) continue;
      await STEPS[name](world, ...numbers);
      await world.check();
    }
  } finally {
    await cleanup.run();
  }
}

// The time-out leaves room for shrinking a sequence that fails.
test("in any sequence of operations, each party can do exactly what it was given", { timeout: 900_000 }, () =>
  fc.assert(fc.asyncProperty(sequences, follow), { seed: Number(MODEL_SEED), numRuns: Number(MODEL_RUNS) }),
);
