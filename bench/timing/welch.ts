// The statistic of dudect: Welch's t between the running times of two classes of input, called in random order.

/** A machine's speed drifts by far more than a leak, so each time is taken relative to its neighbours' median. */
const NEIGHBOURS = 64;
/** Interruptions give a long tail that hides small differences, so each of these cuts is tried. */
const KEPT_SHARES = [0.5, 0.75, 0.9, 0.99, 1];

function withoutDrift(times: Float64Array): Float64Array {
  const residuals = times.slice();
  for (let start = 0; start < times.length; start += NEIGHBOURS) {
    const near = residuals.subarray(start, start + NEIGHBOURS);
    const middle = near.toSorted()[near.length >> 1];
    near.set(near.map((time) => time - middle));
  }
  return residuals;
}

export interface Difference {
  /** Between the classes' means, in the unit of the times. */
  gap: number;
  t: number;
}

function welch(times: Float64Array, classes: Uint8Array, limit: number): Difference {
  const [first, second] = [0, 1].map((wanted) => {
    const kept = times.filter((time, index) => classes[index] === wanted && Math.abs(time) <= limit);
    const mean = kept.reduce((sum, time) => sum + time, 0) / kept.length;
    const variance = kept.reduce((sum, time) => sum + (time - mean) ** 2, 0) / (kept.length - 1);
    return { mean, squaredError: variance / kept.length };
  });
  const gap = Math.abs(first.mean - second.mean);
  const t = gap === 0 ? 0 : gap / Math.sqrt(first.squaredError + second.squaredError);
  // A cut that leaves only one class is as clear a difference as there can be.
  return { gap, t: Number.isNaN(t) ? Number.MAX_VALUE : t };
}

/** The difference at the cut where it is most significant. */
export function clearestDifference(times: Float64Array, classes: Uint8Array): Difference {
  const residuals = withoutDrift(times);
  const sizes = residuals.map(Math.abs).sort();
  const cuts = KEPT_SHARES.map((share) => welch(residuals, classes, sizes[Math.ceil(share * sizes.length) - 1]));
  return cuts.reduce((clearest, cut) => (cut.t > clearest.t ? cut : clearest));
}
