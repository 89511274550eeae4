// Spent hand-overs: in SQL, or in a store that takes its place.
import { sql } from "kysely";
import type { Unavailable } from "../../support/errors.ts";
import type { Database, Tables } from "../schema.ts";
import type { Store } from "../store.ts";
import { isSqlite, rowsOf, rowsWithIds } from "./fragments.ts";
import { lockState } from "./state.ts";

/** For each id, until when it must be remembered, and the attempt that spends it. An attempt is "" if it has no id. */
export type Spending = Record<string, [until: number, attempt: string]>;

export interface Receipt {
  /** The ids that had been spent before, each with the attempt that did so. */
  earlier: Map<string, string>;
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
  attemptOf(id: string): Promise<string | undefined>;
  /**
   * Rejects unless the store takes writes, and gives the last time that any part of it lost data.
   * @internal
   */
  check(): Promise<number>;
  close(): Promise<void>;
}

export async function attemptsInSql(db: Database, ids: string[]): Promise<Map<string, string>> {
  const { rows } = await sql<Tables["spent"]>`select spent.id, attempt from ${rowsWithIds(db, "spent", ids)}`.execute(
    db,
  );
  return new Map(rows.map(({ id, attempt }) => [id, attempt ?? ""]));
}

export async function spendInSql(db: Database, spending: Spending): Promise<Receipt> {
  // On PostgreSQL every node inserts in the same order, or two batches could each wait for the other's rows.
  const order = isSqlite(db) ? sql`` : sql`order by key`;
  const { rows } = await sql<{ id: string }>`
    insert into spent (id, until, attempt, by_older_node)
    select key, cast(value ->> 0 as bigint), value ->> 1, 0 from ${rowsOf(db, spending)}
    where true ${order} on conflict do nothing returning id`.execute(db);
  const fresh = new Set(rows.map(({ id }) => id));
  const others = Object.keys(spending).filter((id) => !fresh.has(id));
  const found = others.length > 0 ? await attemptsInSql(db, others) : undefined;
  // A row that has been purged since the insert met it still counts as spent.
  return { earlier: new Map(others.map((id) => [id, found?.get(id) ?? ""])), since: () => 0 };
}

/** Counts up to `size` rows, and those of them that nodes of release 0.1 spent. Hashes as keys make it a fair sample. */
export async function sampleSpent(db: Database, size: number): Promise<{ all: number; byOlderNodes: number }> {
  const { rows } = await sql<{ all: number; byOlderNodes: number }>`
    select count(*) as "all", coalesce(sum(by_older_node), 0) as "byOlderNodes"
    from (select by_older_node from spent order by id limit ${size}) as sample`.execute(db);
  return rows[0];
}

/**
 * Stops the nodes of release 0.1, and gives the date from which keys are in time order, unless another node has done
 * so. The date is asked for once the row is locked, because waiting for that must not shorten its lead.
 */
export const shutOutOlderNodes = (store: Store, orderedFrom: () => number): Promise<number | undefined> =>
  store.transaction(async (db) => {
    if ((await lockState(db)).spent_store !== "sql") return undefined;
    const date = orderedFrom();
    await db.updateTable("state").set({ spent_store: "sql-by-time", spent_ordered_from: date }).execute();
    return date;
  });

export const placeOfSpent = ({ spent_store }: Tables["state"]): "sql" | "redis" | null =>
  spent_store === "sql-by-time" ? "sql" : spent_store;

/** How long a node that still uses the other store may take to notice. */
const TAKEOVER_MS = 1000;

/** Records where this deployment spends. A change of place counts as a loss of all that was spent before. */
export function chooseSpentStore(store: Store, spent: SpentStore | undefined, clock: () => number): Promise<void> {
  return store.transaction(async (db) => {
    // A node that starts meanwhile must not find Redis empty and call it a loss.
    const state = await lockState(db);
    await spent?.attach(state.deployment, clock, state.spent_store === null);
    if (placeOfSpent(state) === (spent ? "redis" : "sql")) return;
    const since = state.spent_store === null ? 0 : clock() + TAKEOVER_MS;
    await db
      .updateTable("state")
      .set({ spent_store: spent ? "redis" : "sql-by-time", spent_since: since, spent_ordered_from: 0 })
      .execute();
  });
}
