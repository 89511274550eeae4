// Requests for access that no policy gives, which the owner approves or denies.
import type { Page, PageRequest } from "../../../protocol/audit.ts";
import type { AccessRequest, Policy, PolicyTerms } from "../../../protocol/uma.ts";
import type { Permission } from "../../../token/types.ts";
import type { Store } from "../../store/store.ts";
import * as requestTable from "../../store/tables/access-requests.ts";
import { Refusal, requireFound } from "../../support/refusal.ts";
import { deriveId } from "../../support/secrets.ts";
import type { StoredClient } from "../clients/client.ts";
import type { StorageLimit } from "../clients/storage-limit.ts";
import type { PatOwner } from "../grants/pats.ts";
import { type Evidence, factsAbout } from "./evidence.ts";
import { storePolicy } from "./policies.ts";

/** How long a request waits, and how long a denial stands. */
const KEPT_MS = 7 * 86_400_000;
/** The limit is for each client and resource, so that no client can crowd out another. */
const MAX_WAITING = 100;
/** This one is too. Beyond it the oldest denial is forgotten, and its requester can ask again. */
const MAX_DENIALS = 1000;

export type AccessRequests = ReturnType<typeof createAccessRequests>;

export const createAccessRequests = (store: Store, recordsKey: string, storage: StorageLimit, clock: () => number) => ({
  /** Resolves if the request now waits for the owner, whether it is new or not. */
  async submit(
    { resource_id, resource_scopes }: Permission,
    owner: string,
    client: StoredClient,
    evidence: Evidence,
  ): Promise<void> {
    const { iss: sub_iss, sub } = evidence.person ?? {};
    const [scopes, now] = [resource_scopes.toSorted(), clock()];
    // The id covers all that the owner is shown, so an approval cannot meet a request that has changed.
    const id = deriveId(recordsKey, `request ${JSON.stringify([resource_id, scopes, client.id, sub_iss, sub])}`);
    const claimed = factsAbout(evidence).findLast(({ issuer }) => issuer === sub_iss)?.claims.email;
    const email = typeof claimed === "string" ? claimed : undefined;
    const asker = { client_id: client.id, client_uri: client.uri, sub, sub_iss, email };
    const request = JSON.stringify({ resource_id, scopes, ...asker, requested_at: now });
    const row = { id, resource: resource_id, owner, party: client.id, request, denied: 0, until: now + KEPT_MS };
    const siblings = await requestTable.findSiblings(store.db, row, now);
    const same = siblings.find((sibling) => sibling.id === id);
    if (same?.denied) throw new Refusal("request_denied", "the owner has not approved this");
    if (same) return;
    if (siblings.length >= MAX_WAITING) {
      throw new Refusal("request_denied", "too many of this client's requests are waiting for the owner");
    }
    await requestTable.insert(store.db, { ...row, ...(await storage.charge(client.id, request)) }, now);
  },

  list: (owner: PatOwner, page: PageRequest): Promise<Page<AccessRequest>> =>
    requestTable.listWaiting(store.db, owner.id, clock(), page),

  /** An approval is a policy for that client and person, and is withdrawn like any other. */
  async approve(owner: PatOwner, id: string): Promise<Policy> {
    await storage.requireRoom(owner.server.id);
    return store.transaction(async (db) => {
      const request = requireFound(await requestTable.take(db, owner.id, id), "request");
      const { resource_id, scopes, client_id, sub, sub_iss, email } = request;
      const terms: PolicyTerms = { resource_id, scopes, clients: [client_id] };
      if (sub_iss !== undefined) terms.claims = [{ name: "sub", issuers: [sub_iss], equals: sub }];
      return storePolicy(db, storage, owner, terms, email);
    });
  },

  deny: (owner: PatOwner, id: string): Promise<unknown> =>
    store.transaction(async (db) => {
      const denied = requireFound(await requestTable.deny(db, owner.id, id, clock() + KEPT_MS), "request");
      return requestTable.keepLatestDenials(db, denied, MAX_DENIALS);
    }),
});
