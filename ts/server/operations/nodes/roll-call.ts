// After a fail-over only the node that made a commit can miss it, so none goes on until all have looked.
import type { Database } from "../../store/schema.ts";
import * as nodeTable from "../../store/tables/nodes.ts";

/** How long the nodes have to look at a new copy of the database. */
const ROLL_CALL_MS = 5000;
/** A node that has been silent so long is retired. */
export const SILENCE_MS = 15_000;

interface Caller {
  copy: string;
  steady: number;
  /** This node has kept its commits, and each had waited for a standby. So had those of the others. */
  vouchesForAll: boolean;
}

/** "missed": a node has not come in time, and may have lost commits. "busy": a silent node is beating right now. */
export type RollCallResult = "complete" | "waiting" | "missed" | "busy";

export function createRollCall(): (db: Database, caller: Caller) => Promise<RollCallResult> {
  let current = { copy: "", began: 0 };
  return async (db, { copy, steady, vouchesForAll }) => {
    if (current.copy !== copy) current = { copy, began: performance.now() };
    const nodes = await nodeTable.running(db);
    // SQLite's copy has no name, and `move` brings its rows along.
    const awaited = nodes.filter((node) => node.copy !== copy && node.copy !== "");
    if (awaited.length === 0) {
      for (const node of nodes)
        if (node.steady < steady - SILENCE_MS && !(await nodeTable.retire(db, node, steady))) return "busy";
      return "complete";
    }
    if (vouchesForAll) for (const node of awaited) await nodeTable.excuse(db, node, copy);
    if (vouchesForAll || performance.now() - current.began < ROLL_CALL_MS) return "waiting";
    let result: RollCallResult = "waiting";
    for (const node of awaited) if (await nodeTable.retire(db, node, steady)) result = "missed";
    return result;
  };
}
