// Spent hand-overs: in SQL, or in a store that takes its place.
import { sql } from "kysely";
import type { ServerClock } from "../../support/clock.ts";
import type { Unavailable } from "../../support/errors.ts";
import type { Database, Tables } from "../schema.ts";
import type { Store } from "../store.ts";
import { isSqlite, readerOf, run } from "./fragments.ts";
import { readTime } from "./nodes.ts";
import { lockState } from "./state.ts";

/** An id, until when it must be remembered, and the attempt that spends it. An attempt is "" if it has no id. */
export type Use = [id: string, until: number, attempt: string];

/** The ids that had been spent before, each with the attempt that did so. */
export type Attempts = Map<string, string>;

/** The last time that a part of Redis lost data. */
export interface Loss {
  readonly part: number;
  /** As older releases date it, or 0 for never. */
  readonly since: number;
  /** Differs from loss to loss, and is "" for never. */
  readonly id: string;
}

export interface Receipt {
  earlier: Attempts;
  /** Of the part that keeps this id, or why that cannot be asked. */
  lossOf(id: string): Loss | Unavailable;
}

/** Keeps the hand-overs that have been accepted, in the database's place. `openRedis` gives one. */
export interface SpentStore {
  /**
   * `unused`: the deployment has spent nothing yet, so an empty store has lost nothing.
   * @internal
   */
  attach(deployment: string, time: ServerClock, unused: boolean): Promise<void>;
  /**
   * Here each id has how many milliseconds it must be remembered for.
   * @internal
   */
  spend(uses: Use[]): Promise<Receipt>;
  /** @internal */
  attemptOf(id: string): Promise<string | undefined>;
  /**
   * Rejects unless the store takes writes, and gives the last loss of each part.
   * @internal
   */
  check(): Promise<Loss[]>;
  /**
   * Whether no node of release 0.2 has used the store for some minutes.
   * @internal
   */
  isFreeOfOlderNodes(): Promise<boolean>;
  close(): Promise<void>;
}

const readRows = readerOf<Tables["spent"]>("spent", "attempt");

export const attemptsInSql = async (db: Database, ids: string[]): Promise<Attempts> =>
  new Map((await readRows(db, ids)).map(({ id, attempt }) => [id, attempt ?? ""]));

// Naming the key makes these fail while a restore has dropped it. On PostgreSQL every node inserts in the same order,
// or two batches could each wait for the other's rows.
const INSERT = "insert into spent (id, until, attempt, by_older_node)";
const INSERT_EACH = `${INSERT} values (?, ?, ?, 0) on conflict (id) do nothing`;
const INSERT_ALL = `${INSERT} select *, 0 from unnest($1::text[], $2::bigint[], $3::text[]) order by 1
  on conflict (id) do nothing returning id`;

/** Gives the ids that were new. */
async function insertNew(db: Database, uses: Use[]): Promise<string[]> {
  if (isSqlite(db)) return (await run<Use>(db, INSERT_EACH, uses)).map(([id]) => id);
  const columns = [0, 1, 2].map((column) => uses.map((use) => use[column]));
  return (await run<{ id: string }>(db, INSERT_ALL, columns)).map(({ id }) => id);
}

/** No id may stand twice. */
export async function spendInSql(db: Database, uses: Use[]): Promise<Attempts> {
  const inserted = await insertNew(db, uses);
  if (inserted.length === uses.length) return new Map();
  const fresh = new Set(inserted);
  const others = uses.map(([id]) => id).filter((id) => !fresh.has(id));
  const found = await attemptsInSql(db, others);
  // A row that has been purged since the insert met it still counts as spent.
  return new Map(others.map((id) => [id, found.get(id) ?? ""]));
}

/** Counts up to `size` rows, and those of them that nodes of release 0.1 spent. Hashes as keys make it a fair sample. */
export async function sampleSpent(db: Database, size: number): Promise<{ all: number; byOlderNodes: number }> {
  const { rows } = await sql<{ all: number; byOlderNodes: number }>`
    select count(*) as "all", coalesce(sum(by_older_node), 0) as "byOlderNodes"
    from (select by_older_node from spent order by id limit ${size}) as sample`.execute(db);
  return rows[0];
}

const WITHOUT_OLDER_NODES = { sql: "sql-by-time", redis: "redis-and-sql" } as const;

/**
 * Stops the nodes that know only the plain name of the place, and gives the date from which they can have accepted
 * nothing, unless another node has done so. The date is asked for once the row is locked, because waiting for that must
 * not shorten its lead.
 */
export const shutOutOlderNodes = (store: Store, dateOf: () => number): Promise<number | undefined> =>
  store.transaction(async (db) => {
    const { spent_store } = await lockState(db);
    if (spent_store !== "sql" && spent_store !== "redis") return undefined;
    const change = { spent_store: WITHOUT_OLDER_NODES[spent_store], spent_ordered_from: dateOf() };
    await db.updateTable("state").set(change).execute();
    return change.spent_ordered_from;
  });

export const placeOfSpent = ({ spent_store }: Tables["state"]): string | undefined => spent_store?.split("-")[0];

export type NoticedLosses = Record<number, [id: string, noticedAt: number]>;

/** The time is asked for once the row is locked, since other nodes use the old Redis until the commit. */
export const recordLosses = (store: Store, losses: Loss[], time: ServerClock): Promise<void> =>
  store.transaction(async (db) => {
    const noticed: NoticedLosses = JSON.parse((await lockState(db)).redis_losses);
    time.catchUp(await readTime(db));
    for (const { part, id } of losses) if (noticed[part]?.[0] !== id) noticed[part] = [id, time.steady()];
    await db.updateTable("state").set("redis_losses", JSON.stringify(noticed)).execute();
  });

/** How long a node that still uses the other store may take to notice. */
const TAKEOVER_MS = 1000;

/** Records where this deployment spends. A change of place counts as a loss of all that was spent before. */
export function chooseSpentStore(store: Store, spent: SpentStore | undefined, time: ServerClock): Promise<void> {
  return store.transaction(async (db) => {
    // A node that starts meanwhile must not find Redis empty and call it a loss.
    const state = await lockState(db);
    await spent?.attach(state.deployment, time, state.spent_store === null);
    if (placeOfSpent(state) === (spent ? "redis" : "sql")) return;
    const since = state.spent_store === null ? 0 : time.now() + TAKEOVER_MS;
    await db
      .updateTable("state")
      .set({ spent_store: WITHOUT_OLDER_NODES[spent ? "redis" : "sql"], spent_since: since, spent_ordered_from: 0 })
      .execute();
  });
}
