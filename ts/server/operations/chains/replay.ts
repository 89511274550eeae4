// Replay protection: each hand-over is accepted once, even if the store of spent ones has lost its data.
import type { Database } from "../../store/schema.ts";
import { isSpentInSql, type Receipt, type Spending, type SpentStore, spendInSql } from "../../store/tables/spent.ts";
import { Unavailable } from "../../support/errors.ts";
import { type Refusal, refusedToken } from "../../support/refusal.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import type { ChainSettings, CheckedChain, DatedId, Spendable } from "./chain.ts";

export const replayed = ({ kind }: CheckedChain): Refusal =>
  refusedToken("replayed", `this ${kind === "token" ? "hand-over" : "request"} has been accepted before`);

/** Within one millisecond, 64 bits of the hash are enough: a collision could only refuse a hand-over. */
export const timeOrderedKey = (id: string, datedAt: number): string => datedAt.toString(36) + id.slice(0, 16);

export type ReplayProtection = ReturnType<typeof createReplayProtection>;

/** Without `redis`, spent hand-overs are kept in the database. */
export function createReplayProtection(
  redis: SpentStore | undefined,
  registry: ClientRegistry,
  { clock, clockSkew }: ChainSettings,
) {
  /** A hand-over that was accepted before a loss can be dated up to clockSkew after it. */
  const endOfPause = (completeSince: number): number =>
    Math.max(completeSince, registry.state.spent_since) + 1000 * clockSkew;

  /** A key that begins with the date lands at the end of the table, and not on a random page. See also upgrade.ts. */
  function keyOf({ id, datedAt }: DatedId): string {
    const { spent_store, spent_ordered_from } = registry.state;
    return spent_store === "sql-by-time" && datedAt >= spent_ordered_from ? timeOrderedKey(id, datedAt) : id;
  }

  /** Takes the key out of the receipt, so that of several chains with the same key only the first is accepted. */
  function obstacleTo(
    chain: CheckedChain,
    spendable: Spendable,
    receipt: Receipt,
    now: number,
  ): Refusal | Unavailable | undefined {
    const key = keyOf(spendable);
    const since = receipt.since(key);
    if (since instanceof Unavailable) return since;
    const pausedUntil = endOfPause(since);
    if (spendable.datedAt <= pausedUntil) {
      const wait = Math.max(1, Math.ceil((pausedUntil - now) / 1000));
      return now <= pausedUntil
        ? new Unavailable("spent hand-overs were lost; none is accepted until clockSkew after", wait)
        : refusedToken("replayed", "this may have been accepted before spent hand-overs were lost");
    }
    if (!receipt.fresh.delete(key)) return replayed(chain);
    // After so long a wait, an earlier record of the hand-over may have been purged.
    return now >= spendable.until
      ? refusedToken("expired", "the chain expired while it waited for the store")
      : undefined;
  }

  return {
    endOfPause,
    isInDatabase: !redis,
    isSpent: (db: Database, use: DatedId): Promise<boolean> =>
      redis ? redis.has(keyOf(use)) : isSpentInSql(db, keyOf(use)),

    /** Marks the chains' hand-overs as spent. It gives the chains that are refused, or can have no verdict yet. */
    async recordUse(db: Database, chains: CheckedChain[]): Promise<Map<CheckedChain, Refusal | Unavailable>> {
      const obstacles = new Map<CheckedChain, Refusal | Unavailable>();
      if (chains.every(({ spendables }) => spendables.length === 0)) return obstacles;
      const spending: Spending = {};
      for (const { spendables } of chains) for (const it of spendables) spending[keyOf(it)] ??= it.until;
      const receipt = await (redis ? redis.spend(spending) : spendInSql(db, spending));
      const now = clock();
      for (const chain of chains) {
        for (const spendable of chain.spendables) {
          const obstacle = obstacleTo(chain, spendable, receipt, now);
          if (obstacle && (obstacle instanceof Unavailable || !obstacles.has(chain))) obstacles.set(chain, obstacle);
        }
      }
      return obstacles;
    },
  };
}
