// Revocation, replay and the audit record, for all the chains that arrive together. Nothing is answered before the
// store has committed.
import { MacaroonError, nameOf } from "../../token/errors.ts";
import type { Hop } from "../../web/audit.ts";
import { Batcher } from "../batcher.ts";
import { Unavailable } from "../errors.ts";
import type { Metrics } from "../metrics.ts";
import type { Directory } from "../parties/directory.ts";
import type { Settings } from "../settings.ts";
import { type Receipt, type Spending, spendInSql } from "../store/spent.ts";
import type { Database } from "../store/store.ts";
import { type LiveResource, loadStanding } from "../uma/standing.ts";
import type { AuditRecord } from "./audit.ts";
import { blockId, type Grant, type Spend } from "./trail.ts";

/** An authentic chain. */
export interface Entry {
  readonly use: "spend" | "peek" | "hold";
  readonly kind: "token" | "request";
  readonly time: number;
  readonly caller: string;
  readonly hops: Hop[];
  readonly grant: Grant | undefined;
  readonly spend: Spend | undefined;
  /** Settling sets this if it finds a reason. */
  refusal: MacaroonError | undefined;
}

type Resources = ReadonlyMap<string, LiveResource> | undefined;

const replayed = ({ kind }: Entry): MacaroonError =>
  new MacaroonError("replayed", `this ${kind === "token" ? "hand-over" : "request"} has been accepted before`);

export class Ledger {
  readonly #settings: Settings;
  readonly #directory: Directory;
  readonly #audit: AuditRecord;
  readonly #batcher: Batcher<Entry, Resources | Unavailable>;

  constructor(settings: Settings, directory: Directory, audit: AuditRecord, metrics: Metrics) {
    this.#settings = settings;
    this.#directory = directory;
    this.#audit = audit;
    const { store, spent } = settings;
    this.#batcher = new Batcher({ size: 512, concurrency: store.dialect === "postgres" ? 4 : 1 }, (entries) => {
      metrics.count("ledger_batches_total");
      // No transaction waits on Redis: it would hold SQLite's only connection.
      if (spent || !entries.some(({ use }) => use === "spend")) return this.#settleAll(store.db, entries);
      return store.transaction((db) => this.#settleAll(db, entries));
    });
  }

  /** Resolves to the resources that an RPT's permissions can still refer to. */
  async settle(entry: Entry): Promise<Resources> {
    const outcome = await this.#batcher.add(entry);
    if (outcome instanceof Unavailable) throw outcome;
    if (entry.refusal || !entry.spend) return outcome;
    if (entry.use === "peek" && (await this.#isSpent(entry.spend.id))) entry.refusal = replayed(entry);
    return outcome;
  }

  /** Ends every chain that has the block, for as long as such a chain could last. */
  async revoke(id: string, until: number): Promise<void> {
    await this.#settings.store.db
      .insertInto("revocations")
      .values({ id, until })
      .onConflict((conflict) => conflict.column("id").doUpdateSet({ until }).where("revocations.until", "<", until))
      .execute();
  }

  async #settleAll(db: Database, entries: Entry[]): Promise<(Resources | Unavailable)[]> {
    const open = (): Entry[] => entries.filter(({ refusal }) => !refusal);
    await this.#refuseRevoked(db, open());
    const resources = await this.#refuseWithdrawn(db, open());
    const paused = await this.#spend(db, open());
    await this.#audit.append(
      db,
      entries.filter((entry) => entry.use === "spend" && !paused.has(entry)),
    );
    return entries.map((entry) => paused.get(entry) ?? resources);
  }

  async #refuseRevoked(db: Database, entries: Entry[]): Promise<void> {
    if (entries.length === 0) return;
    const ids: string[] = [];
    for (const { hops, grant } of entries) {
      for (const hop of hops) ids.push(blockId(hop));
      if (grant?.sid) ids.push(grant.sid);
    }
    const rows = await db
      .selectFrom("revocations")
      .select("id")
      .where(this.#settings.store.isAmong("id", ids))
      .execute();
    if (rows.length === 0) return;
    const revoked = new Set(rows.map(({ id }) => id));
    for (const entry of entries) {
      const index = revoked.has(entry.grant?.sid ?? "") ? 0 : entry.hops.findIndex((hop) => revoked.has(blockId(hop)));
      if (index < 0) continue;
      entry.refusal = new MacaroonError("revoked", `${nameOf({ index, uri: entry.hops[index].uri })} has been revoked`);
    }
  }

  async #refuseWithdrawn(db: Database, entries: Entry[]): Promise<Resources> {
    const rpts = entries.filter(({ grant }) => grant?.policies);
    if (rpts.length === 0) return undefined;
    const given = rpts.map(({ grant }) => grant?.policies ?? {});
    const { resources, isWithdrawn } = await loadStanding(this.#settings.store, db, given);
    for (const [index, entry] of rpts.entries()) {
      if (isWithdrawn(given[index])) entry.refusal = new MacaroonError("revoked", "the owner has withdrawn a policy");
    }
    return resources;
  }

  /** Returns the entries that can have no verdict yet. */
  async #spend(db: Database, entries: Entry[]): Promise<Map<Entry, Unavailable>> {
    const { store, spent, clock, clockSkew } = this.#settings;
    const paused = new Map<Entry, Unavailable>();
    const spending: Spending = {};
    const spenders = entries.filter(
      (entry): entry is Entry & { spend: Spend } => entry.use === "spend" && !!entry.spend,
    );
    if (spenders.length === 0) return paused;
    for (const { spend } of spenders) spending[spend.id] ??= spend.until;
    const receipt: Receipt = await (spent ? spent.spend(spending) : spendInSql(store, db, spending));
    const now = clock();
    for (const entry of spenders) {
      const { id, datedAt, until } = entry.spend;
      const since = receipt.since(id);
      if (since instanceof Unavailable) {
        paused.set(entry, since);
        continue;
      }
      // A hand-over that was accepted before a loss can be dated up to clockSkew after it.
      const doubtfulUntil = Math.max(since, this.#directory.spentSince) + 1000 * clockSkew;
      if (datedAt <= doubtfulUntil && now <= doubtfulUntil) {
        const wait = Math.max(1, Math.ceil((doubtfulUntil - now) / 1000));
        paused.set(entry, new Unavailable("spent hand-overs were lost; none is accepted until clockSkew after", wait));
      } else if (datedAt <= doubtfulUntil) {
        entry.refusal = new MacaroonError("replayed", "this may have been accepted before spent hand-overs were lost");
      } else if (!receipt.fresh.delete(id)) {
        entry.refusal = replayed(entry);
      } else if (now >= until) {
        // It waited so long that an earlier record of it may have been purged.
        entry.refusal = new MacaroonError("expired", "the chain expired while it waited for the store");
      }
    }
    return paused;
  }

  async #isSpent(id: string): Promise<boolean> {
    const { store, spent } = this.#settings;
    if (spent) return spent.has(id);
    return (await store.db.selectFrom("spent").select("id").where("id", "=", id).executeTakeFirst()) !== undefined;
  }
}
