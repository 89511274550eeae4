// The server's verdict on a chain. Chains that arrive together share their trips to the store.
import type { AuditEntry } from "../../../protocol/audit.ts";
import { beingChecked } from "../../store/commit-log.ts";
import type { Database } from "../../store/schema.ts";
import type { Store } from "../../store/store.ts";
import type { ResourcesById } from "../../store/tables/resources.ts";
import { Batcher } from "../../support/batcher.ts";
import { Unavailable } from "../../support/errors.ts";
import type { Metrics } from "../../support/metrics.ts";
import { onlyRefusedToken, Refusal, refusedToken } from "../../support/refusal.ts";
import type { AuditRecord } from "../audit/audit-record.ts";
import { isLiveVersion } from "../clients/client-secrets.ts";
import type { ClientRegistry, Pace } from "../clients/registry.ts";
import {
  type ChainContents,
  type ChainSettings,
  type CheckedChain,
  type Grant,
  hopsOf,
  wholeWayOf,
  worksWithoutKey,
} from "./chain.ts";
import type { ChainReader } from "./reader.ts";
import { REPEAT, type ReplayProtection, replayed } from "./replay.ts";
import type { Revocations } from "./revocations.ts";
import { checkChain, type VerificationRequest } from "./rules.ts";
import { earlierUseOf } from "./spendables.ts";

export interface ActiveChain extends CheckedChain {
  readonly result: ChainContents;
  /** Those of an RPT's resources that still exist. */
  readonly resources: ResourcesById | undefined;
}

type Verdict = ActiveChain | Refusal;

interface Dependencies {
  store: Store;
  registry: ClientRegistry;
  reader: ChainReader;
  revocations: Revocations;
  replay: ReplayProtection;
  audit: AuditRecord;
  metrics: Metrics;
}

function auditEntryOf(chain: CheckedChain, verdict: Verdict): AuditEntry {
  const [{ time, caller, kind, grant }, hops] = [chain, wholeWayOf(chain)];
  const { client_id, sub, sub_iss, permissions, owners }: Partial<Grant> = grant ?? {};
  const outcome = (verdict instanceof Refusal && verdict.details.reason) || "active";
  const purpose = kind === "request" ? "claims_request" : undefined;
  const [id, resources] = [grant && hops[0].nonce, permissions?.map(({ resource_id }) => resource_id)];
  return { time, caller, outcome, purpose, grant: id, client_id, sub, sub_iss, resources, owners, chain: hops };
}

export type ChainVerifier = ReturnType<typeof createChainVerifier>;

