// Sends together the tokens that arrive while the server is busy with earlier ones. No token waits for others to arrive.
import type { Question } from "./question.ts";

export interface QueueLimits {
  /** The most in one batch. A first token always fits. */
  tokens: number;
  characters: number;
  /** With this many tokens under way even a full batch waits, so that a burst does not overload the server. */
  underWay: number;
}

/** A request that takes longer than this stops counting, so that one stalled connection does not stop all traffic. */
const OVERDUE_MS = 100;
/** The way to a far server and back has room for a batch in each stretch of this length. */
const SPACING_MS = 2;
/** So much of a request's time is put down to each of its tokens, and not to distance. */
const WORK_MS_A_TOKEN = 0.2;

const afterThisTurn: (task: () => void) => unknown = globalThis.setImmediate ?? ((task) => setTimeout(task));

export class BatchQueue {
  readonly #limits: QueueLimits;
  readonly #send: (questions: Question[]) => Promise<unknown>;
  /** Every batch but the last is full. */
  readonly #batches: { members: Question[]; characters: number }[] = [];
  readonly #underWay = { requests: 0, tokens: 0 };
  /** The round trip without the server's work. It falls at once, and rises by a millisecond a request at most. */
  #distanceMs = 0;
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

  /** A larger batch is a cheaper one, so one that is not full waits for those before it, unless they are travelling. */
  #sendWhatIsDue(isSpaced = false): void {
    const { tokens, underWay } = this.#limits;
    while (this.#batches.length > 0 && this.#underWay.tokens < underWay) {
      const { requests } = this.#underWay;
      const [{ members }] = this.#batches;
      if (requests > 0 && this.#batches.length === 1 && members.length < tokens) {
        if (SPACING_MS * (requests + 1) > this.#distanceMs) return;
        if (!isSpaced) return void this.#planSending();
      }
      this.#batches.shift();
      void this.#run(members);
    }
  }

  #planSending(): void {
    if (this.#isPlanned) return;
    this.#isPlanned = true;
    const send = (): void => {
      this.#isPlanned = false;
      this.#sendWhatIsDue(true);
    };
    const wait = Math.floor(this.#sentAt + SPACING_MS - performance.now());
    if (wait > 0) setTimeout(send, wait);
    else afterThisTurn(send);
  }

  async #run(members: Question[]): Promise<void> {
    const count = (sign: number): void => {
      this.#underWay.requests += sign;
      this.#underWay.tokens += sign * members.length;
    };
    let isCounted = true;
    const makeWay = (): void => {
      if (isCounted) count(-1);
      isCounted = false;
      this.#sendWhatIsDue();
    };
    count(1);
    const sentAt = performance.now();
    this.#sentAt = sentAt;
    const overdue = setTimeout(makeWay, OVERDUE_MS);
    await this.#send(members);
    clearTimeout(overdue);
    const travelled = performance.now() - sentAt - WORK_MS_A_TOKEN * members.length;
    this.#distanceMs = Math.max(0, Math.min(travelled, this.#distanceMs + 1));
    makeWay();
  }
}
