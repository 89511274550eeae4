// Sends together the tokens that arrive while a request is under way. No token waits for others to arrive.

/** Well within the server's limits, and within what a proxy takes if it lets the largest single token through. */
const BATCH = { tokens: 128, characters: 80_000 };
/**
 * A second request goes out only when it is full, since a larger batch is a cheaper one. With this many tokens under
 * way it waits even so, and a burst then does not overload the server.
 */
const MAX_UNDER_WAY = 512;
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
  readonly #send: Send<Result>;
  /** Every batch but the last is full. */
  readonly #batches: { members: Waiting<Result>[]; characters: number }[] = [];
  #tokensUnderWay = 0;

  constructor(send: Send<Result>) {
    this.#send = send;
  }

  add(token: string): Promise<Result> {
    return new Promise((resolve, reject) => {
      let batch = this.#batches.at(-1);
      if (!batch || batch.members.length === BATCH.tokens || batch.characters + token.length > BATCH.characters) {
        batch = { members: [], characters: 0 };
        this.#batches.push(batch);
      }
      batch.members.push({ token, resolve, reject });
      batch.characters += token.length;
      this.#sendWhatIsDue();
    });
  }

  #sendWhatIsDue(): void {
    while (this.#tokensUnderWay < (this.#batches.length > 1 ? MAX_UNDER_WAY : 1)) {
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
