// What ends a job. A job outlives its chain's keys and MAC, so its record lists what the chain depended on.
import type { Database } from "../../store/schema.ts";
import * as jobTable from "../../store/tables/jobs.ts";
import * as keyTable from "../../store/tables/keys.ts";
import * as revocationTable from "../../store/tables/revocations.ts";

export interface Ties {
  /** A row with any of these ids ends the job. */
  revocations: string[];
  /** For the server and each client in the chain, its line of keys. Deletion, or a rotation with no grace, ends that. */
  keyLines: Record<string, string>;
}

/** A revocation's row lasts at least a day, so every job meets it in time. */
const CHECK_EVERY_MS = 6 * 3_600_000;

async function intactAmong(db: Database, rows: jobTable.JobRow[]): Promise<Set<string>> {
  if (rows.length === 0) return new Set();
  const all: Ties[] = rows.map(({ ties }) => JSON.parse(ties));
  const revoked = await revocationTable.find(db, [...new Set(all.flatMap((it) => it.revocations))]);
  const lines = await keyTable.linesOf(db, [...new Set(all.flatMap((it) => Object.keys(it.keyLines)))]);
  const isIntact = ({ revocations, keyLines }: Ties): boolean =>
    !revocations.some((id) => revoked.has(id)) && Object.entries(keyLines).every(([id, line]) => lines[id] === line);
  return new Set(rows.filter((_, index) => isIntact(all[index])).map(({ id }) => id));
}

/** Those of the jobs that have not been finished, and that nothing has ended. */
export async function intactJobs(db: Database, ids: string[]): Promise<Set<string>> {
  const intact = await intactAmong(db, await jobTable.find(db, ids));
  // A revocation is purged only after its jobs, so one that was purged meanwhile shows as a missing job.
  return new Set((await jobTable.find(db, [...intact])).map(({ id }) => id));
}

/** Deletes jobs that have been ended. It must run to its end before revocations are purged. It says how many it read. */
export async function sweepJobs(db: Database, steadyTime: number, limit: number): Promise<number> {
  const rows = await jobTable.checkedBefore(db, steadyTime - CHECK_EVERY_MS, limit);
  if (rows.length === 0) return 0;
  const intact = await intactAmong(db, rows);
  await jobTable.remove(
    db,
    rows.flatMap(({ id }) => (intact.has(id) ? [] : id)),
  );
  await jobTable.markChecked(db, [...intact], steadyTime);
  return rows.length;
}
