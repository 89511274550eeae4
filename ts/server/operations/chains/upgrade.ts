// Changes an upgraded database over to spent keys in time order, while nodes of release 0.1 may still run.
// Those nodes know only the older keys, so every node keeps to them at first. Once newer nodes are busy and no older
// one has spent anything for an hour, older nodes are shut out, and hand-overs from a later date get the new keys.
// Since its own date decides, a hand-over has one key on every node and at every time.
// With Redis, it is nodes of release 0.2 that are shut out, since they record nothing in the database.

import type { Store } from "../../store/store.ts";
import { type SpentStore, sampleSpent, shutOutOlderNodes } from "../../store/tables/spent.ts";
import type { ServerClock } from "../../support/clock.ts";
import type { Log } from "../../support/log.ts";
import type { ClientRegistry } from "../clients/registry.ts";

const QUIET_MS = 3_600_000;
/** With fewer live hand-overs, an older node may just have had nothing to do, and the new keys would gain nothing. */
const BUSY_ROWS = 1000;
/**
 * No node that has yet to hear of the change may accept a hand-over with a later date than this. An hour is the most
 * that any node's clockSkew can be, and the rest is for the difference between the nodes' clocks.
 */
const LEAD_MS = 3_600_000 + 300_000;

interface Settings {
  store: Store;
  spent?: SpentStore;
  time: ServerClock;
  clockSkew: number;
}

/** Gives the job that ends the upgrade once it is due. */
export function createUpgradeJob({ store, spent, time, clockSkew }: Settings, registry: ClientRegistry, log: Log) {
  let olderNodeSeenAt = time.steady();

  async function isDue(): Promise<boolean> {
    if (spent) return registry.state.spent_store === "redis" && spent.isFreeOfOlderNodes();
    if (registry.state.spent_store !== "sql") return false;
    const { all, byOlderNodes } = await sampleSpent(store.db, BUSY_ROWS);
    if (byOlderNodes > 0) olderNodeSeenAt = time.steady();
    return time.steady() - olderNodeSeenAt >= QUIET_MS && all >= BUSY_ROWS;
  }

  return async (): Promise<void> => {
    if (!(await isDue())) return;
    const orderedFrom = await shutOutOlderNodes(store, () => time.now() + (spent ? 1000 * (clockSkew + 1) : LEAD_MS));
    if (orderedFrom) log("info", "upgrade_finished", { ordered_from: new Date(orderedFrom).toISOString() });
  };
}
