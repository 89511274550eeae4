// Replay protection: each hand-over is accepted once, even if the store of spent ones has lost its data.
import type { Database } from "../../store/schema.ts";
import { attemptsInSql, type Receipt, type Spending, type SpentStore, spendInSql } from "../../store/tables/spent.ts";
import { Unavailable } from "../../support/errors.ts";
import { Refusal, refusedToken } from "../../support/refusal.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import type { ChainSettings, CheckedChain, DatedId, Spendable } from "./chain.ts";

export const replayed = ({ kind }: CheckedChain, isByAnotherAttempt = false): Refusal =>
  new Refusal("token_refused", `this ${kind === "token" ? "hand-over" : "request"} has been accepted before`, {
    reason: "replayed",
    isByAnotherAttempt,
  });

/** The chain's own attempt has spent its hand-over before, and so it is accepted again. */
export const REPEAT = "repeat";

export type Finding = Refusal | Unavailable | typeof REPEAT;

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

  /** Puts the key in the receipt, so that the next chain with the same key finds it spent. */
  function findingOn(chain: CheckedChain, spendable: Spendable, receipt: Receipt, now: number): Finding | undefined {
    const key = keyOf(spendable);
    const since = receipt.since(key);
    if (since instanceof Unavailable) return since;
    const earlier = receipt.earlier.get(key);
    if (earlier === undefined) receipt.earlier.set(key, chain.attempt);
    const pausedUntil = endOfPause(since);
    if (spendable.datedAt <= pausedUntil) {
      const wait = Math.max(1, Math.ceil((pausedUntil - now) / 1000));
      return now <= pausedUntil
        ? new Unavailable("spent hand-overs were lost; none is accepted until clockSkew after", wait)
        : refusedToken("replayed", "this may have been accepted before spent hand-overs were lost");
    }
    if (earlier === "" || (earlier !== undefined && earlier !== chain.attempt)) return replayed(chain, earlier !== "");
    // After so long a wait, an earlier record of the hand-over may have been purged.
    if (now >= spendable.until) return refusedToken("expired", "the chain expired while it waited for the store");
    return earlier === undefined ? undefined : REPEAT;
  }

  return {
    endOfPause,
    isInDatabase: !redis,

    /** The attempt that has spent a hand-over, if one has. */
    async attemptOf(db: Database, use: DatedId): Promise<string | undefined> {
      const key = keyOf(use);
      return redis ? redis.attemptOf(key) : (await attemptsInSql(db, [key])).get(key);
    },

    /** Marks the chains' hand-overs as spent. It gives the chains that are not simply accepted. */
    async recordUse(db: Database, chains: CheckedChain[]): Promise<Map<CheckedChain, Finding>> {
      const findings = new Map<CheckedChain, Finding>();
      if (chains.every(({ spendables }) => spendables.length === 0)) return findings;
      const spending: Spending = {};
      for (const { spendables, attempt } of chains)
        for (const it of spendables) spending[keyOf(it)] ??= [it.until, attempt];
      const receipt = await (redis ? redis.spend(spending) : spendInSql(db, spending));
      const now = clock();
      for (const chain of chains) {
        for (const spendable of chain.spendables) {
          const finding = findingOn(chain, spendable, receipt, now);
          if (finding && (finding instanceof Unavailable || !(findings.get(chain) instanceof Error)))
            findings.set(chain, finding);
        }
      }
      return findings;
    },
  };
}
