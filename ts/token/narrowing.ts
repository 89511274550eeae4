// What a grant still gives after every other group has narrowed it. All of it is linear in the token's size.
import type { Group } from "./groups.ts";
import type { Permission } from "./types.ts";

/** Up to here, searching an array is quicker than building a Set. */
const FEW = 8;

/** Split on spaces alone, without empty words or repeats. */
export function splitScope(scope: string): string[] {
  const words: string[] = [];
  for (let start = 0; start < scope.length; ) {
    const space = scope.indexOf(" ", start);
    const end = space < 0 ? scope.length : space;
    if (end > start) {
      const word = scope.slice(start, end);
      if (words.length >= FEW || !words.includes(word)) words.push(word);
    }
    start = end + 1;
  }
  return words.length > FEW ? [...new Set(words)] : words;
}

function keepListed(items: readonly string[], listed: readonly string[]): string[] {
  if (listed.length <= FEW) return items.filter((item) => listed.includes(item));
  const set = new Set(listed);
  return items.filter((item) => set.has(item));
}

/** The scopes that every narrowing `scope` lists; `undefined` if there is none. */
export function scopeLimit(groups: readonly Group[], grant: Group): string[] | undefined {
  let limit: string[] | undefined;
  for (const group of groups) {
    const { scope } = group.restrictions;
    if (scope !== undefined && group !== grant)
      limit = limit ? keepListed(limit, splitScope(scope)) : splitScope(scope);
  }
  return limit;
}

export function narrowedScope(grant: Group, limit: string[] | undefined): string[] {
  const granted = splitScope(grant.restrictions.scope ?? "");
  return limit ? keepListed(granted, limit) : granted;
}

type ScopesByResource = Map<string, Set<string>>;

/** The resources and scopes that every narrowing `permissions` lists; `undefined` if there is none. */
function permissionLimit(groups: readonly Group[], grant: Group): ScopesByResource | undefined {
  let limit: ScopesByResource | undefined;
  for (const group of groups) {
    if (!group.restrictions.permissions || group === grant) continue;
    const narrower: ScopesByResource = new Map();
    for (const { resource_id, resource_scopes } of group.restrictions.permissions) {
      const before = limit?.get(resource_id);
      if (limit && !before) continue;
      const scopes = narrower.get(resource_id) ?? new Set();
      for (const scope of resource_scopes) if (!before || before.has(scope)) scopes.add(scope);
      narrower.set(resource_id, scopes);
    }
    limit = narrower;
  }
  return limit;
}

export function narrowedPermissions(groups: readonly Group[], grant: Group, limit: string[] | undefined): Permission[] {
  const granted = grant.restrictions.permissions;
  if (!granted) return [];
  const byScope = limit && new Set(limit);
  const byResource = permissionLimit(groups, grant);
  return granted.flatMap((permission) => {
    const listed = byResource?.get(permission.resource_id);
    if (byResource && !listed) return [];
    const scopes = permission.resource_scopes.filter(
      (scope) => byScope?.has(scope) !== false && listed?.has(scope) !== false,
    );
    const survives = scopes.length > 0 || (permission.resource_scopes.length === 0 && !byScope);
    return survives ? [{ ...permission, resource_scopes: scopes }] : [];
  });
}