/** A chain that is not active is thrown as `token_refused`. Where there can be no verdict, `Unavailable` is thrown. */
export function createChainVerifier(dependencies: Dependencies, settings: ChainSettings) {
  const { store, registry, reader, revocations, replay, audit, metrics } = dependencies;

  /** An introspection. It spends the hand-over, and resolves only once the store has committed that. */
  const verifyAndConsume = (request: VerificationRequest): Promise<ActiveChain> => verify(request, consuming);

  async function verify(request: VerificationRequest, steps: Batcher<CheckedChain, ActiveChain>): Promise<ActiveChain> {
    const { era } = store.commits;
    const chain = await steps.add(await authenticateAndCheckRules(request));
    // The keys or the time that it was checked with may have ended meanwhile.
    if (store.commits.era !== era) throw beingChecked();
    return chain;
  }

  async function authenticateAndCheckRules(request: VerificationRequest): Promise<CheckedChain> {
    const { token, kind = "token", pace } = request;
    const chain = await reader.authenticate(
      token,
      kind,
      (bytes, layout) => checkChain(bytes, layout, request, settings),
      pace,
    );
    const refusal = chain.grant && !(chain.result instanceof Refusal) && (await checkClient(chain.grant, pace));
    return refusal ? { ...chain, result: refusal } : chain;
  }

  /** The steps that need the store, for a whole batch. */
  function consumeAll(chains: CheckedChain[]): Promise<(ActiveChain | Error)[]> {
    metrics.count("ledger_batches_total");
    return commit(async (db) => {
      const checked = await checkRevocation(db, chains);
      const findings = await replay.recordUse(
        db,
        checked.filter((it): it is ActiveChain => !(it instanceof Refusal)),
      );
      const entries: AuditEntry[] = [];
      const verdicts = checked.map((unrevoked, index) => {
        const finding = findings.get(unrevoked as ActiveChain);
        const verdict = finding instanceof Error ? finding : unrevoked;
        // Redis commits before the audit record does, so there the first entry may never have been written.
        const isOnRecord = finding === REPEAT && replay.isInDatabase;
        if (!(verdict instanceof Unavailable || isOnRecord)) entries.push(auditEntryOf(chains[index], verdict));
        return verdict;
      });
      await audit.append(db, entries);
      return verdicts;
    });
  }

  /** A grant can be addressed past its client, or to a URI that has since been registered again. */
  async function checkClient(grant: Grant, pace?: Pace): Promise<Refusal | undefined> {
    const client = await registry.byId(grant.client_id, pace);
    if (!client) return refusedToken("unknown_possessor", "the grant's client has been deleted");
    const isLive =
      !worksWithoutKey(grant) || isLiveVersion(client.secrets, grant.secret_version ?? 0, settings.clock());
    return isLive
      ? undefined
      : refusedToken("revoked", "the client secret that the grant was issued for has been replaced");
  }

  async function checkRevocation(db: Database, chains: CheckedChain[]): Promise<Verdict[]> {
    const passing = chains.filter(({ result }) => !(result instanceof Refusal));
    const { causes, resources } = await revocations.check(db, passing);
    return chains.map((chain) => {
      // The members are listed because spreading them is measurably slower.
      const { kind, time, caller, attempt, hops, grant, spendables, result } = chain;
      if (result instanceof Refusal) return result;
      const cause = causes.get(chain);
      return cause
        ? refusedToken("revoked", cause)
        : { kind, time, caller, attempt, hops, grant, spendables, result, resources };
    });
  }

  /** With Redis each statement commits alone, since a transaction that waited for Redis would hold up SQLite. */
  const commit = <Result>(work: (db: Database) => Promise<Result>): Promise<Result> =>
    replay.isInDatabase ? store.transaction(work) : work(store.db);

  const limits = { size: 512, concurrency: store.dialect === "postgres" ? 4 : 1 };
  const consuming = new Batcher<CheckedChain, ActiveChain>(limits, consumeAll);
  // Checks that write nothing have their own batches, so that they do not wait for a write lock.
  const reading = new Batcher<CheckedChain, ActiveChain>(limits, (chains) => checkRevocation(store.db, chains));

  return {
    verifyAndConsume,

    /** Whether the chain holds, even if its hand-over is spent. */
    verifyOnly: (request: VerificationRequest): Promise<ActiveChain> => verify(request, reading),

    /** The verdict that `verifyAndConsume` would give, without spending or recording anything. */
    async preview(request: VerificationRequest): Promise<ActiveChain> {
      const chain = await verify(request, reading);
      for (const it of chain.spendables)
        if ((await replay.attemptOf(store.db, it)) !== undefined) throw replayed(chain);
      return chain;
    },

    /** Whether another attempt has spent a token's hand-over. It need not be authentic, since its keys may have ended. */
    async wasAcceptedBy(caller: string, token: string, attempt: string | undefined): Promise<boolean> {
      const use = reader.readUnverified(token, (bytes, layout) => earlierUseOf(layout, hopsOf(bytes, layout), caller));
      const earlier = await replay.attemptOf(store.db, use);
      return earlier !== undefined && earlier !== attempt;
    },

    /**
     * The token if it is an active grant with no other block, and otherwise `undefined`. From a longer chain, a
     * recipient could get the whole grant back. A job's grant is its worker's, and not its client's.
     */
    async findBareGrant(token: string): Promise<(ActiveChain & { grant: Grant }) | undefined> {
      const chain = await verify({ token }, reading).catch(onlyRefusedToken);
      return chain instanceof Refusal || chain.hops.length > 1 || !chain.grant || chain.grant.deferred
        ? undefined
        : { ...chain, grant: chain.grant };
    },
  };
}
