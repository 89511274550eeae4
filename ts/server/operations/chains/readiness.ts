import type { Store } from "../../store/store.ts";
import type { SpentStore } from "../../store/tables/spent.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import type { ReplayProtection } from "./replay.ts";

/** Anyone may ask, so a successful write is reused for this long. */
const WRITE_VALID_MS = 250;

/** Rejects with `Unavailable` if the node could not verify a chain now. Otherwise it gives the end of any pause. */
export type ReadinessCheck = () => Promise<Date | undefined>;

export function createReadinessCheck(
  store: Store,
  redis: SpentStore | undefined,
  registry: ClientRegistry,
  replay: ReplayProtection,
  clock: () => number,
): ReadinessCheck {
  let writing: Promise<void> | undefined;
  let writtenAt = Number.NEGATIVE_INFINITY;

  async function write(): Promise<void> {
    try {
      await store.checkWriting();
      writtenAt = performance.now();
    } finally {
      writing = undefined;
    }
  }

  return async () => {
    if (performance.now() - writtenAt >= WRITE_VALID_MS) writing ??= write();
    const [, since = 0] = await Promise.all([registry.catchUp(), redis?.check(), writing]);
    return clock() < replay.endOfPause(since) ? new Date(replay.endOfPause(since)) : undefined;
  };
}
