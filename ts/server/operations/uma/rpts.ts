// Writing a requesting party token (RPT), and upgrading an older one by merging it in.
import type { Hop } from "../../../protocol/audit.ts";
import { MAX_UPGRADED_RPT_LENGTH } from "../../../protocol/names.ts";
import { MacaroonError } from "../../../token/errors.ts";
import type { Database } from "../../store/schema.ts";
import * as policyTable from "../../store/tables/policies.ts";
import type { ResourcesById } from "../../store/tables/resources.ts";
import type { Log } from "../../support/log.ts";
import { invalidRequest } from "../../support/refusal.ts";
import type { Grant } from "../chains/chain.ts";
import { livePermissions, mergePermissions } from "../chains/live-permissions.ts";
import { type Revocations, upgradedRptId } from "../chains/revocations.ts";
import type { ChainVerifier } from "../chains/verifier.ts";
import type { AuthenticatedClient, StoredClient } from "../clients/client.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import type { EncryptedRecords } from "../grants/encrypted-records.ts";
import type { GrantIssuer, TokenResponse } from "../grants/issuer.ts";
import { type Decision, decide } from "./decision.ts";
import { type Fact, factsAbout, isSamePerson, type Person } from "./evidence.ts";
import { resourcesOf } from "./resources.ts";
import { MAX_PERMISSIONS, type Ticket } from "./tickets.ts";

interface OldRpt {
  grant: Grant;
  hop: Hop;
  facts: Fact[];
}

/** What an RPT is to allow, and by which policies. */
interface Coverage extends Pick<Ticket, "permissions">, Pick<Decision, "policies"> {
  /** The claims by which it ends with a person's access token. */
  ending: Pick<Grant, "sid" | "exp"> | undefined;
  resources: ResourcesById;
}

interface Dependencies {
  db: Database;
  registry: ClientRegistry;
  verifier: ChainVerifier;
  revocations: Revocations;
  grants: GrantIssuer;
  records: EncryptedRecords;
}

export type Rpts = ReturnType<typeof createRpts>;

export function createRpts(dependencies: Dependencies, clock: () => number, log: Log) {
  const { db, registry, verifier, revocations, grants, records } = dependencies;

  /** The old and the new permissions together, if the old ones pass today's policies and there is room. */
  async function merge(
    client: StoredClient,
    fresh: Coverage,
    old: OldRpt,
    facts: Fact[],
  ): Promise<Coverage | undefined> {
    const { permissions: granted = [] } = old.grant;
    const resources = await resourcesOf(db, granted);
    const kept = livePermissions(granted, resources);
    const decision = decide(kept, await policyTable.ofResources(db, [...resources.keys()]), client, facts, clock());
    const permissions = mergePermissions([...kept, ...fresh.permissions]);
    if (decision.lacking.length > 0 || permissions.length > MAX_PERMISSIONS) return undefined;
    const policies = { ...decision.policies, ...fresh.policies };
    const { sid, exp } = old.grant;
    const ending = fresh.ending ?? (sid ? { sid, exp } : undefined);
    return { permissions, policies, ending, resources: new Map([...resources, ...fresh.resources]) };
  }

  /** Resolves to `undefined` if the token would be longer than the format allows. */
  async function write(
    client: AuthenticatedClient,
    ticket: Ticket,
    coverage: Coverage,
    old?: OldRpt,
  ): Promise<TokenResponse | undefined> {
    const covered = coverage.permissions.flatMap(({ resource_id }) => coverage.resources.get(resource_id) ?? []);
    const servers = await Promise.all(covered.map(({ serverId }) => registry.byId(serverId)));
    const claims = {
      sub: ticket.person?.sub,
      sub_iss: ticket.person?.iss,
      permissions: coverage.permissions,
      // A server that passes off another's ticket as its own gets a token that it cannot use.
      aud: [...new Set(servers.flatMap((server) => server?.uri ?? []))],
      policies: coverage.policies,
      owners: [...new Set(covered.map(({ owner }) => owner))],
      ...coverage.ending,
      first_rpt: old && (old.grant.first_rpt ?? old.hop.nonce),
    };
    const issuing = grants.issue(client, claims, client.allow_bearer && ticket.server);
    return issuing.catch((error) => (error instanceof MacaroonError ? undefined : Promise.reject(error)));
  }

  return {
    /** The token, if it is the client's own RPT, for the same person or for none. Any other is ignored. */
    async findUpgradable(token: string, client: StoredClient, person: Person | undefined): Promise<OldRpt | undefined> {
      const chain = await verifier.findBareGrant(token);
      if (!chain?.grant.permissions || chain.grant.client_id !== client.id) return undefined;
      const { sub, sub_iss: iss = "" } = chain.grant;
      if (sub !== undefined && !isSamePerson(person, { iss, sub })) return undefined;
      return { grant: chain.grant, hop: chain.hops[0], facts: (await records.get<Fact[]>("rpt", token)) ?? [] };
    },

    /** An RPT for the ticket's permissions and, where they fit in too, for those of the old RPT. */
    async issue(
      client: AuthenticatedClient,
      ticket: Ticket,
      fresh: Coverage,
      old: OldRpt | undefined,
    ): Promise<object> {
      const facts = factsAbout(ticket);
      const both = old && (await merge(client, fresh, old, facts));
      const upgrade = both && (await write(client, ticket, both, old));
      const isUpgraded = upgrade !== undefined && upgrade.access_token.length <= MAX_UPGRADED_RPT_LENGTH;
      const response = isUpgraded ? upgrade : await write(client, ticket, fresh);
      if (!response) throw invalidRequest("these permissions do not fit in a token");
      // An upgrade leaves a row too.
      if (facts.length > 0 || isUpgraded)
        await records.put(client.id, "rpt", response.access_token, facts, response.expires_in);
      if (old && isUpgraded) {
        await revocations.add(db, upgradedRptId(old.hop), client.id);
        log("info", "revoked", { possessor: old.hop.uri, nonce: old.hop.nonce, by: "upgrade" });
      }
      return { ...response, resource_server: ticket.server, upgraded: isUpgraded || undefined };
    },
  };
}
