// Sends together the tokens that arrive while a request is under way. No token waits for others to arrive.

export interface QueueLimits {
  /** The most in one batch. A first token always fits. */
  tokens: number;
  characters: number;
  /** With this many tokens under way even a full batch waits, so that a burst does not overload the server. */
  underWay: number;
}

/** A request that takes longer than this stops counting, so that one stalled connection does not stop all traffic. */
const OVERDUE_MS = 100;

interface Waiting<Result> {
  token: string;
  resolve(result: Result | Promise<Result>): void;
  reject(error: unknown): void;
}

/** Gives a result for each token, in order. One that is an Error fails its token alone. */
type Send<Result> = (tokens: string[]) => Promise<(Result | Promise<Result> | Error)[]>;

export class BatchQueue<Result> {
  readonly #limits: QueueLimits;
  readonly #send: Send<Result>;
  /** Every batch but the last is full. */
  readonly #batches: { members: Waiting<Result>[]; characters: number }[] = [];
  #tokensUnderWay = 0;

  constructor(limits: QueueLimits, send: Send<Result>) {
    this.#limits = limits;
    this.#send = send;
  }

  add(token: string): Promise<Result> {
    return new Promise((resolve, reject) => {
      const { tokens, characters } = this.#limits;
      let batch = this.#batches.at(-1);
      if (!batch || batch.members.length === tokens || batch.characters + token.length > characters) {
        batch = { members: [], characters: 0 };
        this.#batches.push(batch);
      }
      batch.members.push({ token, resolve, reject });
      batch.characters += token.length;
      this.#sendWhatIsDue();
    });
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

  async #run(members: Waiting<Result>[]): Promise<void> {
    let isCounted = true;
    const makeWay = (): void => {
      if (isCounted) this.#tokensUnderWay -= members.length;
      isCounted = false;
      this.#sendWhatIsDue();
    };
    this.#tokensUnderWay += members.length;
    const overdue = setTimeout(makeWay, OVERDUE_MS);
    const results = await this.#send(members.map(({ token }) => token)).catch((error: Error) =>
      members.map(() => error),
    );
    clearTimeout(overdue);
    // The next batch goes first, so that the server works on it while this one's handlers run.
    makeWay();
    for (const [index, result] of results.entries()) {
      if (result instanceof Error) members[index].reject(result);
      else members[index].resolve(result);
    }
  }
}
