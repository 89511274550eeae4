import type { ServerClock } from "../../support/clock.ts";
import type { Log } from "../../support/log.ts";

/** An ordinary restart leaves the steady time behind by less. */
const NOTABLE_STEP_SECONDS = 60;

/** Gives the job that logs what is wrong with the clock. */
export function watchClock(time: ServerClock, log: Log): () => void {
  let lastStep = 0;
  return () => {
    const ahead = -Math.trunc(time.difference / 1000);
    if (ahead !== 0) log.seldom("", "clock_differs", { seconds_ahead: ahead, corrected: time.isCorrected });
    const step = Math.round(time.step / 1000);
    if (Math.abs(step - lastStep) <= NOTABLE_STEP_SECONDS) return;
    lastStep = step;
    log("warn", "clock_jumped", { seconds_ahead: step, steady_time: new Date(time.steady()).toISOString() });
  };
}
