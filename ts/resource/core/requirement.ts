import { joinScope } from "../../client/requests/hand-over.ts";
import { type ClaimValue, hasValue, isClaimValue } from "../../protocol/exchange.ts";
import { isStringArray, requireOptions, showName } from "../../token/arguments.ts";
import { splitScope } from "../../token/narrowing.ts";
import { refuseNearMisses } from "../../token/near-misses.ts";
import { isObject, ownMember } from "../../token/restrictions.ts";
import type { Access } from "../access.ts";
import type { Owner } from "../owner.ts";
import { GuardRefusal } from "./responses.ts";

/** What a route needs, beyond a valid chain that was made for the request. */
export interface Requirement {
  /** All of these. */
  scope?: string | string[];
  /** For each name in `access.claims`, the value that it must be, or have if it is a list. */
  claims?: Record<string, ClaimValue>;
  /** The possessors that must have held the token last, in order: `[gateway]` is "only by way of the gateway". */
  via?: string[];
  /** The body must be the one that the hand-over names. Its sender needs `bindBodies`. */
  boundBody?: boolean;
  /** UMA, in place of `scope`. A request without it is answered with a ticket. `owner` defaults to this server itself. */
  permission?: { resource_id: string; scopes: string[]; owner?: Owner };
}

const MEMBERS = ["scope", "claims", "via", "boundBody", "permission"] as const;

/** Throws for a misspelt or undefined member, which would otherwise leave the route open. */
export function requireRequirement(requirement: Requirement): Requirement {
  const { scope, claims, via, boundBody, permission } = requireOptions(requirement, MEMBERS);
  if ("boundBody" in requirement && typeof boundBody !== "boolean")
    throw new TypeError("boundBody must be true or false");
  if ("scope" in requirement && !((typeof scope === "string" || isStringArray(scope)) && joinScope(scope)?.trim())) {
    throw new TypeError("scope must name at least one scope");
  }
  if ("claims" in requirement) {
    const values = isObject(claims) ? Object.values(claims) : [];
    if (values.length === 0 || !values.every(isClaimValue))
      throw new TypeError("claims must give at least one name, each with one text, number or boolean");
    if (permission) throw new TypeError("no token has both a permission and claims; put a condition in the policy");
  }
  if ("via" in requirement && !(isStringArray(via) && via.length > 0))
    throw new TypeError("via must list at least one URI");
  if (
    "permission" in requirement &&
    !(typeof permission?.resource_id === "string" && isStringArray(permission.scopes))
  ) {
    throw new TypeError("permission must be { resource_id, scopes }");
  }
  if (permission) refuseNearMisses(permission, "permission", ["resource_id", "scopes", "owner"]);
  if (permission?.owner !== undefined && typeof permission.owner?.ticket !== "function") {
    throw new TypeError("permission.owner must be what guard.owner() gives");
  }
  if (permission && scope !== undefined) {
    throw new TypeError("no token has both a permission and a scope; list the scopes in permission.scopes");
  }
  return requirement;
}

/** A requirement, or a function from the request to one. */
export type Requires<Incoming> = Requirement | ((request: Incoming) => Requirement | Promise<Requirement>);

/** A fixed requirement is checked now, so that a mistake in it stops the start. */
export function resolver<Incoming>(
  requires: Requires<Incoming>,
): (request: Incoming) => Requirement | Promise<Requirement> {
  if (typeof requires === "function") return async (request) => requireRequirement(await requires(request));
  requireRequirement(requires);
  return () => requires;
}

export function hasPermission(
  { permissions }: Access,
  { resource_id, scopes }: NonNullable<Requirement["permission"]>,
): boolean {
  const held = permissions.filter((it) => it.resource_id === resource_id);
  return held.length > 0 && scopes.every((scope) => held.some((it) => it.resource_scopes.includes(scope)));
}

export const scopesOf = ({ scope }: Requirement): string[] => splitScope(joinScope(scope) ?? "");

/** `way`: the possessors that `via` is compared with, if not those before the service in the chain. */
export function unmetRequirement(access: Access, requirement: Requirement, way?: string[]): GuardRefusal | undefined {
  const { claims, via = [] } = requirement;
  const needed = scopesOf(requirement);
  if (!needed.every((it) => access.scope.includes(it))) {
    return new GuardRefusal("insufficient_scope", "the token lacks a scope that this needs", {
      scope: needed.join(" "),
      reason: `the route needs the scope "${needed.join(" ")}", and the token has "${access.scope.join(" ")}"`,
    });
  }
  const unmet = claims && Object.keys(claims).find((name) => !hasValue(ownMember(access.claims, name), claims[name]));
  if (unmet !== undefined) {
    return new GuardRefusal("insufficient_scope", "the token lacks a claim that this needs", {
      reason: `the route needs a value of the claim ${showName(unmet)} that the token does not have`,
    });
  }
  if (via.length === 0) return undefined;
  const senders = (way ?? access.chain.slice(0, -1).map(({ uri }) => uri)).slice(-via.length);
  if (via.every((uri, index) => senders[index] === uri)) return undefined;
  return new GuardRefusal("insufficient_scope", "the token did not come by the required way", {
    reason: `the token must come from ${via.join(" > ")}, and it came from ${senders.join(" > ")}`,
  });
}
