// Spent hand-overs: in SQL, or in a store that takes its place.
import { sql } from "kysely";
import type { Unavailable } from "../support/errors.ts";
import { rowsOf } from "./fragments.ts";
import type { Database } from "./schema.ts";
import { lockState } from "./state.ts";
import type { Store } from "./store.ts";

/** For each id, until when it must be remembered. */
export type Spending = Record<string, number>;

export interface Receipt {
  /** The ids that had not been spent before. */
  fresh: Set<string>;
  /** When the part of the store that keeps this id last lost data (0 for never), or why it cannot be asked. */
  since(id: string): number | Unavailable;
}

/** Keeps the hand-overs that have been accepted, in the database's place. `openRedis` gives one. */
export interface SpentStore {
  /**
   * `unused`: the deployment has spent nothing yet, so an empty store has lost nothing.
   * @internal
   */
  attach(deployment: string, clock: () => number, unused: boolean): Promise<void>;
  /** @internal */
  spend(spending: Spending): Promise<Receipt>;
  /** @internal */
  has(id: string): Promise<boolean>;
  /**
   * Rejects unless the store takes writes, and gives the last time that any part of it lost data.
   * @internal
   */
  check(): Promise<number>;
  close(): Promise<void>;
}

export async function spendInSql(db: Database, spending: Spending): Promise<Receipt> {
  // Every node inserts in the same order, or two batches could each wait for the other's rows.
  const { rows } = await sql<{ id: string }>`
    insert into spent (id, until) select key, cast(value as bigint) from ${rowsOf(db, spending)} where true
    order by key on conflict do nothing returning id`.execute(db);
  return { fresh: new Set(rows.map(({ id }) => id)), since: () => 0 };
}

export const isSpentInSql = async (db: Database, id: string): Promise<boolean> =>
  (await db.selectFrom("spent").select("id").where("id", "=", id).execute()).length > 0;

/** How long a node that still uses the other store may take to notice. */
const TAKEOVER_MS = 1000;

/** Records where this deployment spends. A change of place counts as a loss of all that was spent before. */
export function chooseSpentStore(store: Store, spent: SpentStore | undefined, clock: () => number): Promise<void> {
  const chosen = spent ? "redis" : "sql";
  return store.transaction(async (db) => {
    // A node that starts meanwhile must not find Redis empty and call it a loss.
    const state = await lockState(db);
    await spent?.attach(state.deployment, clock, state.spent_store === null);
    if (state.spent_store === chosen) return;
    const since = state.spent_store === null ? 0 : clock() + TAKEOVER_MS;
    await db.updateTable("state").set({ spent_store: chosen, spent_since: since }).execute();
  });
}
