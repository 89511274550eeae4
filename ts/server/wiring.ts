// Builds each operation from what it uses, and each endpoint from its operations.
import { withoutFinalSlash } from "../protocol/urls.ts";
import { startBackgroundJobs } from "./background-jobs.ts";
import { adminEndpoints } from "./endpoints/admin.ts";
import { createAuthentication } from "./endpoints/authentication.ts";
import { introspectionEndpoints, revocationEndpoint } from "./endpoints/chains.ts";
import { jobEndpoints } from "./endpoints/jobs.ts";
import { ownerPageEndpoints } from "./endpoints/owner-page.ts";
import { providerEndpoints } from "./endpoints/providers.ts";
import { registrationEndpoints } from "./endpoints/registration.ts";
import { resourceEndpoints } from "./endpoints/resources.ts";
import { sharingEndpoints } from "./endpoints/sharing.ts";
import { authorizationEndpoint, metadataEndpoint, monitoringEndpoints } from "./endpoints/status.ts";
import { tokenEndpoint } from "./endpoints/token.ts";
import { createVisiting } from "./endpoints/visiting.ts";
import type { Draining } from "./http/draining.ts";
import { RateLimit } from "./http/rate-limit.ts";
import { createAuditRecord } from "./operations/audit/audit-record.ts";
import { createIntrospection } from "./operations/chains/introspection.ts";
import { ChainReader } from "./operations/chains/reader.ts";
import { createReadinessCheck } from "./operations/chains/readiness.ts";
import { createRedisRecord } from "./operations/chains/redis-record.ts";
import { createReplayProtection } from "./operations/chains/replay.ts";
import { createRevocations } from "./operations/chains/revocations.ts";
import { createChainVerifier } from "./operations/chains/verifier.ts";
import { createGraceWatch } from "./operations/clients/grace.ts";
import { unlockStore } from "./operations/clients/keys.ts";
import { createRegistrations } from "./operations/clients/registrations.ts";
import { ClientRegistry } from "./operations/clients/registry.ts";
import { createServerKeys } from "./operations/clients/server-keys.ts";
import { createStorageLimit } from "./operations/clients/storage-limit.ts";
import { createEncryptedRecords } from "./operations/grants/encrypted-records.ts";
import { createExchange } from "./operations/grants/exchange.ts";
import { createGrantIssuer } from "./operations/grants/issuer.ts";
import { createPats } from "./operations/grants/pats.ts";
import { createRevoker } from "./operations/grants/revoker.ts";
import { createSourceTokens } from "./operations/grants/source-tokens.ts";
import { createTokenCheck } from "./operations/grants/token-check.ts";
import { createJobs } from "./operations/jobs/jobs.ts";
import { createHeartbeat, setClock } from "./operations/nodes/heartbeat.ts";
import { createRepair } from "./operations/nodes/repair.ts";
import { createAccessTokens } from "./operations/providers/access-tokens.ts";
import { describe } from "./operations/providers/description.ts";
import { createIdTokens } from "./operations/providers/id-tokens.ts";
import { createOpaqueTokens } from "./operations/providers/opaque-tokens.ts";
import { createSignedTokens } from "./operations/providers/signed-tokens.ts";
import { createAccessRequests } from "./operations/uma/access-requests.ts";
import { createClaimTokens } from "./operations/uma/claim-tokens.ts";
import { createPolicies } from "./operations/uma/policies.ts";
import { createRedemption } from "./operations/uma/redemption.ts";
import { createResources } from "./operations/uma/resources.ts";
import { createRpts } from "./operations/uma/rpts.ts";
import { createTickets } from "./operations/uma/tickets.ts";
import { createVisits } from "./operations/uma/visits.ts";
import type { Settings } from "./settings.ts";
import { chooseSpentStore } from "./store/tables/spent.ts";
import type { Log } from "./support/log.ts";
import type { Metrics } from "./support/metrics.ts";
import { deriveId } from "./support/secrets.ts";

export type Wired = Awaited<ReturnType<typeof wire>>;

