/** Stops waiting when `signal` aborts, and leaves the work to whoever else waits for it. */
export function abortable<Value>(work: Promise<Value>, signal: AbortSignal | null | undefined): Promise<Value> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

const keptAlive = new WeakMap<object, unknown>();

/** Keeps `value` from being collected for as long as `holder` is in use. */
export function keepAlive(holder: object, value: unknown): void {
  keptAlive.set(holder, value);
}

/** Measures a peer's silence. Work that sees the peer make progress starts it anew. */
export interface SilenceTimer {
  readonly seconds: number;
  restart(extraSeconds?: number): void;
  stop(): void;
}

/** A signal that aborts when either does. */
function either(outer: AbortSignal, controller: AbortController): AbortSignal {
  if (!AbortSignal.any) {
    outer.addEventListener("abort", () => controller.abort(outer.reason), { once: true });
    return controller.signal;
  }
  const signal = AbortSignal.any([outer, controller.signal]);
  // Node holds the sources weakly, and an AbortSignal.timeout that has been collected never fires.
  keepAlive(signal, outer);
  return signal;
}

/** Runs `work` with a signal that aborts after `seconds`, or when `outer` does, even once the work is done. */
export async function withTimeout<Value>(
  seconds: number,
  outer: AbortSignal | null | undefined,
  work: (signal: AbortSignal, timer: SilenceTimer) => Promise<Value>,
): Promise<Value> {
  outer?.throwIfAborted();
  const controller = new AbortController();
  const expire = (): void => controller.abort(new DOMException(`no answer within ${seconds} s`, "TimeoutError"));
  let pending: ReturnType<typeof setTimeout> | undefined;
  let isDone = false;
  const stop = (): void => clearTimeout(pending);
  const restart = (extraSeconds = 0): void => {
    stop();
    if (!isDone) pending = setTimeout(expire, Math.min(1000 * (seconds + extraSeconds), 2 ** 31 - 1));
  };
  restart();
  try {
    return await work(outer ? either(outer, controller) : controller.signal, { seconds, restart, stop });
  } finally {
    isDone = true;
    stop();
  }
}

/** A value, and when to stop using it. */
export interface Lease<Value> {
  value: Value;
  /** By the system clock. */
  renewAt: number;
}

/** A token is renewed early enough that a chain which was begun with the old one has time to finish. */
export const leaseOf = <Value>(value: Value, seconds: number): Lease<Value> => ({
  value,
  renewAt: Date.now() + 1000 * (seconds - 1 - Math.min(seconds / 4, 300)),
});

/** A value that is fetched when needed, once for all who need it at the time. */
export class Renewable<Value> {
  readonly #fetch: () => Promise<Lease<Value>>;
  readonly #patience: number;
  #lease: Lease<Value> | undefined;
  #fetching: { done: Promise<Value>; began: number } | undefined;

  /** `patience`: the seconds that a fetch can take at most. */
  constructor(patience: number, fetch: () => Promise<Lease<Value>>) {
    this.#patience = patience;
    this.#fetch = fetch;
  }

  async get(signal?: AbortSignal | null): Promise<Value> {
    signal?.throwIfAborted();
    if (this.#lease && Date.now() < this.#lease.renewAt) return this.#lease.value;
    const fetching = this.#fetching;
    if (!fetching) return abortable(this.#begin(), signal);
    // In a Worker, a fetch dies with the request that began it, and then never settles.
    const left = this.#patience - (Date.now() - fetching.began) / 1000;
    const shared = await withTimeout(Math.max(left, 0) + 0.1, signal, (limit) =>
      abortable(fetching.done, limit).then(
        (value) => ({ value }),
        (error) => (error === limit.reason && !signal?.aborted ? undefined : Promise.reject(error)),
      ),
    );
    if (shared) return shared.value;
    if (this.#fetching === fetching) this.#fetching = undefined;
    return this.get(signal);
  }

  /** Fetches a new value while the present one stays in use, as it also does if that fails. */
  renewMeanwhile(): void {
    if (!this.#fetching) this.#begin().catch(() => {});
  }

  /**
   * Forgets the value if `isStale` says so. The caller tests it, since another may have replaced the one that failed.
   */
  discardIf(isStale: (value: Value) => boolean): void {
    if (this.#lease && isStale(this.#lease.value)) this.#lease = undefined;
  }

  #begin(): Promise<Value> {
    const done = this.#fetch()
      .then((lease) => {
        this.#lease = lease;
        return lease.value;
      })
      .finally(() => {
        if (this.#fetching?.done === done) this.#fetching = undefined;
      });
    this.#fetching = { done, began: Date.now() };
    return done;
  }
}
