// What a job may keep of a chain. Each limit that a sender has set holds in the job, or there is no job.
import { allowedBy, DEFAULT_SECONDS } from "../../../token/checks.ts";
import { blockName } from "../../../token/errors.ts";
import type { Group } from "../../../token/groups.ts";
import type { VerifiedToken } from "../../../token/types.ts";
import { invalidRequest, Refusal } from "../../support/refusal.ts";
import type { Grant } from "../chains/chain.ts";

const isGrant = ({ block, sealed }: Group): boolean => block.index === 0 && !sealed;

/** Only the service that gets a request can judge a critical claim, and a grant would show a sealed audience to all. */
export function requireDeferrable(groups: readonly Group[]): void {
  for (const group of groups) {
    const { crit = [], aud } = group.restrictions;
    const limit = crit.length > 0 ? "a critical claim" : group.sealed && aud !== undefined && "a sealed audience";
    if (limit && !isGrant(group)) throw invalidRequest(`${blockName(group.block)} has ${limit}, which no job can keep`);
  }
}

/** The earliest end that a sender has stated. The grant's own, and a block's default one, do not count. */
export const statedEndOf = (groups: readonly Group[]): number =>
  groups.reduce((end, group) => {
    const { exp } = group.restrictions;
    if (exp === undefined || isGrant(group)) return end;
    return Math.min(end, 1000 * exp, group.block.time + 1000 * DEFAULT_SECONDS.maxLifetime);
  }, Number.POSITIVE_INFINITY);

/** Those whom every `aud` in the chain allows. */
export function audienceFor(worker: string, groups: readonly Group[]): string[] | undefined {
  const [first, ...others] = groups.flatMap((group) => allowedBy(group) ?? []);
  const audience = first && [...first].filter((uri) => others.every((allowed) => allowed.has(uri)));
  if (audience?.includes(worker) ?? true) return audience;
  throw new Refusal("invalid_target", "the chain's audience does not allow this worker");
}

/** All that was asked for, or else all that the chain has left. */
export function authorityFor(asked: string[] | undefined, held: VerifiedToken): Pick<Grant, "scope" | "permissions"> {
  const heldScopes = [...held.scope, ...held.permissions.flatMap((it) => it.resource_scopes)];
  if (asked?.some((scope) => !heldScopes.includes(scope)))
    throw new Refusal("invalid_scope", "the chain does not have all of this scope");
  const narrowed = (scopes: string[]): string[] => scopes.filter((it) => asked?.includes(it) ?? true);
  const permissions = held.permissions
    .map((it) => ({ ...it, resource_scopes: narrowed(it.resource_scopes) }))
    .filter((it) => !asked || it.resource_scopes.length > 0);
  return {
    scope: narrowed(held.scope).join(" ") || undefined,
    permissions: held.grant?.permissions ? permissions : undefined,
  };
}
