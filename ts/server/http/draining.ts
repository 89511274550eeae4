// Leaving a balancer's pool before closing, so that it has sent its last request by then.
import { Unavailable } from "../support/errors.ts";

export const DEFAULT_DRAIN_SECONDS = 3;
/** Two checks of the slowest balancers fit in this. A script that waits for the start passes only one. */
const CHECKED_WITHIN_MS = 65_000;

export class Draining {
  readonly #seconds: number;
  /** When the last two checks passed. */
  #passedAt = [Number.NEGATIVE_INFINITY, Number.NEGATIVE_INFINITY];
  #ended: Promise<void> | undefined;

  constructor(seconds: number) {
    this.#seconds = seconds;
  }

  get hasBegun(): boolean {
    return this.#ended !== undefined;
  }

  /** Runs a readiness check, or rejects with `Unavailable` once draining has begun. */
  async check<Result>(isReady: () => Promise<Result>): Promise<Result> {
    if (this.hasBegun) throw new Unavailable("it is draining before a shutdown");
    const result = await isReady();
    this.#passedAt = [this.#passedAt[1], performance.now()];
    return result;
  }

  /** Resolves when it is time to close, which is at once if nobody is checking. */
  readonly begin = (): Promise<void> => {
    const isChecked = performance.now() - this.#passedAt[0] < CHECKED_WITHIN_MS;
    this.#ended ??= new Promise((resolve) =>
      isChecked ? setTimeout(resolve, 1000 * this.#seconds).unref?.() : resolve(),
    );
    return this.#ended;
  };
}