export async function wire(settings: Settings, draining: Draining, metrics: Metrics, log: Log) {
  const { store, spent, issuer, clock, time, explain } = settings;
  const { db } = store;
  await setClock(store, time);
  // The master key is checked first, so that a node with the wrong one changes nothing.
  const registry = new ClientRegistry(settings, await unlockStore(store, settings.masterKey, clock), metrics, log);
  await chooseSpentStore(store, spent, time);
  await registry.catchUp();
  const deploymentId = deriveId(registry.recordsKey, "deployment id");

  const audit = createAuditRecord(store, settings.auditRetention, clock);
  const storage = createStorageLimit(db, settings.storageLimit, settings.cacheSize, log);
  const grace = createGraceWatch(registry, clock, log);
  const reader = new ChainReader(registry, grace.noteKeysIn);
  const redis = spent && createRedisRecord(spent, registry, settings, log);
  const replay = createReplayProtection(redis, registry, settings);
  const revocations = createRevocations(replay, storage, settings);
  const verifier = createChainVerifier({ store, registry, reader, revocations, replay, audit, metrics }, settings);
  const introspection = createIntrospection(verifier, reader, registry, explain, metrics, log);

  const providers = settings.providers.map(describe);
  const signedTokens = createSignedTokens(providers, settings.clockSkew, clock, log);
  const idTokens = createIdTokens(signedTokens);
  const accessTokens = createAccessTokens(signedTokens, createOpaqueTokens(providers, settings.clockSkew, clock, log));
  const records = createEncryptedRecords(db, registry.recordsKey, storage, clock);
  const grants = createGrantIssuer(registry, settings.tokenLifetime, clock);
  const pats = createPats(grants, records, idTokens, verifier, registry, storage, issuer);
  const sources = createSourceTokens({ store, records, revocations, signedTokens, storage }, time, log);
  const exchange = createExchange(accessTokens, sources, grants, clock);
  const revoker = createRevoker({ store, reader, revocations, sources, storage }, settings, log);

  const resources = createResources(db, storage, log);
  const policies = createPolicies(store, revocations, storage, log);
  const tickets = createTickets(db, records, registry);
  const claimTokens = createClaimTokens(idTokens, verifier, registry, issuer);
  const accessRequests = createAccessRequests(store, registry.recordsKey, storage, clock);
  const rpts = createRpts({ db, registry, verifier, revocations, grants, records }, clock, log);
  const redeemTicket = createRedemption(
    { db, tickets, claimTokens, accessRequests, rpts, sources },
    explain,
    clock,
    log,
  );

  const auth = createAuthentication(registry, pats, grace, settings);
  const visiting = createVisiting(auth, createVisits(records, pats, clock), issuer);
  const openLimit = settings.openRegistration ? new RateLimit(settings, "registrations") : undefined;
  const base = withoutFinalSlash(issuer);
  const endpoints = {
    metadata: metadataEndpoint(issuer, deploymentId, idTokens.issuers.length > 0),
    authorize: authorizationEndpoint,
    token: tokenEndpoint(auth, { grants, pats, exchange, redeemTicket }, metrics),
    ...introspectionEndpoints(auth, introspection, log),
    revoke: revocationEndpoint(auth, revoker),
    ...jobEndpoints(auth, createJobs({ store, registry, verifier, grants, storage }, time, log)),
    ...providerEndpoints(auth, providers, createTokenCheck(signedTokens, idTokens, exchange, registry)),
    ...registrationEndpoints(auth, createRegistrations(store, registry, issuer, clock, log), base, openLimit),
    ...resourceEndpoints(auth, resources, tickets, base),
    ...sharingEndpoints(auth, policies, accessRequests, audit, base),
    ...visiting.endpoints,
    ...ownerPageEndpoints(visiting, {
      resources,
      policies,
      requests: accessRequests,
      audit,
      registry,
      providers: idTokens.issuers,
    }),
    ...adminEndpoints(auth, introspection, revoker, audit, createServerKeys(registry, clock, log)),
    ...monitoringEndpoints(createReadinessCheck(store, registry, replay, time), draining, metrics),
  };
  const heartbeat = createHeartbeat(store, time, createRepair(registry.masterKeys, sources, clock), log);
  await heartbeat.join();
  const stopJobs = startBackgroundJobs(settings, { registry, heartbeat, replay, audit, metrics }, log);
  return { endpoints, grants, deploymentId, stopJobs, leave: heartbeat.leave };
}
