// Once a second, each node checks that the database has kept its commits, and shares its time with the others.
import { setTimeout as sleep } from "node:timers/promises";
import type { Database, Tables } from "../../store/schema.ts";
import type { Store } from "../../store/store.ts";
import * as auditTable from "../../store/tables/audit.ts";
import * as nodeTable from "../../store/tables/nodes.ts";
import type { ServerClock } from "../../support/clock.ts";
import { Unavailable } from "../../support/errors.ts";
import type { Log } from "../../support/log.ts";
import type { Repair } from "./repair.ts";
import { createRollCall, SILENCE_MS } from "./roll-call.ts";

const BEAT_MS = 1000;
/** How often a node tries while it cannot go on. */
export const HURRIED_BEAT_MS = 100;
/** Until then, a retired node that wakes can tell that nothing was lost. */
const RETIRED_KEPT_MS = 7 * 86_400_000;

const LOST = "the database has lost commits that this node had made";
const UNANSWERED = "the database has failed over or been restored, and a node that was running has not checked it";
const CONSEQUENCES = {
  repaired: "every earlier grant, chain and ticket has ended",
  not_repaired:
    "registrations, deletions, rotations, changes to resources and policies, sign-outs at nodes that have stopped, " +
    "and audit entries may be undone; repeat them from the log",
};

/** Before the clock is first used. A database of an older release has no steady time, but its audit record has dates. */
export async function setClock({ db, copySql }: Store, clock: ServerClock): Promise<void> {
  const asked = performance.now();
  clock.compare((await nodeTable.readFacts(db, copySql)).now, asked);
  const stored = await nodeTable.readTime(db);
  const audited = stored ? undefined : await auditTable.latestTime(db);
  clock.catchUp(audited === undefined ? stored : { steady: Math.min(audited, clock.now()) });
}

export type Heartbeat = ReturnType<typeof createHeartbeat>;

export function createHeartbeat(store: Store, clock: ServerClock, repair: Repair, log: Log) {
  const { commits } = store;
  const callRoll = createRollCall();
  let last = { number: 0, oldestNeeded: 0 };
  /** Whether commits waited for the only standby, in the copy that the node trusts. */
  let wasReplicated = false;
  /** Every node that can still write has stored a steady time that is at most SILENCE_MS before this. */
  let shared = 0;
  let dueAt = 0;
  let lastFailure: string | undefined;

  async function hasLostCommits(db: Database, own: Tables["uma_nodes"] | undefined): Promise<boolean> {
    if (last.number === 0) return false;
    if (!own || own.beat < last.number) return true;
    if (own.copy === null) commits.acknowledged = [];
    const numbers = [...commits.acknowledged];
    return numbers.length > 0 && !(await nodeTable.hasCommits(db, commits.node, numbers));
  }

  async function inspect(db: Database, beat: number) {
    const own = await nodeTable.lock(db, commits.node);
    const { copy, isReplicated } = await nodeTable.readFacts(db, store.copySql);
    const hasLost = await hasLostCommits(db, own);
    if (hasLost || own?.copy !== copy || commits.copy !== copy) commits.isInDoubt = true;

    clock.catchUp(await nodeTable.readTime(db));
    const [time, oldestNeeded] = [clock.toStore(), commits.oldestNeeded];
    await nodeTable.recordBeat(db, { ...time, id: commits.node, copy, beat }, [last.oldestNeeded, oldestNeeded]);

    const roll = await callRoll(db, { copy, steady: time.steady, vouchesForAll: wasReplicated && !hasLost });
    const isChecked = roll === "complete" || roll === "behind";
    if (!isChecked) commits.isInDoubt = true;
    const loss = hasLost ? LOST : roll === "missed" ? UNANSWERED : undefined;
    if (loss) await repair.endAllGrants(db);
    // A node that was retired can no longer tell whether its last commits were lost.
    if (loss || own?.copy === null) await repair.repeatRevocations(db);
    return { copy, isReplicated, loss, roll, isChecked, oldestNeeded, steady: time.steady };
  }

  async function beat(mayMigrate = true): Promise<void> {
    const { number, end } = commits.newNumber();
    commits.isAlarmed = false;
    try {
      const found = await store.uncheckedTransaction((db) => inspect(db, number));
      if (found.loss) commits.acknowledged = [];
      end(true);
      last = { number, oldestNeeded: found.oldestNeeded };
      clock.stored = found.steady;
      if (found.roll === "complete") shared = found.steady;
      if (found.isChecked) {
        commits.trust(found.copy);
        wasReplicated = found.isReplicated;
        dueAt = performance.now() + BEAT_MS;
      }
      if (found.loss) log("error", "data_lost", { cause: found.loss, ...CONSEQUENCES });
    } catch (error) {
      // SQLite says this once a backup of an older release has been restored.
      if (!mayMigrate || !/no such table/.test((error as Error).message)) throw error;
      await store.migrate();
      await beat(false);
    } finally {
      end(false);
    }
  }

  return {
    /** Resolves once the node may use the database. */
    async join(): Promise<void> {
      for (await beat(); commits.isInDoubt; await beat()) await sleep(HURRIED_BEAT_MS);
    },

    /** It does not reject twice in a row with one cause. */
    async beatIfDue(): Promise<void> {
      if (performance.now() < dueAt && !commits.isAlarmed) return;
      dueAt = 0;
      const [failure, before] = [await beat().catch((error: Error) => error), lastFailure];
      lastFailure = failure?.message;
      if (failure && lastFailure !== before) throw failure;
    },

    /** What ended before this time can be deleted: every node that can still write knows that the time has come. */
    purgeableBefore: (): number => shared - SILENCE_MS,

    purgeRetired: () => nodeTable.purgeRetired(store.db, shared - RETIRED_KEPT_MS),

    /** The next start could not notice a loss, so it looks once more. If it fails, it counts as running, which is safe. */
    async leave(): Promise<void> {
      try {
        await beat();
        await store.transaction((db) => nodeTable.retire(db, { id: commits.node, beat: last.number }, clock.steady()));
      } catch (error) {
        if (!(error instanceof Unavailable)) throw error;
      }
    },
  };
}
