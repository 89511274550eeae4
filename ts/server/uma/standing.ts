// What is left of permissions after owners have changed their resources and policies.
import type { Permission } from "../../token/types.ts";
import type { Database, Store } from "../store/store.ts";

export interface LiveResource {
  /** The resource server's client id. */
  party: string;
  owner: string;
  scopes: string[];
}

type Resources = ReadonlyMap<string, LiveResource>;

export async function loadResources(store: Store, db: Database, ids: string[]): Promise<Resources> {
  const rows = await db.selectFrom("resources").selectAll().where(store.isAmong("id", ids)).execute();
  return new Map(
    rows.map(({ id, party, owner, description }) => [
      id,
      { party, owner, scopes: JSON.parse(description).resource_scopes },
    ]),
  );
}

/** `given`: for each RPT, the resource of each of its policies. */
export async function loadStanding(
  store: Store,
  db: Database,
  given: Record<string, string>[],
): Promise<{ resources: Resources; isWithdrawn(policies: Record<string, string>): boolean }> {
  // Policies first: deleting a resource takes its policies along, and must not look like a withdrawal.
  const rows = await db
    .selectFrom("policies")
    .select("id")
    .where(store.isAmong("id", given.flatMap(Object.keys)))
    .execute();
  const standing = new Set(rows.map(({ id }) => id));
  const resources = await loadResources(store, db, given.flatMap(Object.values));
  return {
    resources,
    isWithdrawn: (policies) => Object.entries(policies).some(([id, on]) => !standing.has(id) && resources.has(on)),
  };
}

/** Without the resources and scopes that no longer exist. */
export function livePermissions(permissions: readonly Permission[], resources: Resources | undefined): Permission[] {
  return permissions.flatMap(({ resource_id, resource_scopes }) => {
    const resource = resources?.get(resource_id);
    const scopes = resource_scopes.filter((scope) => resource?.scopes.includes(scope));
    return resource && (scopes.length > 0 || resource_scopes.length === 0)
      ? [{ resource_id, resource_scopes: scopes }]
      : [];
  });
}

/** One permission for each resource. */
export function mergePermissions(permissions: readonly Permission[]): Permission[] {
  const merged = new Map<string, string[]>();
  for (const { resource_id: id, resource_scopes: scopes } of permissions) {
    merged.set(id, [...new Set([...(merged.get(id) ?? []), ...scopes])]);
  }
  return [...merged].map(([resource_id, resource_scopes]) => ({ resource_id, resource_scopes }));
}
