/** First come, first served. */
export class Mutex {
  #last: Promise<void> = Promise.resolve();

  /** Resolves to the function that unlocks. */
  async lock(): Promise<() => void> {
    const before = this.#last;
    let unlock = (): void => {};
    this.#last = new Promise((resolve) => {
      unlock = resolve;
    });
    await before;
    return unlock;
  }

  async run<Result>(work: () => Promise<Result>): Promise<Result> {
    const unlock = await this.lock();
    try {
      return await work();
    } finally {
      unlock();
    }
  }
}
