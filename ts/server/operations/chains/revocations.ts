// What ends a chain before it expires. Each cause is a row of one table, which outlasts every chain that it ends.
import type { Hop } from "../../../protocol/audit.ts";
import { DEFAULT_SECONDS } from "../../../token/checks.ts";
import { blockName } from "../../../token/errors.ts";
import type { Database } from "../../store/schema.ts";
import * as policyTable from "../../store/tables/policies.ts";
import * as resourceTable from "../../store/tables/resources.ts";
import * as revocationTable from "../../store/tables/revocations.ts";
import type { StorageLimit } from "../clients/storage-limit.ts";
import { intactJobs } from "../jobs/ties.ts";
import { blockId, type Chain, type ChainSettings, type CheckedChain, type Grant } from "./chain.ts";
import type { ReplayProtection } from "./replay.ts";
import { spentIdOf } from "./spendables.ts";

type Rows = ReadonlyMap<string, number>;

/** Every row lasts this long past its date, because a chain with a block of that date can. */
export const MIN_REVOCATION_MS = 1000 * DEFAULT_SECONDS.maxLifetime;
/** As long as a client's block lasts by default. */
const UPGRADE_GRACE_MS = 1000 * DEFAULT_SECONDS.maxAge;
const JOB_ENDED = "the job is finished, or the chain that it came from has been ended";
const POLICY_WITHDRAWN = "the owner has withdrawn a policy";

// A row's id is one of these, a block's id, or a grant's `sid`.
export const withdrawnPolicyId = (policy: string): string => `policy ${policy}`;
export const upgradedRptId = (grant: Hop): string => `upgraded ${blockId(grant)}`;
/** A lineage is an RPT and those that came of upgrading it. Its row is dated by the newest of them that was revoked. */
export const revokedLineageId = ({ hops, grant }: Chain): string => `line ${grant?.first_rpt ?? hops[0].nonce}`;

/** The same event for jobs, in a row that lasts a day from the revocation whatever the RPT's date. */
export const jobsOfLineageId = (chain: Chain): string => `jobs of ${revokedLineageId(chain)}`;
export const revokedJobId = (job: string): string => `job ${job}`;
/** A job outlives its grant's key. A client can then only claim that the grant is its own, and that counts if it is. */
export const claimedGrantId = (grant: Hop, clientId: string): string => `claimed ${clientId} ${blockId(grant)}`;

/** An upgrade of an RPT is routine, and ends no job. */
export const idsThatEndJob = ({ hops, grant }: Chain & { grant: Grant }, job: string): string[] => [
  revokedJobId(job),
  claimedGrantId(hops[0], grant.client_id),
  ...hops.map(blockId),
  ...(grant.sid ? [grant.sid] : []),
  ...(grant.policies ? [jobsOfLineageId({ hops, grant }), ...Object.keys(grant.policies).map(withdrawnPolicyId)] : []),
];

function rowIdsOf(chain: Chain): string[] {
  const { hops, grant } = chain;
  const ids = hops.map(blockId);
  if (grant?.sid) ids.push(grant.sid);
  if (!grant?.policies) return ids;
  return [
    ...ids,
    upgradedRptId(hops[0]),
    revokedLineageId(chain),
    ...Object.keys(grant.policies).map(withdrawnPolicyId),
  ];
}

/** Why the chain has ended, if it has for another cause than an upgrade. */
function causeIn(rows: Rows, { hops, grant }: Chain): string | undefined {
  const index = rows.has(grant?.sid ?? "") ? 0 : hops.findIndex((hop) => rows.has(blockId(hop)));
  if (index >= 0) return `${blockName({ index, uri: hops[index].uri })} has been revoked`;
  const isWithdrawn = Object.keys(grant?.policies ?? {}).some((policy) => rows.has(withdrawnPolicyId(policy)));
  return isWithdrawn ? POLICY_WITHDRAWN : undefined;
}

export type Revocations = ReturnType<typeof createRevocations>;

