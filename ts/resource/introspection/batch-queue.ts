// Sends together the tokens that arrive while the server is busy with earlier ones. No token waits for others to arrive.
import type { Question } from "./question.ts";
import { RoundTrips } from "./round-trips.ts";

export interface QueueLimits {
  /** The most in one batch. A first token always fits. */
  tokens: number;
  characters: number;
  /** With this many tokens under way even a full batch waits, so that a burst does not overload the server. */
  underWay: number;
}

/** A request that takes longer than this stops counting, so that one stalled connection does not stop all traffic. */
const OVERDUE_MS = 100;

export class BatchQueue {
  readonly #limits: QueueLimits;
  readonly #send: (questions: Question[]) => Promise<unknown>;
  /** Every batch but the last is full. */
  readonly #batches: { members: Question[]; characters: number }[] = [];
  readonly #roundTrips = new RoundTrips();
  #tokensUnderWay = 0;
  #sentAt = 0;
  #isPlanned = false;

  /** `send` never rejects. */
  constructor(limits: QueueLimits, send: (questions: Question[]) => Promise<unknown>) {
    this.#limits = limits;
    this.#send = send;
  }

  add(question: Question): void {
    const { token } = question;
    const { tokens, characters } = this.#limits;
    let batch = this.#batches.at(-1);
    if (!batch || batch.members.length === tokens || batch.characters + token.length > characters) {
      batch = { members: [], characters: 0 };
      this.#batches.push(batch);
    }
    batch.members.push(question);
    batch.characters += token.length;
    this.#sendWhatIsDue();
  }

  /** A larger batch is a cheaper one, so one that is not full waits for those under way, unless the server is far. */
  #sendWhatIsDue(isSpaced = false): void {
    const { tokens, underWay } = this.#limits;
    while (this.#batches.length > 0 && this.#tokensUnderWay < underWay) {
      const [{ members }] = this.#batches;
      const isFull = this.#batches.length > 1 || members.length === tokens;
      if (!isFull && !isSpaced && this.#tokensUnderWay > 0) {
        this.#planSending();
        return;
      }
      this.#batches.shift();
      void this.#run(members);
    }
  }

  /** Even a batch that is due waits for the end of this turn of the event loop, which may bring more tokens. */
  #planSending(): void {
    const { spacing } = this.#roundTrips;
    if (this.#isPlanned || spacing === undefined) return;
    this.#isPlanned = true;
    const send = (): void => {
      this.#isPlanned = false;
      this.#sendWhatIsDue(true);
    };
    const wait = Math.floor(this.#sentAt + spacing - performance.now());
    if (wait > 0) setTimeout(send, wait);
    else (globalThis.setImmediate ?? setTimeout)(send);
  }

  async #run(members: Question[]): Promise<void> {
    let isCounted = true;
    const makeWay = (): void => {
      if (isCounted) this.#tokensUnderWay -= members.length;
      isCounted = false;
      this.#sendWhatIsDue();
    };
    const [sentAt, isAlone] = [performance.now(), this.#tokensUnderWay === 0];
    this.#sentAt = sentAt;
    this.#roundTrips.noteSending(sentAt);
    this.#tokensUnderWay += members.length;
    const overdue = setTimeout(makeWay, OVERDUE_MS);
    await this.#send(members);
    clearTimeout(overdue);
    this.#roundTrips.noteAnswer(performance.now() - sentAt, members.length, isAlone);
    makeWay();
  }
}
