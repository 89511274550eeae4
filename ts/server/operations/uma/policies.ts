// The owners' policies. A policy never changes, and withdrawing it ends the tokens that it gave.
import type { Page, PageRequest } from "../../../protocol/audit.ts";
import type { LabelledPolicy, Policy, PolicyTerms } from "../../../protocol/uma.ts";
import type { Database } from "../../store/schema.ts";
import type { Store } from "../../store/store.ts";
import * as policyTable from "../../store/tables/policies.ts";
import * as resourceTable from "../../store/tables/resources.ts";
import type { Log } from "../../support/log.ts";
import { Refusal, requireFound } from "../../support/refusal.ts";
import { isId, newId } from "../../support/secrets.ts";
import { type Revocations, withdrawnPolicyId } from "../chains/revocations.ts";
import type { StorageLimit } from "../clients/storage-limit.ts";
import type { PatOwner } from "../grants/pats.ts";
import { requireOwn } from "./resources.ts";

const MAX_POLICIES = 1000;

/** The caller has checked that the owner's service has room. */
export async function storePolicy(
  db: Database,
  storage: StorageLimit,
  owner: PatOwner,
  terms: PolicyTerms,
  email?: string,
): Promise<Policy> {
  if ((await policyTable.idsWith(db, "resource", [terms.resource_id])).size >= MAX_POLICIES) {
    throw new Refusal("limit_reached", `a resource has at most ${MAX_POLICIES} policies`);
  }
  const policy = { id: newId(), ...terms };
  await policyTable.insert(db, owner.id, { ...policy, email }, storage.note(owner.server.id, JSON.stringify(terms)));
  return policy;
}

export type Policies = ReturnType<typeof createPolicies>;

export const createPolicies = (store: Store, revocations: Revocations, storage: StorageLimit, log: Log) => ({
  async add(owner: PatOwner, terms: PolicyTerms): Promise<Policy> {
    await requireOwn(store.db, owner, [{ resource_id: terms.resource_id, resource_scopes: terms.scopes }]);
    await storage.requireRoom(owner.server.id);
    return storePolicy(store.db, storage, owner, terms);
  },

  list: (owner: PatOwner, page: PageRequest, resource: string | undefined): Promise<Page<Policy>> =>
    policyTable.list(store.db, owner.id, page, resource === undefined || isId(resource) ? resource : ""),

  listLabelled: (owner: PatOwner, page: PageRequest, resource: string): Promise<Page<LabelledPolicy>> =>
    policyTable.listLabelled(store.db, owner.id, page, resource),

  /** As `add`, unless a policy has exactly these terms, written in the same order. */
  async addUnlessPresent(owner: PatOwner, terms: PolicyTerms): Promise<void> {
    const { resource_id, scopes } = terms;
    await storage.requireRoom(owner.server.id);
    await store.transaction(async (db) => {
      await resourceTable.lock(db, owner.id, resource_id);
      await requireOwn(db, owner, [{ resource_id, resource_scopes: scopes }]);
      const present = await policyTable.ofResources(db, [resource_id]);
      if (!present.some(({ id, ...given }) => JSON.stringify(given) === JSON.stringify(terms)))
        await storePolicy(db, storage, owner, terms);
    });
  },

  read: async (owner: PatOwner, id: string): Promise<Policy> =>
    requireFound(await policyTable.find(store.db, owner.id, id), "policy"),

  async withdraw(owner: PatOwner, id: string): Promise<void> {
    await store.transaction(async (db) => {
      requireFound(await policyTable.remove(db, owner.id, id), "policy");
      // Without this row, deleting the resource later would hide that the policy had been withdrawn first.
      await revocations.add(db, withdrawnPolicyId(id), owner.server.id);
    });
    log("info", "policy_withdrawn", { policy: id });
  },
});
