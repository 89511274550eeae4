// After a fail-over only the node that made a commit can miss it, so none goes on until all have looked.
import type { Database, Tables } from "../../store/schema.ts";
import * as nodeTable from "../../store/tables/nodes.ts";

/** How long the nodes have to look at a new copy of the database. */
const ROLL_CALL_MS = 5000;
/** A node that has been silent so long is retired. */
export const SILENCE_MS = 15_000;
/** The steady time can leap, so this node must also have watched the silence for a while. */
const WATCHED_MS = 3000;

interface Caller {
  copy: string;
  steady: number;
  /** This node has kept its commits, and each had waited for the only standby. So had those of the others. */
  vouchesForAll: boolean;
}

/**
 * - "complete": the caller may serve, and purge.
 * - "behind": it may serve, but a node that is not yet retired has an earlier time.
 * - "waiting": it may do neither.
 * - "missed": a node has not checked in time, and may have lost commits. The caller must treat that as a loss.
 */
export type RollCallResult = "complete" | "behind" | "waiting" | "missed";

export function createRollCall(): (db: Database, caller: Caller) => Promise<RollCallResult> {
  let current = { copy: "", began: 0 };
  /** When this node first saw each silent node's last beat. */
  let watched = new Map<string, number>();

  async function retireSilent(db: Database, nodes: Tables["uma_nodes"][], steady: number): Promise<RollCallResult> {
    const before = watched;
    watched = new Map();
    for (const node of nodes.filter((it) => it.steady < steady - SILENCE_MS)) {
      const beat = `${node.id} ${node.beat}`;
      const since = before.get(beat) ?? performance.now();
      const isRetired = performance.now() - since >= WATCHED_MS && (await nodeTable.retire(db, node, steady));
      if (!isRetired) watched.set(beat, since);
    }
    return watched.size > 0 ? "behind" : "complete";
  }

  return async (db, { copy, steady, vouchesForAll }) => {
    if (current.copy !== copy) current = { copy, began: performance.now() };
    const nodes = await nodeTable.running(db);
    // SQLite's copy has no name, and `move` brings its rows along.
    const awaited = nodes.filter((node) => node.copy !== copy && node.copy !== "");
    if (awaited.length === 0) return retireSilent(db, nodes, steady);
    if (vouchesForAll) for (const node of awaited) await nodeTable.excuse(db, node, copy);
    if (vouchesForAll || performance.now() - current.began < ROLL_CALL_MS) return "waiting";
    let result: RollCallResult = "waiting";
    for (const node of awaited) if (await nodeTable.retire(db, node, steady)) result = "missed";
    return result;
  };
}
