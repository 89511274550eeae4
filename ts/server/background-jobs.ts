// Every node runs these jobs, and it does no harm if several run the same one at once.
import type { AuditRecord } from "./operations/audit/audit-record.ts";
import type { ReplayProtection } from "./operations/chains/replay.ts";
import { createUpgradeJob } from "./operations/chains/upgrade.ts";
import type { ClientRegistry } from "./operations/clients/registry.ts";
import { sweepJobs } from "./operations/jobs/ties.ts";
import { watchClock } from "./operations/nodes/clock-warnings.ts";
import { type Heartbeat, HURRIED_BEAT_MS } from "./operations/nodes/heartbeat.ts";
import type { Settings } from "./settings.ts";
import { EXPIRING_TABLES, purge } from "./store/tables/maintenance.ts";
import { purgeRetired } from "./store/tables/master-keys.ts";
import type { Log } from "./support/log.ts";
import type { Metrics } from "./support/metrics.ts";

const PAGE_SIZES = { rows: 1000, auditBatches: 100, keys: 200, jobs: 200 };

interface Dependencies {
  registry: ClientRegistry;
  heartbeat: Heartbeat;
  replay: ReplayProtection;
  audit: AuditRecord;
  metrics: Metrics;
}

/** Gives the function that stops the jobs, which resolves once those that are running have ended. */
export function startBackgroundJobs(
  settings: Settings,
  { registry, heartbeat, replay, audit, metrics }: Dependencies,
  log: Log,
): () => Promise<unknown> {
  const { store, spent, purgeInterval, time } = settings;
  const running = new Map<string, Promise<unknown>>();
  const timers: ReturnType<typeof setInterval>[] = [];
  const finishUpgrade = createUpgradeJob(settings, registry, log);
  const warnOfClock = watchClock(time, log);
  let isStopped = false;

  function every(seconds: number, task: string, work: () => Promise<unknown>): void {
    const run = (): Promise<unknown> =>
      work()
        .catch((error) => log("error", "upkeep_failed", { task, cause: error.message }))
        .finally(() => running.delete(task));
    const timer = setInterval(() => running.has(task) || running.set(task, run()), 1000 * seconds);
    timer.unref?.();
    timers.push(timer);
  }

  /** Requests get their turn between pages. */
  async function inPages(size: number, page: (size: number) => Promise<number>): Promise<number> {
    let total = 0;
    for (let count = size; count === size && !isStopped; total += count) {
      count = await page(size);
      if (count === size) await new Promise((resolve) => setTimeout(resolve));
    }
    return total;
  }

  every(purgeInterval, "purge", async () => {
    // This rejects on a node that must no longer answer, and such a node must not write either.
    await registry.catchUp();
    const ended = heartbeat.purgeableBefore();
    await inPages(PAGE_SIZES.jobs, (size) => sweepJobs(store.db, ended, size));
    for (const table of EXPIRING_TABLES) {
      const purged = await inPages(PAGE_SIZES.rows, (size) => purge(store.db, table, ended, size));
      metrics.count("purged_rows_total", `table="${table}"`, purged);
    }
    const batches = await inPages(PAGE_SIZES.auditBatches, (size) => audit.purge(ended, size));
    metrics.count("purged_rows_total", 'table="audit"', batches);
    await inPages(1, audit.index);
    await inPages(PAGE_SIZES.keys, (size) => registry.masterKeys.reencrypt(store, size));
    await purgeRetired(store.db, ended);
    await heartbeat.purgeRetired();
  });
  every(Math.min(purgeInterval, 5), "upgrade", () => registry.catchUp().then(finishUpgrade));
  // An idle node must hear of a new master key while the old one still leads to it.
  every(1, "sync", () => registry.catchUp().then(warnOfClock));
  every(HURRIED_BEAT_MS / 1000, "heartbeat", heartbeat.beatIfDue);
  // The pause after Redis has lost data begins only when a node notices the loss.
  if (spent) every(1, "redis", replay.check);

  return () => {
    isStopped = true;
    for (const timer of timers) clearInterval(timer);
    return Promise.all(running.values());
  };
}
