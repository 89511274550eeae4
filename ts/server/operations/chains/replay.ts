// Replay protection: each hand-over is accepted once, even if the store of spent ones has lost its data.
import type { Database } from "../../store/schema.ts";
import { isSpentInSql, type Receipt, type Spending, type SpentStore, spendInSql } from "../../store/spent.ts";
import { Unavailable } from "../../support/errors.ts";
import { type Refusal, refusedToken } from "../../support/refusal.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import type { ChainSettings, CheckedChain, Spendable } from "./chain.ts";

export const replayed = ({ kind }: CheckedChain): Refusal =>
  refusedToken("replayed", `this ${kind === "token" ? "hand-over" : "request"} has been accepted before`);

export type ReplayProtection = ReturnType<typeof createReplayProtection>;

/** Without `redis`, spent hand-overs are kept in the database. */
export function createReplayProtection(
  redis: SpentStore | undefined,
  registry: ClientRegistry,
  { clock, clockSkew }: ChainSettings,
) {
  /** A hand-over that was accepted before a loss can be dated up to clockSkew after it. */
  const endOfPause = (completeSince: number): number => Math.max(completeSince, registry.spentSince) + 1000 * clockSkew;

  /** Takes the id out of the receipt, so that of several chains with the same id only the first is accepted. */
  function obstacleTo(
    chain: CheckedChain,
    spendable: Spendable,
    receipt: Receipt,
    now: number,
  ): Refusal | Unavailable | undefined {
    const since = receipt.since(spendable.id);
    if (since instanceof Unavailable) return since;
    const pausedUntil = endOfPause(since);
    if (spendable.datedAt <= pausedUntil) {
      const wait = Math.max(1, Math.ceil((pausedUntil - now) / 1000));
      return now <= pausedUntil
        ? new Unavailable("spent hand-overs were lost; none is accepted until clockSkew after", wait)
        : refusedToken("replayed", "this may have been accepted before spent hand-overs were lost");
    }
    if (!receipt.fresh.delete(spendable.id)) return replayed(chain);
    // After so long a wait, an earlier record of the hand-over may have been purged.
    return now >= spendable.until
      ? refusedToken("expired", "the chain expired while it waited for the store")
      : undefined;
  }

  return {
    endOfPause,
    isInDatabase: !redis,
    isSpent: (db: Database, id: string): Promise<boolean> => (redis ? redis.has(id) : isSpentInSql(db, id)),

    /** Marks the chains' hand-overs as spent. It gives the chains that are refused, or can have no verdict yet. */
    async recordUse(db: Database, chains: CheckedChain[]): Promise<Map<CheckedChain, Refusal | Unavailable>> {
      const obstacles = new Map<CheckedChain, Refusal | Unavailable>();
      if (chains.every(({ spendables }) => spendables.length === 0)) return obstacles;
      const spending: Spending = {};
      for (const { spendables } of chains) for (const { id, until } of spendables) spending[id] ??= until;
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
