// Sharing the server among its callers. A request in progress takes a place, as does each token of a batch.
import { Unavailable } from "../support/errors.ts";
import { Turns } from "./turns.ts";

/** A turn that failed after this long has met a store's time-out. A longer wait for a turn is reported. */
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
  readonly turns: Turns;
}

/** Anyone may take the places that are free. When none is, a holder still gets an equal share. */
export class Places {
  readonly #size: number;
  readonly onOverShare: (holder: string) => void;
  readonly #holdings = new Map<string, Holding>();
  #taken = 0;

  constructor(size: number, onOverShare: (holder: string) => void) {
    this.#size = size;
    this.onOverShare = onOverShare;
  }

  /** Takes as many of the `wanted` as the holder may, and throws if that is fewer than `needed`. */
  take({ name, most = this.#size }: Holder, wanted: number, needed = 1): [Holding, number] {
    const holding = this.#holdings.get(name) ?? { name, places: 0, turns: new Turns() };
    const share = Math.ceil(this.#size / (this.#holdings.size + (holding.places === 0 ? 1 : 0)));
    // Places cannot be taken back from a request, so for a moment there can be up to twice as many.
    const room = Math.min(Math.max(this.#size - this.#taken, share - holding.places), 2 * this.#size - this.#taken);
    const count = Math.max(0, Math.min(wanted, room, most - holding.places));
    if (count < wanted) this.onOverShare(name);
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

/** Each has its own places, so that no number of addresses, and no slow provider, can take those of the clients. */
export type Rooms = Record<"clients" | "addresses" | "waiting", Places>;

/** What one request holds. Call one method at a time. Each throws `Unavailable` if the holder has its share already. */
export class Seat {
  /** How many places it has. */
  count = 0;
  readonly #rooms: Rooms;
  readonly #sender: () => Holder;
  #places!: Places;
  #holder!: Holder;
  #holding: Holding | undefined;
  #turnBegan: number | undefined;

  constructor(rooms: Rooms, sender: () => Holder) {
    this.#rooms = rooms;
    this.#sender = sender;
  }

  /** Has the request count against a client or, while none is known, against its sender's address. */
  take(client?: string): void {
    if (client === undefined) this.#takeIn(this.#rooms.addresses, this.#sender());
    else if (client !== this.#holding?.name) this.#takeIn(this.#rooms.clients, { name: client });
  }

  /** Has it count as up to `count` requests, and says for how many there was room. */
  widen(count: number): number {
    this.count += this.#places.take(this.#holder, count - this.count, 0)[1];
    return this.count;
  }

  /** As `take`, for work that is not batched. */
  async takeTurn(client?: string): Promise<void> {
    this.take(client);
    if (this.#turnBegan === undefined) await this.#awaitTurn();
  }

  async #awaitTurn(): Promise<void> {
    const [{ name, turns }, asked] = [this.#holding as Holding, performance.now()];
    await turns.take();
    this.#turnBegan = performance.now();
    if (this.#turnBegan - asked > STALLED_MS) this.#places.onOverShare(name);
  }

  readonly waitAside = async (work: Promise<void>): Promise<void> => {
    const [holding] = this.#rooms.waiting.take(this.#holder, 1);
    this.leave();
    await work.finally(() => this.#rooms.waiting.giveBack(holding, 1));
    this.#takeIn(this.#places, this.#holder);
    await this.#awaitTurn();
  };

  /** `failure` is what the request has ended with, if anything. */
  leave(failure?: unknown): void {
    const [holding, began] = [this.#holding, this.#turnBegan];
    if (!holding) return;
    if (began !== undefined) {
      // Each that waits would take as long to fail.
      if (failure instanceof Unavailable && performance.now() - began > STALLED_MS) holding.turns.failWaiting(failure);
      holding.turns.giveBack();
    }
    this.#places.giveBack(holding, this.count);
    [this.#holding, this.#turnBegan, this.count] = [undefined, undefined, 0];
  }

  #takeIn(places: Places, holder: Holder): void {
    this.leave();
    [this.#holding, this.count] = places.take(holder, 1);
    [this.#places, this.#holder] = [places, holder];
  }
}
