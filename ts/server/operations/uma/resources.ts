// The resources that owners register. Another owner's resource is as unknown as one that does not exist.
import type { Page, PageRequest } from "../../../protocol/audit.ts";
import type { ResourceDescription } from "../../../protocol/uma.ts";
import type { Permission } from "../../../token/types.ts";
import type { Database } from "../../store/schema.ts";
import * as resourceTable from "../../store/tables/resources.ts";
import type { Log } from "../../support/log.ts";
import { Refusal, requireFound } from "../../support/refusal.ts";
import { isId, newId } from "../../support/secrets.ts";
import type { StorageLimit } from "../clients/storage-limit.ts";
import type { PatOwner } from "../grants/pats.ts";

/** The resources that the permissions name, as far as they exist. */
export const resourcesOf = (db: Database, permissions: readonly Permission[]): Promise<resourceTable.ResourcesById> =>
  resourceTable.find(db, permissions.map(({ resource_id }) => resource_id).filter(isId));

/** Refuses resources that are not the owner's, and scopes that those lack. */
export async function requireOwn(db: Database, owner: PatOwner, permissions: Permission[]): Promise<void> {
  const resources = await resourcesOf(db, permissions);
  for (const { resource_id, resource_scopes } of permissions) {
    const resource = resources.get(resource_id);
    if (resource?.owner !== owner.id) throw new Refusal("invalid_resource_id", "the owner has no such resource");
    if (!resource_scopes.every((scope) => resource.description.resource_scopes.includes(scope))) {
      throw new Refusal("invalid_scope", "the resource is not registered with all of these scopes");
    }
  }
}

export type Resources = ReturnType<typeof createResources>;

export const createResources = (db: Database, storage: StorageLimit, log: Log) => ({
  async add(owner: PatOwner, described: ResourceDescription): Promise<string> {
    const [id, description] = [newId(), JSON.stringify(described)];
    const charge = await storage.charge(owner.server.id, description);
    await resourceTable.insert(db, { id, party: owner.server.id, owner: owner.id, description, ...charge });
    return id;
  },

  list: async (owner: PatOwner): Promise<string[]> => (await resourceTable.list(db, owner.id)).map(({ id }) => id),

  listDescribed: (owner: PatOwner, page: PageRequest): Promise<Page<ResourceDescription & { id: string }>> =>
    resourceTable.listDescribed(db, owner.id, page),

  /** Those of the resources that exist and are the owner's. */
  async readMany(owner: PatOwner, ids: string[]): Promise<Map<string, ResourceDescription>> {
    const found = [...(await resourceTable.find(db, ids))].filter(([, resource]) => resource.owner === owner.id);
    return new Map(found.map(([id, { description }]) => [id, description]));
  },

  async read(owner: PatOwner, id: string): Promise<ResourceDescription> {
    const resource = (await resourceTable.find(db, [id])).get(id);
    return requireFound(resource?.owner === owner.id ? resource.description : undefined, "resource");
  },

  async replace(owner: PatOwner, id: string, described: ResourceDescription): Promise<void> {
    const description = JSON.stringify(described);
    // Taking a scope away ends what tokens allow, so a description that does not grow needs no room.
    const before = (await resourceTable.find(db, [id])).get(id);
    if (before?.owner === owner.id && description.length > JSON.stringify(before.description).length)
      await storage.requireRoom(owner.server.id);
    const columns = { description, ...storage.note(owner.server.id, description) };
    requireFound(await resourceTable.update(db, owner.id, id, columns), "resource");
    log("info", "resource_replaced", { resource: id, by: owner.server.uri });
  },

  async remove(owner: PatOwner, id: string): Promise<void> {
    requireFound(await resourceTable.remove(db, owner.id, id), "resource");
    log("info", "resource_deleted", { resource: id, by: owner.server.uri });
  },
});
