import { afterEach, expect, test, vi } from "vitest";
import { ServerClock } from "../../ts/server/support/clock.ts";

afterEach(() => vi.restoreAllMocks());

/** `pass` lets seconds go by, and gives how far the server's time and its steady time are from the true one. */
function startClock() {
  const world = { elapsed: 0, error: 0 };
  vi.spyOn(performance, "now").mockImplementation(() => world.elapsed);
  let clock;
  world.restartAfter = (seconds) => {
    const stored = clock?.toStore();
    world.elapsed += 1000 * seconds;
    clock = new ServerClock(() => 1e12 + world.elapsed + 1000 * world.error);
    clock.catchUp(stored);
  };
  world.restartAfter(0);
  world.pass = (seconds) => {
    for (let count = 0; count < seconds; count++) {
      world.elapsed += 1000;
      clock.now();
    }
    return [clock.now(), clock.steady()].map((time) => Math.round((time - 1e12 - world.elapsed) / 1000) + 0);
  };
  return world;
}

test.each([
  [600, 6000],
  [8 * 86_400, 86_400],
])("a step of %i s ahead is believed after %i s", (step, wait) => {
  const world = startClock();
  world.error = step;
  expect([world.pass(wait - 2), world.pass(4)]).toEqual([
    [step, 0],
    [step, step],
  ]);
});

test("a step that is taken back leaves no trace, and does not count towards the next", () => {
  const world = startClock();
  for (const _ of [1, 2]) {
    world.error = 600;
    expect(world.pass(5000)).toEqual([600, 0]);
    world.error = 0;
    expect(world.pass(1)).toEqual([0, 0]);
  }
});

test("after a step back, time runs slower until the clock has caught up", () => {
  const world = startClock();
  world.error = -100;
  expect([world.pass(1), world.pass(499), world.pass(2000)].map(([now]) => now)).toEqual([0, -50, -100]);
});

test("a larger step is not believed along with one that was nearly due", () => {
  const world = startClock();
  world.error = 600;
  world.pass(6000);
  world.error = 86_400;
  expect(world.pass(60)).toEqual([86_400, 600]);
});

test("a server that runs eight hours a day falls behind by less than a week", () => {
  const world = startClock();
  for (let day = 0; day < 30; day++) {
    world.restartAfter(16 * 3600);
    expect(world.pass(8 * 3600)[1]).toBeGreaterThan(-7 * 86_400);
  }
});
