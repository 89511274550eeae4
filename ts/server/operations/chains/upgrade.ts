// Changes an upgraded database over to spent keys in time order, while nodes of release 0.1 may still run.
// Those nodes know only the older keys, so every node keeps to them at first. Once newer nodes are busy and no older
// one has spent anything for an hour, older nodes are shut out, and hand-overs from a later date get the new keys.
// Since its own date decides, a hand-over has one key on every node and at every time.

import type { Store } from "../../store/store.ts";
import { sampleSpent, shutOutOlderNodes } from "../../store/tables/spent.ts";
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

/** Gives the job that ends the upgrade once it is due. */
export function createUpgradeJob(store: Store, registry: ClientRegistry, clock: () => number, log: Log) {
  let olderNodeSeenAt = clock();
  return async (): Promise<void> => {
    if (registry.state.spent_store !== "sql") return;
    const { all, byOlderNodes } = await sampleSpent(store.db, BUSY_ROWS);
    if (byOlderNodes > 0) olderNodeSeenAt = clock();
    if (clock() - olderNodeSeenAt < QUIET_MS || all < BUSY_ROWS) return;
    const orderedFrom = await shutOutOlderNodes(store, () => Math.ceil(clock()) + LEAD_MS);
    if (orderedFrom) log("info", "upgrade_finished", { ordered_from: new Date(orderedFrom).toISOString() });
  };
}
