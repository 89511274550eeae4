// A job is a record of what a chain allowed. Each time that its worker resumes it, the server writes a grant from that.
import { PROGRAM_CLAIM } from "../../../protocol/exchange.ts";
import type { DeferredClaim } from "../../../protocol/jobs.ts";
import { generateKey } from "../../../token/random.ts";
import type { VerifiedToken } from "../../../token/types.ts";
import type { Store } from "../../store/store.ts";
import * as jobTable from "../../store/tables/jobs.ts";
import * as keyTable from "../../store/tables/keys.ts";
import type { ServerClock } from "../../support/clock.ts";
import { Unavailable } from "../../support/errors.ts";
import type { Log } from "../../support/log.ts";
import { invalidRequest, onlyRefusedToken, Refusal } from "../../support/refusal.ts";
import { decrypt, deriveId, deriveKey, encrypt } from "../../support/secrets.ts";
import { type Grant, wholeWayOf } from "../chains/chain.ts";
import { idsThatEndJob } from "../chains/revocations.ts";
import type { ActiveChain, ChainVerifier } from "../chains/verifier.ts";
import { ISSUER, type StoredClient } from "../clients/client.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import type { StorageLimit } from "../clients/storage-limit.ts";
import type { GrantIssuer, TokenResponse } from "../grants/issuer.ts";
import { audienceFor, authorityFor, requireDeferrable, statedEndOf } from "./terms.ts";
import { intactJobs, type Ties } from "./ties.ts";

export interface Deferral {
  /** The chain, closed by the service's own block. */
  token: string;
  /** The worker's URI. */
  to: string;
  scopes: string[] | undefined;
  /** In seconds. Default: as long as it may. */
  lifetime: number | undefined;
  dataHash: string | undefined;
}

/** It is encrypted under the job's own text, since it has a person's claims. */
interface JobRecord {
  grant: Grant & { deferred: DeferredClaim };
  dataHash: string | undefined;
}

interface Dependencies {
  store: Store;
  registry: ClientRegistry;
  verifier: ChainVerifier;
  grants: GrantIssuer;
  storage: StorageLimit;
}

/** They go into every token of the worker's chains. */
const MAX_EARLIER_BLOCKS = 32;
const MAX_GRANT_BYTES = 32_768;
/** Jobs that pile up must leave the service room for its exchanges and tickets. */
const SHARE_OF_STORAGE = 0.5;

const neverAgain = (cause: string): Refusal => new Refusal("invalid_grant", `the job cannot be resumed: ${cause}`);

export type Jobs = ReturnType<typeof createJobs>;

