// Sends together the tokens that arrive while a request is under way. No token waits for others to arrive.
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

export class BatchQueue {
  readonly #limits: QueueLimits;
  readonly #send: (questions: Question[]) => Promise<unknown>;
  /** Every batch but the last is full. */
  readonly #batches: { members: Question[]; characters: number }[] = [];
  #tokensUnderWay = 0;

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

  #sendWhatIsDue(): void {
    const { tokens, underWay } = this.#limits;
    // A second request goes out only when it is full, since a larger batch is a cheaper one.
    const isNextFull = (): boolean => this.#batches.length > 1 || this.#batches[0]?.members.length === tokens;
    while (this.#tokensUnderWay < (isNextFull() ? underWay : 1)) {
      const batch = this.#batches.shift();
      if (!batch) return;
      void this.#run(batch.members);
    }
  }

  async #run(members: Question[]): Promise<void> {
    let isCounted = true;
    const makeWay = (): void => {
      if (isCounted) this.#tokensUnderWay -= members.length;
      isCounted = false;
      this.#sendWhatIsDue();
    };
    this.#tokensUnderWay += members.length;
    const overdue = setTimeout(makeWay, OVERDUE_MS);
    await this.#send(members);
    clearTimeout(overdue);
    makeWay();
  }
}
