// Replay protection: each hand-over is accepted once, even if the store of spent ones has lost its data.
import type { Database } from "../../store/schema.ts";
import { attemptsInSql, spendInSql } from "../../store/tables/spent.ts";
import { Unavailable } from "../../support/errors.ts";
import { Refusal, refusedToken } from "../../support/refusal.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import type { ChainSettings, CheckedChain, DatedId, Spendable } from "./chain.ts";
import type { DatedUse, Recorded, RedisRecord } from "./redis-record.ts";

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

const forgotten = (pausedUntil: number, now: number): Finding =>
  now <= pausedUntil
    ? new Unavailable("spent hand-overs were lost, so new ones must wait", Math.ceil((pausedUntil - now + 1) / 1000))
    : refusedToken("replayed", "this may have been accepted before spent hand-overs were lost");

export type ReplayProtection = ReturnType<typeof createReplayProtection>;

/** Without `redis`, spent hand-overs are kept in the database. */
export function createReplayProtection(
  redis: RedisRecord | undefined,
  registry: ClientRegistry,
  { clock, clockSkew }: ChainSettings,
) {
  /** A hand-over that was accepted before the nodes changed stores can be dated up to clockSkew after that. */
  const endOfPause = (inDoubtUntil: number): number =>
    Math.max(inDoubtUntil, registry.state.spent_since + 1000 * clockSkew);

  /** A key that begins with the date lands at the end of the table, and not on a random page. See also upgrade.ts. */
  function keyOf({ id, datedAt }: DatedId): string {
    const { spent_store, spent_ordered_from } = registry.state;
    return spent_store === "sql-by-time" && datedAt >= spent_ordered_from ? timeOrderedKey(id, datedAt) : id;
  }

  /** Puts the key in the receipt, so that the next chain with the same key finds it spent. */
  function findingOn(
    chain: CheckedChain,
    spendable: Spendable,
    key: string,
    receipt: Recorded,
    now: number,
  ): Finding | undefined {
    const inDoubtUntil = receipt.inDoubtUntil(key);
    if (inDoubtUntil instanceof Unavailable) return inDoubtUntil;
    const earlier = receipt.earlier.get(key);
    if (earlier === undefined) receipt.earlier.set(key, chain.attempt);
    const pausedUntil = endOfPause(inDoubtUntil);
    if (spendable.datedAt <= pausedUntil) return forgotten(pausedUntil, now);
    // When the database loses data, grants end with the issuer's key. Other chains have only their dates.
    const lostUntil = registry.state.lost_at + 1000 * clockSkew;
    if (!chain.grant && chain.hops[0].issuedAt <= lostUntil) return forgotten(lostUntil, now);
    if (earlier === "" || (earlier !== undefined && earlier !== chain.attempt)) return replayed(chain, earlier !== "");
    // After so long a wait, an earlier record of the hand-over may have been purged.
    if (now >= spendable.until) return refusedToken("expired", "the chain expired while it waited for the store");
    return earlier === undefined ? undefined : REPEAT;
  }

  async function spend(db: Database, uses: DatedUse[]): Promise<Recorded> {
    if (redis) return redis.spend(uses);
    const earlier = await spendInSql(
      db,
      uses.map(([id, until, attempt]) => [id, until, attempt]),
    );
    return { earlier, inDoubtUntil: () => 0 };
  }

  return {
    /** Rejects unless Redis, if it is used, takes writes. It gives the end of the last pause. */
    check: async (): Promise<number> => endOfPause((await redis?.check()) ?? 0),
    isInDatabase: !redis,

    /** The attempt that has spent a hand-over, if one has. */
    async attemptOf(db: Database, use: DatedId): Promise<string | undefined> {
      const key = keyOf(use);
      return redis ? redis.attemptOf(key, use.datedAt) : (await attemptsInSql(db, [key])).get(key);
    },

    /** Marks the chains' hand-overs as spent. It gives the chains that are not simply accepted. */
    async recordUse(db: Database, chains: CheckedChain[]): Promise<Map<CheckedChain, Finding>> {
      const findings = new Map<CheckedChain, Finding>();
      const keyed: [CheckedChain, Spendable, key: string][] = [];
      for (const chain of chains) for (const it of chain.spendables) keyed.push([chain, it, keyOf(it)]);
      if (keyed.length === 0) return findings;
      // Of two chains with one key, the first is the one that spends it.
      const uses = new Map<string, DatedUse>();
      for (const [{ attempt }, { until, datedAt }, key] of keyed)
        if (!uses.has(key)) uses.set(key, [key, until, attempt, datedAt]);
      const receipt = await spend(db, [...uses.values()]);
      const now = clock();
      for (const [chain, spendable, key] of keyed) {
        const finding = findingOn(chain, spendable, key, receipt, now);
        if (finding && (finding instanceof Unavailable || !(findings.get(chain) instanceof Error)))
          findings.set(chain, finding);
      }
      return findings;
    },
  };
}
