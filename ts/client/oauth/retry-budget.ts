// What keeps repeats from multiplying an overload. It counts tokens, since a batch costs the server as much as they do.

const BALANCE = { first: 100, most: 1000 };
/** Beyond the balance, the repeats that fail add this part to the load, and as much again as those that succeed. */
const PART_OF_CALLS = 0.1;
/** Even without any balance one repeat goes this often, or nobody would notice that the server is back. */
const PROBE_MS = 500;

export class RetryBudget {
  #balance = BALANCE.first;
  #probedAt = Number.NEGATIVE_INFINITY;

  noteCall(size: number): void {
    this.#earn(PART_OF_CALLS * size);
  }

  /** Pays for a repeat, or says that it must wait. */
  spend(size: number): boolean {
    if (this.#balance <= 0 && performance.now() - this.#probedAt < PROBE_MS) return false;
    this.#probedAt = performance.now();
    this.#balance = Math.max(this.#balance - size, -size);
    return true;
  }

  /** A repeat that got the answer was no waste, and shows that others may get theirs. */
  noteSuccess(size: number): void {
    this.#earn(2 * size);
  }

  #earn(amount: number): void {
    this.#balance = Math.min(this.#balance + amount, BALANCE.most);
  }
}
