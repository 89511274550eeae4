// Meters one holder's work that is not batched. The store and the event loop are first come, first served, so a backlog
// that went to them at once would stand before everyone else's work.
import { afterPoll } from "../support/batcher.ts";

const AT_ONCE = 16;
/** A request can take long to compute, so only this many begin before the network is polled again. */
const BETWEEN_POLLS = 2;

export class Turns {
  readonly #waiting: { resolve(): void; reject(error: Error): void }[] = [];
  #running = 0;
  #begunSincePoll = 0;

  take(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ resolve, reject });
      this.#admit();
    });
  }

  giveBack(): void {
    this.#running--;
    this.#admit();
  }

  failWaiting(error: Error): void {
    for (const { reject } of this.#waiting.splice(0)) reject(error);
  }

  #admit(): void {
    while (this.#waiting.length > 0 && this.#running < AT_ONCE && this.#begunSincePoll < BETWEEN_POLLS) {
      this.#running++;
      this.#waiting.shift()?.resolve();
      if (this.#begunSincePoll++ > 0) continue;
      afterPoll(() => {
        this.#begunSincePoll = 0;
        this.#admit();
      });
    }
  }
}
