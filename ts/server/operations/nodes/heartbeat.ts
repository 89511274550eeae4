// Once a second, each node checks that the database has kept its commits, and shares its time with the others. After a
// fail-over only the node that made a commit can miss it, so none goes on until all have looked.
import { setTimeout as sleep } from "node:timers/promises";
import type { Database, Tables } from "../../store/schema.ts";
import type { Store } from "../../store/store.ts";
import * as auditTable from "../../store/tables/audit.ts";
import * as nodeTable from "../../store/tables/nodes.ts";
import type { ServerClock } from "../../support/clock.ts";
import { Unavailable } from "../../support/errors.ts";
import type { Log } from "../../support/log.ts";

const BEAT_MS = 1000;
/** How often a node tries while it cannot go on. */
export const HURRIED_BEAT_MS = 100;
/** How long the nodes have to look at a new copy of the database. */
const ROLL_CALL_MS = 5000;
/** A node that has been silent so long is retired. */
const SILENCE_MS = 15_000;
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
export async function setClock({ db }: Store, clock: ServerClock): Promise<void> {
  const asked = performance.now();
  const { now, steady, latest } = await nodeTable.readTimes(db);
  clock.compare(now, asked);
  const audited = steady === null ? await auditTable.latestTime(db) : undefined;
  clock.catchUp(audited === undefined ? steady : Math.min(audited, clock.now()), latest);
}

export type Heartbeat = ReturnType<typeof createHeartbeat>;

/** `repair` runs in the transaction that finds a loss. */
export function createHeartbeat(store: Store, clock: ServerClock, repair: (db: Database) => Promise<void>, log: Log) {
  const { commits } = store;
  let last = { number: 0, steady: 0, oldestNeeded: 0 };
  let rollCall = { copy: "", began: 0 };
  let dueAt = 0;
  let hasFailed = false;

  async function hasLostCommits(db: Database, own: Tables["nodes"] | undefined): Promise<boolean> {
    if (last.number === 0) return false;
    if (!own || own.beat < last.number) return true;
    if (own.copy === null) commits.acknowledged = [];
    const numbers = [...commits.acknowledged];
    return numbers.length > 0 && !(await nodeTable.hasCommits(db, commits.node, numbers));
  }

  async function inspect(db: Database, beat: number) {
    const own = await nodeTable.lock(db, commits.node);
    const copy = await nodeTable.readCopy(db, store.copySql);
    let loss = (await hasLostCommits(db, own)) ? LOST : undefined;
    if (loss || own?.copy !== copy || commits.copy !== copy) commits.isInDoubt = true;
    if (rollCall.copy !== copy) rollCall = { copy, began: performance.now() };

    const times = await nodeTable.readTimes(db);
    clock.catchUp(times.steady, times.latest);
    const [steady, oldestNeeded] = [clock.steady(), commits.oldestNeeded];
    const row = { id: commits.node, copy, beat, steady, latest: clock.latest };
    await nodeTable.recordBeat(db, row, [last.oldestNeeded, oldestNeeded]);

    const nodes = await nodeTable.running(db);
    // SQLite's copy has no name, and `move` brings its rows along.
    const awaited = nodes.filter((node) => node.copy !== copy && node.copy !== "");
    if (awaited.length > 0) commits.isInDoubt = true;
    const isWaiting = awaited.length > 0 && performance.now() - rollCall.began < ROLL_CALL_MS;
    const silent = isWaiting ? [] : nodes.filter((it) => awaited.includes(it) || it.steady < steady - SILENCE_MS);
    const kept = await nodeTable.retire(db, silent, steady);
    if (awaited.some((node) => silent.includes(node) && !kept.includes(node.id))) loss ??= UNANSWERED;
    if (loss) await repair(db);
    const isChecked = !isWaiting && !awaited.some(({ id }) => kept.includes(id));
    return { copy, loss, isChecked, oldestNeeded, steady: isChecked && kept.length === 0 ? steady : last.steady };
  }

  async function beat(): Promise<void> {
    const { number, end } = commits.newNumber();
    commits.isAlarmed = false;
    try {
      const found = await store.uncheckedTransaction((db) => inspect(db, number));
      if (found.loss) commits.acknowledged = [];
      end(true);
      last = { number, oldestNeeded: found.oldestNeeded, steady: found.steady };
      if (found.isChecked) {
        commits.trust(found.copy);
        dueAt = performance.now() + BEAT_MS;
      }
      if (found.loss) log("error", "data_lost", { cause: found.loss, ...CONSEQUENCES });
    } finally {
      end(false);
    }
  }

  return {
    /** Resolves once the node may use the database. */
    async join(): Promise<void> {
      for (await beat(); commits.isInDoubt; await beat()) await sleep(HURRIED_BEAT_MS);
    },

    /** Of several failures in a row, only the first rejects. */
    async beatIfDue(): Promise<void> {
      if (performance.now() < dueAt && !commits.isAlarmed) return;
      const isRepeat = hasFailed;
      [dueAt, hasFailed] = [0, true];
      await beat().then(
        () => (hasFailed = false),
        (error) => isRepeat || Promise.reject(error),
      );
    },

    /** What ended before this time can be deleted: every node that can still write knows that the time has come. */
    purgeableBefore: (): number => last.steady - SILENCE_MS,

    purgeRetired: () => nodeTable.purgeRetired(store.db, last.steady - RETIRED_KEPT_MS),

    /** A node that fails to say so counts as running for a while, which is safe. */
    async leave(): Promise<void> {
      const own = [{ id: commits.node, beat: last.number }];
      await store
        .transaction((db) => nodeTable.retire(db, own, clock.steady()))
        .catch((error) => {
          if (!(error instanceof Unavailable)) throw error;
        });
    },
  };
}
