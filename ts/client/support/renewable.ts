import { abortable, withTimeout } from "./timeout.ts";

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