export function createJobs({ store, registry, verifier, grants, storage }: Dependencies, time: ServerClock, log: Log) {
  const { db } = store;
  const idOf = (job: string): string => deriveId(registry.recordsKey, `job id ${job}`);
  const keyOf = (job: string): Uint8Array => deriveKey(registry.recordsKey, `job key ${job}`);

  const verifyFor = (client: StoredClient, token: string): Promise<ActiveChain | Refusal> =>
    verifier
      .verifyOnly({ token, caller: client.uri, accepts: client, understands: [PROGRAM_CLAIM] })
      .catch(onlyRefusedToken);

  async function requireChain(service: StoredClient, token: string): Promise<ActiveChain & { grant: Grant }> {
    const chain = await verifyFor(service, token);
    if (chain instanceof Refusal) throw invalidRequest(`the chain cannot be deferred: ${chain.message}`);
    const last = chain.hops.findLast(({ depth }) => !depth);
    if (last?.uri !== service.uri || last.to !== undefined)
      throw invalidRequest("the chain must end with the service's own closing block");
    if (!chain.grant) throw invalidRequest("only a chain that began with a grant can be deferred");
    return { ...chain, grant: chain.grant };
  }

  /** A job that is deferred again depends on all that the first did. */
  async function tiesOf(chain: ActiveChain & { grant: Grant }, id: string): Promise<Ties> {
    const clients = await Promise.all(chain.hops.slice(1).map(({ uri }) => registry.byUri(uri)));
    const keyLines = await keyTable.linesOf(db, [ISSUER, ...clients.flatMap((client) => client?.id ?? [])]);
    const [earlier] = chain.grant.deferred ? await jobTable.find(db, [chain.grant.deferred.job]) : [];
    const inherited: Ties = earlier ? JSON.parse(earlier.ties) : { revocations: [], keyLines: {} };
    return {
      revocations: [...new Set([...inherited.revocations, ...idsThatEndJob(chain, id)])],
      keyLines: { ...keyLines, ...inherited.keyLines },
    };
  }

  function endOf({ grant, result }: ActiveChain, leave: number, lifetime: number | undefined, now: number): number {
    const ends = {
      "the service's max_deferral": now + 1000 * leave,
      "the lifetime that a sender has set": statedEndOf(result.groups),
      "the job that the chain came from": grant?.deferred?.until ?? Number.POSITIVE_INFINITY,
    };
    const until = lifetime === undefined ? Math.min(...Object.values(ends)) : now + 1000 * lifetime;
    const [limit, end] = Object.entries(ends).find(([, it]) => it < until) ?? [];
    if (end === undefined) return Math.floor(until);
    throw invalidRequest(`${limit} allows a lifetime of only ${Math.floor((end - now) / 1000)} s`);
  }

  return {
    async defer(service: StoredClient, { token, to, scopes, lifetime, dataHash }: Deferral): Promise<object> {
      if (!service.max_deferral)
        throw new Refusal("unauthorized_client", "the service's registration has no max_deferral");
      const worker = await registry.byUri(to);
      if (!worker) throw new Refusal("invalid_target", "the worker is not a registered possessor");
      const [checkedAt, chain] = [time.steady(), await requireChain(service, token)];
      const [job, at, way] = [`job_${generateKey()}`, time.now(), wholeWayOf(chain)];
      const [id, { groups, verified }] = [idOf(job), chain.result];
      if (way.length > MAX_EARLIER_BLOCKS)
        throw invalidRequest(`a job can follow ${MAX_EARLIER_BLOCKS} blocks at most, with those before earlier jobs`);
      requireDeferrable(groups);
      const until = endOf(chain, service.max_deferral, lifetime, at);
      const grant = {
        ...chain.grant,
        ...authorityFor(scopes, verified as VerifiedToken),
        aud: audienceFor(to, groups),
        first_rpt: undefined,
        deferred: { job: id, at, until, chain: way },
      };
      // Its worker's chains must have room to go on.
      if (new TextEncoder().encode(JSON.stringify(grant)).length > MAX_GRANT_BYTES)
        throw invalidRequest(`the job's grant would be longer than ${MAX_GRANT_BYTES} bytes`);
      const ties = JSON.stringify(await tiesOf(chain, id));
      // The ties are of use only if the chain still holds now that they have been read.
      await registry.catchUp(0);
      await requireChain(service, token);
      const box = encrypt(keyOf(job), "job", JSON.stringify({ grant, dataHash } satisfies JobRecord));
      const charge = await storage.charge(service.id, box + ties, SHARE_OF_STORAGE);
      await jobTable.insert(db, { id, worker: worker.id, ties, box, until, checked_at: checkedAt, ...charge });
      if (!(await intactJobs(db, [id])).has(id))
        throw invalidRequest("the chain cannot be deferred: it has been revoked");
      log("info", "deferred", { by: service.uri, to, grant: way[0].nonce, until: new Date(until).toISOString() });
      return { job, expires_in: Math.floor((until - at) / 1000) };
    },

    /** It throws `invalid_grant` only if no later try can succeed. */
    async resume(worker: StoredClient, job: string, dataHash: string | undefined): Promise<TokenResponse> {
      const [row] = await jobTable.find(db, [idOf(job)]);
      if (row?.worker !== worker.id) throw neverAgain("it is finished, has ended, or is not for this worker");
      const record: JobRecord = JSON.parse(decrypt(keyOf(job), "job", row.box));
      if (record.dataHash !== dataHash) throw neverAgain("its data is not what it was deferred with");
      if (row.until <= time.steady()) throw neverAgain("it has expired");
      // A worker would throw the job away, and the clock may yet come back.
      if (row.until <= time.now()) throw new Unavailable("a job has expired only by a clock that has jumped ahead");
      const issued = await grants.write({ ...record.grant, exp: row.until / 1000 }, worker.uri);
      const verdict = await verifyFor(worker, issued.access_token);
      if (verdict instanceof Refusal) throw neverAgain(verdict.message);
      if (verdict.hops[0].uri !== record.grant.deferred.chain[0].uri) throw neverAgain("the issuer has changed");
      return issued;
    },

    /** The service that deferred it may too, as when it could not put the job into its queue. */
    async finish({ id }: StoredClient, job: string): Promise<void> {
      const [row] = await jobTable.find(db, [idOf(job)]);
      if (row && row.worker !== id && row.stored_by !== id)
        throw new Refusal("unauthorized_client", "only its worker, or the service that deferred it, finishes a job");
      // "Finished already" may rest on a commit that no standby has, and a later commit waits for both.
      await store.transaction((transaction) => jobTable.remove(transaction, [idOf(job)]));
    },
  };
}