export function createRevocations(
  replay: ReplayProtection,
  storage: StorageLimit,
  { clock, clockSkew }: ChainSettings,
) {
  /** By then the last chain with a block of this date has expired, on every node's clock. */
  const purgeTimeOf = (date: number): number => date + MIN_REVOCATION_MS + 2000 * clockSkew;

  /**
   * An RPT that has been upgraded begins no new chain. But a chain that a service has already accepted goes on for a
   * while, or one request of a client would break its others half-way. Revoking a later RPT ends that grace.
   */
  async function outlivesUpgrade(db: Database, chain: CheckedChain, rows: Rows): Promise<boolean> {
    const { kind, hops, grant, spendables } = chain;
    // A row is purged a fixed time after its date, so its purge time tells that date.
    const isDatedFrom = (id: string, date: number): boolean => (rows.get(id) ?? 0) >= purgeTimeOf(date);
    if (!isDatedFrom(upgradedRptId(hops[0]), clock() - UPGRADE_GRACE_MS)) return false;
    if (isDatedFrom(revokedLineageId(chain), hops[0].issuedAt)) return false;
    // A request to a third party gives no authority.
    if (kind === "request") return true;
    // A bearer grant is never spent, so all that shows it was accepted is that its recipient has passed it on.
    if (grant?.bearer) return spendables.length > 0;
    const byClient = hops.find(({ depth }, index) => index > 0 && !depth);
    if (byClient?.to === undefined) return false;
    const use = { id: spentIdOf(byClient, byClient.to), datedAt: byClient.issuedAt };
    return (await replay.attemptOf(db, use)) !== undefined;
  }

  return {
    /** Ends every chain that has the id. `date` is that of the newest block which can have it. */
    add: (db: Database, id: string, clientId: string | undefined, date = clock()): Promise<unknown> =>
      revocationTable.insert(db, id, purgeTimeOf(date), clientId === undefined ? undefined : storage.note(clientId)),

    /** Of an id that is repeated, the last date counts. */
    addAll: (db: Database, dated: [id: string, date: number][]): Promise<unknown> =>
      revocationTable.insertAll(db, Object.fromEntries(dated.map(([id, date]) => [id, purgeTimeOf(date)]))),

    has: async (db: Database, id: string): Promise<boolean> => (await revocationTable.find(db, [id])).has(id),

    /** Whether each of the ids is revoked, and stays so until `time`. */
    async lastUntil(db: Database, ids: string[], time: number): Promise<boolean> {
      const rows = await revocationTable.find(db, ids);
      return ids.every((id) => (rows.get(id) ?? Number.NEGATIVE_INFINITY) >= time);
    },

    /** Why each of the chains that has ended did so, and the resources of the other chains' RPTs that still exist. */
    async check(db: Database, chains: CheckedChain[]) {
      const causes = new Map<CheckedChain, string>();
      // Chains often share a grant, which need be looked up only once.
      const ids = new Set<string>();
      for (const chain of chains) for (const id of rowIdsOf(chain)) ids.add(id);
      const rows: Rows = ids.size > 0 ? await revocationTable.find(db, [...ids]) : new Map();
      for (const chain of rows.size > 0 ? chains : []) {
        const cause = causeIn(rows, chain);
        if (cause) causes.set(chain, cause);
        else if (rows.has(upgradedRptId(chain.hops[0])) && !(await outlivesUpgrade(db, chain, rows))) {
          causes.set(chain, "the RPT has been upgraded");
        }
      }
      const resumed = chains.filter(({ grant }) => grant?.deferred);
      if (resumed.length > 0) {
        const jobOf = ({ grant }: Chain): string => grant?.deferred?.job ?? "";
        const intact = await intactJobs(db, resumed.map(jobOf));
        for (const chain of resumed) if (!intact.has(jobOf(chain))) causes.set(chain, JOB_ENDED);
      }
      const rpts = chains.filter((chain) => chain.grant?.policies && !causes.has(chain));
      if (rpts.length === 0) return { causes, resources: undefined };
      // Release 0.1 wrote no row for a withdrawn policy, so one that is missing from a live resource counts too. The
      // policies are read first, because deleting a resource deletes its policies, and must not look like that.
      const given = rpts.map(({ grant }) => grant?.policies ?? {});
      const policies = await policyTable.idsWith(db, "id", given.flatMap(Object.keys));
      const resources = await resourceTable.find(db, given.flatMap(Object.values));
      for (const [index, chain] of rpts.entries()) {
        const isWithdrawn = Object.entries(given[index]).some(([id, on]) => !policies.has(id) && resources.has(on));
        if (isWithdrawn) causes.set(chain, POLICY_WITHDRAWN);
      }
      return { causes, resources };
    },
  };
}
