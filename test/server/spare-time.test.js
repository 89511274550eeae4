// Which thread SQLite's commits run on, in simulated time.
import { performance } from "node:perf_hooks";
import { afterEach, expect, test, vi } from "vitest";
import { SpareTime } from "../../ts/server/store/drivers/spare-time.ts";

afterEach(() => vi.restoreAllMocks());

/** Each commit is the idle time before it and the time that it takes, in milliseconds. */
async function placesOf(commits) {
  const time = { now: 0, idleTime: 0 };
  vi.spyOn(performance, "now").mockImplementation(() => time.now);
  vi.spyOn(performance, "nodeTiming", "get").mockReturnValue(time);
  const [spareTime, places] = [new SpareTime(), []];
  for (const [idle, took] of commits) {
    time.idleTime += idle;
    const commitOn = (place) => async () => {
      places.push(place);
      time.now += took;
    };
    await spareTime.run(commitOn("here"), commitOn("thread"));
  }
  return places.join(" ");
}

test("a slow commit sends the next ones to another thread, until the disk is quick again", async () => {
  const durations = [0.5, 0.5, 900, 900, 0.5, 0.5];
  expect(await placesOf(durations.map((took) => [5, took]))).toBe("thread here here thread thread here");
});

test("a node that has become busy soon stops committing in place, however long it was idle", async () => {
  const commits = [[60_000, 1.5], ...Array(7).fill([0, 1.5])];
  expect(await placesOf(commits)).toBe("thread here here here here here thread thread");
});
