import type { Store } from "../../store/store.ts";
import type { ServerClock } from "../../support/clock.ts";
import { Unavailable } from "../../support/errors.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import type { ReplayProtection } from "./replay.ts";

/** Anyone may ask, so a successful write is reused for this long. */
const WRITE_VALID_MS = 250;
/** Clients would begin to date their blocks by this node's clock. */
const MAX_DIFFERENCE_MS = 2000;

/** Rejects with `Unavailable` if the node could not verify a chain now. Otherwise it gives the end of any pause. */
export type ReadinessCheck = () => Promise<Date | undefined>;

export function createReadinessCheck(
  store: Store,
  registry: ClientRegistry,
  replay: ReplayProtection,
  time: ServerClock,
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
    const [, pausedUntil] = await Promise.all([registry.catchUp(), replay.check(), writing]);
    if (!time.isCorrected && Math.abs(time.difference) > MAX_DIFFERENCE_MS)
      throw new Unavailable(`the clock option is ${Math.round(Math.abs(time.difference) / 1000)} s off the database's`);
    return time.now() < pausedUntil ? new Date(pausedUntil) : undefined;
  };
}
