// The authorization server's clock, as the Date headers of its answers show it.

/** The Date header has whole seconds, so a smaller difference between the clocks cannot be measured. */
export const MIN_OFFSET_MS = 2000;
/** While answers contradict each other, as those of nodes with different clocks do, the clock is left as it is. */
const DISPUTE_MS = 5000;
/** So many answers in a row settle that sooner. */
const CONVINCING_RUN = 20;

/** Gives an answer's Date header. */
export type AskForDate = () => Promise<string | null>;

const agree = (one: number, other: number): boolean => Math.abs(one - other) < MIN_OFFSET_MS;

/** `sent` is by `performance.now`. Without a date, the result is NaN. */
function offsetIn(date: string | null, sent: number): number {
  const [dated, now] = [Date.parse(date ?? "") + 500, Date.now()];
  // The answer was dated between sending and now; only what lies outside that is the clocks' difference.
  const offset = dated - Math.min(Math.max(dated, now - (performance.now() - sent)), now);
  return agree(offset, 0) ? 0 : offset;
}

export class ServerTime {
  /** How many milliseconds the server's clock is ahead of the system's. */
  offset = 0;
  #checking: Promise<void> | undefined;
  /** The last offset that was not taken, and when an answer last showed it. */
  #odd = { offset: Number.NaN, seenAt: 0 };
  #oddInARow = 0;
  #disputedUntil = 0;

  /** Takes an answer's date. One that is odd counts only if `askAgain` confirms it. It never rejects. */
  note(date: string | null, sent: number, askAgain: AskForDate): Promise<void> | undefined {
    const offset = offsetIn(date, sent);
    if (Number.isNaN(offset)) return undefined;
    if (agree(offset, this.offset)) {
      if (offset !== 0) this.offset = offset;
      this.#oddInARow = 0;
      if (sent > this.#odd.seenAt && sent - this.#odd.seenAt < DISPUTE_MS) this.#disputedUntil = sent + DISPUTE_MS;
      return undefined;
    }
    const isDisputed = agree(offset, this.#odd.offset) && performance.now() < this.#disputedUntil;
    this.#odd = { offset, seenAt: performance.now() };
    if (++this.#oddInARow < CONVINCING_RUN && isDisputed) return undefined;
    this.#checking ??= this.#check(offset, askAgain).finally(() => {
      this.#checking = undefined;
    });
    return this.#checking;
  }

  async #check(offset: number, askAgain: AskForDate): Promise<void> {
    const sent = performance.now();
    const second = offsetIn(await askAgain().catch(() => null), sent);
    this.#oddInARow = 0;
    if (agree(second, offset)) {
      this.offset = second;
      this.#odd.offset = Number.NaN;
    } else if (!Number.isNaN(second)) this.#disputedUntil = sent + DISPUTE_MS;
  }
}
