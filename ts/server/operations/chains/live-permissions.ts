// What is left of an RPT's or a ticket's permissions after owners have changed their resources.
import type { Permission } from "../../../token/types.ts";
import type { ResourcesById } from "../../store/tables/resources.ts";

/** Without the resources and scopes that no longer exist. */
export function livePermissions(
  permissions: readonly Permission[],
  resources: ResourcesById | undefined,
): Permission[] {
  return permissions.flatMap(({ resource_id, resource_scopes }) => {
    const resource = resources?.get(resource_id);
    const scopes = resource_scopes.filter((scope) => resource?.description.resource_scopes.includes(scope));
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
