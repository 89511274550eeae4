import { expect, test } from "vitest";
import { clearestDifference } from "../../bench/timing/welch.ts";
import { hmac } from "../support/reference.js";

/** Times near 5,000 with jitter, slow swings of half their size, rare long stalls, and `leak` more in class 1. */
function measure(leak) {
  const draws = Array.from({ length: 20_000 }, (_, index) => hmac("seed", Buffer.from(`${index}`)));
  const classes = Uint8Array.from(draws, ([byte]) => byte & 1);
  const times = Float64Array.from(draws, ([, a, b, stall], index) => {
    const swing = (index >> 10) % 2 ? 2500 : 0;
    return 5000 + (a + b) / 4 + swing + (stall === 0 ? 100_000 : 0) + leak * classes[index];
  });
  return clearestDifference(times, classes);
}

test("the timing test's statistic finds a leak of a thousandth under drift and stalls, and none without it", () => {
  expect(measure(0).t).toBeLessThan(4.5);
  expect(measure(5).t).toBeGreaterThan(4.5);
});
