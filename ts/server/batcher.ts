interface Waiting<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

export interface BatchLimits {
  size: number;
  concurrency: number;
}

/** After the network has been polled once more, so that what arrived together is together. */
const nextTurn: (task: () => void) => unknown = globalThis.setImmediate ?? ((task) => setTimeout(task, 0));

/** Collects items that arrive together, and works on them in one call. */
export class Batcher<Item, Result> {
  readonly #work: (items: Item[]) => Promise<Result[]>;
  readonly #limits: BatchLimits;
  readonly #waiting: Waiting<Item, Result>[] = [];
  #running = 0;
  #scheduled = false;

  constructor(limits: BatchLimits, work: (items: Item[]) => Promise<Result[]>) {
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
    nextTurn(() => void this.#run());
  }

  async #run(): Promise<void> {
    const batch = this.#waiting.splice(0, this.#limits.size);
    this.#scheduled = false;
    if (batch.length === 0) return;
    this.#running++;
    this.#schedule();
    try {
      const results = await this.#work(batch.map(({ item }) => item));
      for (let index = 0; index < batch.length; index++) batch[index].resolve(results[index]);
    } catch (error) {
      // Those behind would wait out the same time-out, one batch after another.
      for (const { reject } of [...batch, ...this.#waiting.splice(0)]) reject(error);
    } finally {
      this.#running--;
      this.#schedule();
    }
  }
}
