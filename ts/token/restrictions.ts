// The claims that the format gives a meaning, and their types. Writers and verifiers share this check.
import { isStringArray } from "./arguments.ts";
import type { Claims, Permission } from "./types.ts";

export interface Restrictions {
  exp: number | undefined;
  nbf: number | undefined;
  scope: string | undefined;
  permissions: Permission[] | undefined;
  aud: string | string[] | undefined;
  crit: string[] | undefined;
}

export const isObject = (value: unknown): value is Claims =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** A member that the JSON itself has, whatever has been put on Object.prototype. */
export const ownMember = (object: Claims, name: string): unknown =>
  Object.hasOwn(object, name) ? object[name] : undefined;

const isPermission = (value: unknown): value is Permission =>
  isObject(value) &&
  typeof ownMember(value, "resource_id") === "string" &&
  isStringArray(ownMember(value, "resource_scopes"));

/** A group's restrictions or, as a string, what is wrong with them. `bindsRequest`: a top-level block's plain group. */
export function readRestrictions(claims: Claims, bindsRequest: boolean): Restrictions | string {
  const found: Restrictions = {
    exp: undefined,
    nbf: undefined,
    scope: undefined,
    permissions: undefined,
    aud: undefined,
    crit: undefined,
  };
  // With exactly this form of the test for own members, V8 reads each member by position and makes no list of names.
  for (const name in claims) {
    // biome-ignore lint/suspicious/noPrototypeBuiltins: see above
    if (!Object.prototype.hasOwnProperty.call(claims, name)) continue;
    const value = claims[name];
    switch (name) {
      case "exp":
      case "nbf":
        if (typeof value !== "number" || !Number.isFinite(value)) return `${name} is not a finite number of seconds`;
        if (name === "exp") found.exp = value;
        else found.nbf = value;
        break;
      case "scope":
        if (typeof value !== "string") return "scope is not a string";
        found.scope = value;
        break;
      case "permissions":
        if (!Array.isArray(value) || !value.every(isPermission)) {
          return "permissions is not an array of { resource_id, resource_scopes }";
        }
        found.permissions = value;
        break;
      case "aud":
        if (typeof value !== "string" && !isStringArray(value)) return "aud is not a string or an array of strings";
        found.aud = value;
        break;
      case "crit":
        if (!isStringArray(value)) return "crit is not an array of strings";
        found.crit = value;
        break;
      case "htm":
      case "htu":
        if (typeof value !== "string") return `${name} is not a string`;
        if (!bindsRequest) return `${name} belongs only in the plain claims of a top-level block`;
        break;
    }
  }
  return found;
}
