// Whether the event loop can afford to wait for a task itself, which saves the change to another thread and back.
import { performance } from "node:perf_hooks";

/** After a task that took longer, the next one goes to another thread. */
const QUICK_MS = 2;
const MAX_SAVED_MS = 10;

/** How long the event loop has waited for work in all. A runtime that does not say has no time to spare. */
const idleMs = (): number => performance.nodeTiming?.idleTime ?? 0;

export class SpareTime {
  /** Recent idle time, less what the tasks have taken. */
  #saved = 0;
  #idleBefore = idleMs();
  #lastTook = Number.POSITIVE_INFINITY;

  async run(inPlace: () => unknown, onAnotherThread: () => Promise<unknown>): Promise<void> {
    const began = performance.now();
    this.#saved = Math.min(this.#saved + idleMs() - this.#idleBefore, MAX_SAVED_MS);
    if (this.#lastTook < Math.min(QUICK_MS, this.#saved)) inPlace();
    else await onAnotherThread();
    this.#lastTook = performance.now() - began;
    this.#saved = Math.max(this.#saved - this.#lastTook, 0);
    this.#idleBefore = idleMs();
  }
}
