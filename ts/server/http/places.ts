// Sharing the server among its callers. A request in progress takes a place, as does each token of a batch.
import { Unavailable } from "../support/errors.ts";

/** How many of one holder's requests may use the store at a time. Its queues are first come, first served. */
const TURNS = 16;
/** A turn that failed after this long has met a store's time-out, as each that waits behind it would. */
const STALLED_MS = 1000;

export const crowded = (): Unavailable => new Unavailable("too many requests are pending");

/** Whose share a request counts against: a client by its URI, or an address. `most` limits it even if there is room. */
export interface Holder {
  name: string;
  most?: number;
}

interface Holding {
  readonly name: string;
  places: number;
  turns: number;
  readonly waiting: { resolve(): void; reject(error: Error): void }[];
}

/** Anyone may take the places that are free. When none is, a holder still gets an equal share. */
export class Places {
  readonly #size: number;
  readonly #onRefusal: (holder: string) => void;
  readonly #holdings = new Map<string, Holding>();
  #taken = 0;

  constructor(size: number, onRefusal: (holder: string) => void) {
    this.#size = size;
    this.#onRefusal = onRefusal;
  }

  /** Takes as many of the `wanted` as the holder may, and throws if that is fewer than `needed`. */
  take({ name, most = this.#size }: Holder, wanted: number, needed = 1): [Holding, number] {
    const holding = this.#holdings.get(name) ?? { name, places: 0, turns: 0, waiting: [] };
    const share = Math.ceil(this.#size / (this.#holdings.size + (holding.places === 0 ? 1 : 0)));
    // Places cannot be taken back from a request, so for a moment there can be up to twice as many.
    const room = Math.min(Math.max(this.#size - this.#taken, share - holding.places), 2 * this.#size - this.#taken);
    const count = Math.max(0, Math.min(wanted, room, most - holding.places));
    if (count < wanted) this.#onRefusal(name);
    if (count < needed) throw crowded();
    this.#taken += count;
    holding.places += count;
    this.#holdings.set(name, holding);
    return [holding, count];
  }

  giveBack(holding: Holding, count: number): void {
    this.#taken -= count;
    holding.places -= count;
    if (holding.places === 0) this.#holdings.delete(holding.name);
  }
}

/** What one request holds. Each method throws `Unavailable` if its holder has its share already. */
export class Seat {
  /** How many places it has. */
  count = 0;
  readonly #places: Places;
  readonly #waitingRoom: Places;
  readonly #sender: () => Holder;
  #holder!: Holder;
  #holding: Holding | undefined;
  #turnBegan: number | undefined;

  constructor(places: Places, waitingRoom: Places, sender: () => Holder) {
    this.#places = places;
    this.#waitingRoom = waitingRoom;
    this.#sender = sender;
  }

  /** Has the request count against a client or, while none is known, against its sender's address. */
  take(client?: string): void {
    if (client !== undefined && client === this.#holding?.name) return;
    this.#takeFor(client === undefined ? this.#sender() : { name: client });
  }

  /** Has it count as up to `count` requests, and says for how many there was room. */
  widen(count: number): number {
    this.count += this.#places.take(this.#holder, count - this.count, 0)[1];
    return this.count;
  }

  /** Work that is not batched waits for a turn, or one client's backlog would stand before everyone else's work. */
  async awaitTurn(): Promise<void> {
    const holding = this.#holding as Holding;
    if (holding.turns < TURNS) holding.turns++;
    else await new Promise<void>((resolve, reject) => holding.waiting.push({ resolve, reject }));
    this.#turnBegan = performance.now();
  }

  /** Those that wait have places of their own. */
  readonly waitAside = async (work: Promise<void>): Promise<void> => {
    const [holding] = this.#waitingRoom.take(this.#holder, 1);
    this.leave();
    await work.finally(() => this.#waitingRoom.giveBack(holding, 1));
    this.#takeFor(this.#holder);
    await this.awaitTurn();
  };

  /** `failure` is what the request has ended with, if anything. */
  leave(failure?: unknown): void {
    const [holding, began] = [this.#holding, this.#turnBegan];
    if (!holding) return;
    if (began !== undefined) {
      const isStalled = failure instanceof Unavailable && performance.now() - began > STALLED_MS;
      if (isStalled) for (const { reject } of holding.waiting.splice(0)) reject(failure);
      const next = holding.waiting.shift();
      if (next) next.resolve();
      else holding.turns--;
    }
    this.#places.giveBack(holding, this.count);
    [this.#holding, this.#turnBegan, this.count] = [undefined, undefined, 0];
  }

  #takeFor(holder: Holder): void {
    this.leave();
    [this.#holding, this.count] = this.#places.take(holder, 1);
    this.#holder = holder;
  }
}
