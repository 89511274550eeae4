interface Waiting<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

export interface BatchLimits {
  size: number;
  concurrency: number;
}

/** Runs a task after the network has been polled once more, so that requests that arrived together share a batch. */
export const afterPoll: (task: () => void) => unknown = globalThis.setImmediate ?? ((task) => setTimeout(task, 0));

/** Collects items that arrive together, and works on them in one call. A result that is an Error rejects its item. */
export class Batcher<Item, Result> {
  readonly #work: (items: Item[]) => Promise<(Result | Error)[]>;
  readonly #limits: BatchLimits;
  readonly #waiting: Waiting<Item, Result>[] = [];
  #running = 0;
  #scheduled = false;

  constructor(limits: BatchLimits, work: (items: Item[]) => Promise<(Result | Error)[]>) {
    this.#limits = limits;
    this.#work = work;
  }

  add(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ item, resolve, reject });
      this.#schedule();
    });
  }

  #schedule(): void {
    if (this.#scheduled || this.#waiting.length === 0 || this.#running >= this.#limits.concurrency) return;
    this.#scheduled = true;
    afterPoll(() => void this.#run());
  }

  async #run(): Promise<void> {
    const batch = this.#waiting.splice(0, this.#limits.size);
    this.#scheduled = false;
    if (batch.length === 0) return;
    this.#running++;
    this.#schedule();
    try {
      const results = await this.#work(batch.map(({ item }) => item));
      for (const [index, result] of results.entries()) {
        if (result instanceof Error) batch[index].reject(result);
        else batch[index].resolve(result);
      }
    } catch (error) {
      // The waiting items fail too, since each batch of them would otherwise wait out the same time-out in turn.
      for (const { reject } of [...batch, ...this.#waiting.splice(0)]) reject(error);
    } finally {
      this.#running--;
      this.#schedule();
    }
  }
}
