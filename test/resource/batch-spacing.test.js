// When a guard's batches leave, against a model of a server and in simulated time.
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { BatchQueue } from "../../ts/resource/introspection/batch-queue.ts";

beforeEach(() => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setImmediate", "performance"] }));
afterEach(() => vi.useRealTimers());

/** The server works on one batch at a time. `run` sums up the batches that left in its last half second. */
function simulate(server) {
  const sent = [];
  let [freeAt, underWay] = [0, 0];
  const queue = new BatchQueue({ tokens: 128, characters: 80_000, underWay: 512 }, async (questions) => {
    const now = performance.now();
    sent.push({ at: now, size: questions.length, waited: now - questions[0].at, underWay: ++underWay });
    freeAt = Math.max(freeAt, now) + server.msABatch + server.msAToken * questions.length;
    await new Promise((resolve) => setTimeout(resolve, freeAt - now + server.distance));
    underWay--;
  });
  return async function run(tokensAMillisecond, seconds = 1) {
    const from = performance.now() + 1000 * seconds - 500;
    for (let ms = 0, due = 0; ms < 1000 * seconds; ms++) {
      for (due += tokensAMillisecond; due >= 1; due--) queue.add({ token: "token", at: performance.now() });
      await vi.advanceTimersByTimeAsync(1);
    }
    const batches = sent.filter(({ at }) => at >= from);
    const most = (figure) => Math.max(...batches.map((batch) => batch[figure]));
    const meanSize = batches.reduce((sum, { size }) => sum + size, 0) / batches.length;
    return { count: batches.length, longestWait: most("waited"), mostUnderWay: most("underWay"), meanSize };
  };
}

test.each([
  [20, 0.2],
  [20, 2],
  [20, 10],
  [80, 2],
])("with the server %i ms away and %f tokens a millisecond, none waits for an answer", async (distance, load) => {
  const { longestWait } = await simulate({ distance, msABatch: 0.5, msAToken: 0.03 })(load);
  expect(longestWait).toBeLessThanOrEqual(2);
});

test("a near server that is slow from its load gets one large batch at a time, however long that lasts", async () => {
  const { mostUnderWay, meanSize } = await simulate({ distance: 0, msABatch: 2, msAToken: 0.15 })(5, 15);
  expect([mostUnderWay, meanSize > 30]).toEqual([1, true]);
});

test("batches grow when a far server cannot keep up with small ones, and do not pile up there", async () => {
  const { mostUnderWay, meanSize } = await simulate({ distance: 20, msABatch: 3, msAToken: 0.1 })(5, 65);
  expect(meanSize).toBeGreaterThanOrEqual(29);
  expect(mostUnderWay).toBeLessThanOrEqual(8);
});

test("a server that moves away under load is followed, but not at once, since it may only be overloaded", async () => {
  const server = { distance: 0, msABatch: 0.5, msAToken: 0.03 };
  const run = simulate(server);
  expect((await run(2)).mostUnderWay).toBe(1);
  server.distance = 20;
  expect((await run(2, 3)).mostUnderWay).toBe(1);
  expect((await run(2, 45)).longestWait).toBeLessThanOrEqual(2);
  server.distance = 0;
  expect((await run(2)).mostUnderWay).toBe(1);
});

test("a far server that stalls gets a batch only as often as one becomes overdue", async () => {
  const server = { distance: 20, msABatch: 0.5, msAToken: 0.03 };
  const run = simulate(server);
  await run(0.5);
  server.distance = 3000;
  expect((await run(0.5)).count).toBeLessThanOrEqual(6);
});
