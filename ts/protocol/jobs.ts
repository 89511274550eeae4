// What the server and a guard share about jobs, which carry a chain's authority through a queue.
import type { Hop } from "./audit.ts";

export const JOB_ENDPOINT = "job_endpoint";
export const MAX_DEFERRAL_SECONDS = 30 * 86_400;

/** The claim `deferred` of a grant that a job was resumed with. Times are milliseconds since 1970. */
export interface DeferredClaim {
  /** The id of the job's record, with which nobody can resume it. */
  job: string;
  at: number;
  until: number;
  /** The blocks before the queue, from the first grant to that of the service which deferred. */
  chain: Hop[];
}
