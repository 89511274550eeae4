// Tells how much of a batch's round trip is distance, which others can travel meanwhile, and how much is the server's work.

/** Up to here, waiting for the batch before costs little. */
const NEAR_MS = 5;
const MIN_SPACING_MS = 2;
/** A server that has moved away is followed this slowly, since at first that looks like an overload. */
const RISE_MS_A_SECOND = 1;
/** A large batch is slow at a near server too, since each of its tokens can take this long. */
const WORK_MS_A_TOKEN = 0.2;
/** Long trips may come of the guard's own batches queueing. While they last, one goes alone this often to find out. */
const PROBE_MS = 10_000;

export class RoundTrips {
  /** The quickest recent round trip. */
  #distance: number | undefined;
  /** How much longer they usually take. */
  #work = 0;
  /** When a batch that had left alone was last answered. */
  #probedAt = 0;
  /** When the first batch since the last answer left. */
  #silentSince: number | undefined;

  /** The milliseconds between batches, so that the server has about one at a time. Without it, each awaits the last. */
  get spacing(): number | undefined {
    const [now, distance] = [performance.now(), this.#distance ?? 0];
    if (distance <= NEAR_MS) return undefined;
    const hasStalled = now - (this.#silentSince ?? now) > 2 * (distance + this.#work);
    const needsProbe = this.#work > 2 * MIN_SPACING_MS && now - this.#probedAt > PROBE_MS;
    return hasStalled || needsProbe ? undefined : Math.max(MIN_SPACING_MS, this.#work);
  }

  noteSending(at: number): void {
    this.#silentSince ??= at;
  }

  /** Takes the time of a batch that has just been answered. */
  noteAnswer(took: number, tokens: number, leftAlone: boolean): void {
    this.#silentSince = undefined;
    let distance = this.#distance ?? took;
    if (leftAlone) {
      const now = performance.now();
      if (took - WORK_MS_A_TOKEN * tokens > NEAR_MS) distance += (RISE_MS_A_SECOND * (now - this.#probedAt)) / 1000;
      this.#probedAt = now;
    }
    this.#distance = Math.min(took, distance);
    // One stalled request must not count for much.
    this.#work += (Math.min(took - this.#distance, this.#distance) - this.#work) / 8;
  }
}
