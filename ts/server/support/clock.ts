// The server's time. It follows the database's clock, never goes back past what it has relied on, and is slow to rely
// on a step ahead.

/** A step ahead of this size or less is believed at once. */
const SMALL_STEP_MS = 5000;
/** A larger one must last ten times its size, or a day. */
const timeToBelieve = (step: number): number => Math.min(10 * step, 86_400_000);
/** While the clock is behind the steady time, that runs at this rate, so that the two meet again. */
export const SLOWEST_RATE = 0.9;
/** A node's clock that is this close to the database's is left alone. */
const TOLERANCE_MS = 250;

const clamp = (value: number, least: number, most: number): number => Math.min(Math.max(value, least), most);

/** What nodes keep of their clocks in the database, for each other and for their next start. */
export interface StoredTime {
  steady: number;
  latest: number;
  /** A step that is yet to be believed takes the steady time from here to there. Without one, both are 0. */
  step_from: number;
  step_to: number;
}

export class ServerClock {
  /** A clock that was given as an option is the caller's choice, and is not corrected. */
  readonly isCorrected: boolean;
  /** How far the database's clock is ahead of this node's. */
  difference = 0;
  /** The steady time that this node has last stored, and so the least that any node can start with. */
  stored = 0;
  #latest = 0;
  readonly #read: () => number;
  #steady = Number.NEGATIVE_INFINITY;
  #reading = Number.NaN;
  #readAt = 0;
  #pending: { from: number; to: number } | undefined;

  constructor(given: (() => number) | undefined) {
    this.isCorrected = !given;
    this.#read = given ?? (() => Date.now());
  }

  /** Whole milliseconds since 1970, since times are stored as integers. */
  readonly now = (): number => {
    const own = this.#read();
    // A clock that stands still, as one in a test may, holds the steady time still too.
    if (own !== this.#reading) this.#follow(own);
    const now = Math.floor(Math.max(this.isCorrected ? own + this.difference : own, this.#steady));
    if (now > this.#latest) this.#latest = now;
    return now;
  };

  /** The latest time that any node has shown. After a clock has gone back, there can be grants of that date. */
  get latest(): number {
    return Math.max(this.now(), this.#latest);
  }

  /** How far the clock is ahead of the steady time. */
  get step(): number {
    return this.#earlierOfClocks(this.#read()) - this.steady();
  }

  /** The time that has surely come. Nothing is forgotten before it says so, and `now` is never earlier. */
  steady(): number {
    return Math.min(this.now(), Math.floor(this.#steady));
  }

  toStore(): StoredTime {
    const [steady, { from = 0, to = 0 } = {}] = [this.steady(), this.#pending];
    return { steady, latest: this.latest, step_from: Math.ceil(from), step_to: Math.floor(to) };
  }

  /** Takes up where the deployment's nodes have got to. If none has run yet, the clock is believed. */
  catchUp(stored: Partial<StoredTime> | undefined): void {
    this.now();
    if (stored?.step_to && this.#steady === Number.NEGATIVE_INFINITY)
      this.#pending = { from: stored.step_from ?? 0, to: stored.step_to };
    this.#steady = Math.max(this.#steady, stored?.steady ?? this.#earlierOfClocks(this.#reading));
    this.#latest = Math.max(this.#latest, stored?.latest ?? 0);
  }

  /** The database read its clock between `asked`, by `performance.now`, and this call. */
  compare(databaseTime: number | null, asked: number): void {
    if (databaseTime === null) return;
    const least = databaseTime - this.#read();
    const most = least + performance.now() - asked;
    const fits = (difference: number): boolean => Math.abs(difference - clamp(difference, least, most)) <= TOLERANCE_MS;
    this.difference = fits(0) ? 0 : fits(this.difference) ? this.difference : clamp(this.difference, least, most);
  }

  #earlierOfClocks(own: number): number {
    return own + (this.isCorrected ? this.difference : Math.min(this.difference, 0));
  }

  #follow(own: number): void {
    const [time, readAt] = [this.#earlierOfClocks(own), performance.now()];
    const elapsed = readAt - this.#readAt;
    [this.#reading, this.#readAt] = [own, readAt];
    if (this.#steady === Number.NEGATIVE_INFINITY) return;
    const steady = this.#steady + elapsed;
    if (time - steady > SMALL_STEP_MS) this.#steady = this.#waitOut(steady, time);
    else {
      this.#steady = time >= this.#steady ? time : this.#steady + SLOWEST_RATE * elapsed;
      this.#pending = undefined;
    }
  }

  /** A step that grows meanwhile is believed only as far as it went at first, and the rest begins a new wait. */
  #waitOut(steady: number, time: number): number {
    const from = steady + timeToBelieve(time - steady);
    // A sooner date means that the step has shrunk.
    if (!this.#pending || from < this.#pending.from) this.#pending = { from, to: from + time - steady };
    if (steady < this.#pending.from) return steady;
    const { to } = this.#pending;
    this.#pending = undefined;
    return clamp(to, steady, time);
  }
}
