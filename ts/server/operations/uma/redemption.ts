// UMA 2.0 Grant, section 3.3: from a ticket and pushed claims to an RPT.
import { CLAIM_FORMATS } from "../../../protocol/names.ts";
import { splitScope } from "../../../token/narrowing.ts";
import type { Permission } from "../../../token/types.ts";
import type { Database } from "../../store/schema.ts";
import * as policyTable from "../../store/tables/policies.ts";
import type { ResourcesById } from "../../store/tables/resources.ts";
import type { Log } from "../../support/log.ts";
import { onlyRefusedToken, Refusal } from "../../support/refusal.ts";
import { livePermissions } from "../chains/live-permissions.ts";
import type { AuthenticatedClient, StoredClient } from "../clients/client.ts";
import type { SourceTokens } from "../grants/source-tokens.ts";
import type { AccessRequests } from "./access-requests.ts";
import type { ClaimTokens, PushedToken } from "./claim-tokens.ts";
import { type Decision, decide } from "./decision.ts";
import { type Evidence, factsAbout, pruned } from "./evidence.ts";
import { resourcesOf } from "./resources.ts";
import type { Rpts } from "./rpts.ts";
import type { Ticket, Tickets } from "./tickets.ts";

interface RedemptionRequest {
  ticket: string;
  scopes: string[];
  pushed: PushedToken;
  /** An RPT to upgrade. */
  rpt: string | undefined;
  /** The person's access token, with which the RPT is to end. */
  accessToken: string | undefined;
}

interface Dependencies {
  db: Database;
  tickets: Tickets;
  claimTokens: ClaimTokens;
  accessRequests: AccessRequests;
  rpts: Rpts;
  sources: SourceTokens;
}

export type RedeemTicket = (client: AuthenticatedClient, request: RedemptionRequest) => Promise<object>;

const POLL_SECONDS = 5;
const WAITING_TICKET_SECONDS = 3600;

/** Section 3.3.4: scopes that the client registered and asks for are added wherever a resource has them. */
function withScopes(
  permissions: Permission[],
  asked: string[],
  client: StoredClient,
  resources: ResourcesById,
): Permission[] {
  const registered = splitScope(client.scope ?? "");
  const offered = (id: string): string[] =>
    asked.filter((it) => resources.get(id)?.description.resource_scopes.includes(it));
  const usable = permissions.flatMap(({ resource_id }) => offered(resource_id));
  if (!asked.every((scope) => registered.includes(scope) && usable.includes(scope))) {
    throw new Refusal(
      "invalid_scope",
      "each scope must be registered for the client, and for a resource of the ticket",
    );
  }
  return permissions.map(({ resource_id, resource_scopes }) => ({
    resource_id,
    resource_scopes: [...new Set([...resource_scopes, ...offered(resource_id)])],
  }));
}

export function createRedemption(
  dependencies: Dependencies,
  explains: boolean,
  clock: () => number,
  log: Log,
): RedeemTicket {
  const { db, tickets, claimTokens, accessRequests, rpts, sources } = dependencies;

  /** `fault` is why the claim token was refused, if it was. */
  async function needInfo(
    client: StoredClient,
    ticket: Ticket,
    { undecided }: Decision,
    fault?: string,
  ): Promise<Refusal> {
    const members = {
      claim_token_refused: fault ? true : undefined,
      ticket: await tickets.issue(client.id, { ...ticket, askedForClaims: true }),
      required_claims: claimTokens.requiredFor(undecided, ticket),
      resource_server: ticket.server,
    };
    if (fault)
      return new Refusal("need_info", `the claim token is refused${explains ? `: ${fault}` : ""}`, { members });
    return new Refusal("need_info", "the owner's policy needs claims about the requesting party", { members });
  }

  async function askOwner(
    ticket: Ticket,
    { lacking }: Decision,
    client: StoredClient,
    resources: ResourcesById,
  ): Promise<Refusal> {
    for (const permission of lacking) {
      await accessRequests.submit(permission, resources.get(permission.resource_id)?.owner ?? "", client, ticket);
    }
    const next = await tickets.issue(client.id, { ...ticket, askedForClaims: true }, WAITING_TICKET_SECONDS);
    const members = { ticket: next, interval: POLL_SECONDS, resource_server: ticket.server };
    return new Refusal("request_submitted", "the owner has been asked", { members });
  }

  return async (client, request) => {
    // This comes first, so that a ticket is spent whatever follows.
    const presented = await tickets.spend(request.ticket);
    const ending = request.accessToken ? await sources.endingWith(request.accessToken) : undefined;
    const resources = await resourcesOf(db, presented.permissions);
    const live = livePermissions(presented.permissions, resources);
    if (live.length === 0) throw new Refusal("request_denied", "what the ticket was for no longer exists");
    const permissions = withScopes(live, request.scopes, client, resources);
    const policies = await policyTable.ofResources(db, [...resources.keys()]);

    const pushed = await claimTokens.read(request.pushed, client, policies).catch(onlyRefusedToken);
    const carried: Partial<Ticket> & Evidence = presented.client === client.id ? presented : { facts: [] };
    const added: Evidence = pushed instanceof Refusal ? { facts: [] } : pushed;
    const now = clock();
    const { person } = pruned({ person: added.person ?? carried.person, facts: [] }, now);
    const old = request.rpt === undefined ? undefined : await rpts.findUpgradable(request.rpt, client, person);
    const facts = await claimTokens.withoutImpostors([...(old?.facts ?? []), ...carried.facts, ...added.facts]);
    const evidence = pruned({ person, facts }, now);
    // A claim token in a format that is not known may have been meant as an ID token too.
    const pushesIdToken = (request.pushed.format ?? CLAIM_FORMATS.macaroon) !== CLAIM_FORMATS.macaroon;
    const isForPerson = carried.isForPerson || !!carried.person || pushesIdToken;
    const ticket: Ticket = { server: presented.server, permissions, client: client.id, isForPerson, ...evidence };

    const decision = decide(permissions, policies, client, factsAbout(evidence), now);
    if (pushed instanceof Refusal) {
      const reason = pushed.details.reason ?? pushed.message;
      log("warn", "claim_token_refused", { client_id: client.id, reason });
      throw await needInfo(client, ticket, decision, reason);
    }
    // The person's ID token has expired, or was refused earlier.
    if (isForPerson && !person) throw await needInfo(client, ticket, decision);
    if (decision.lacking.length === 0)
      return rpts.issue(client, ticket, { ...decision, permissions, resources, ending }, old);
    if (decision.unsatisfiable) throw new Refusal("request_denied", "no policy allows this");
    // A client that comes back from need_info without further claims has no more to give.
    const hasGivenAll = decision.undecided.length === 0 || (carried.askedForClaims && added.facts.length === 0);
    const isUpToOwner = decision.mayAskOwner && hasGivenAll;
    throw await (isUpToOwner ? askOwner(ticket, decision, client, resources) : needInfo(client, ticket, decision));
  };
}
