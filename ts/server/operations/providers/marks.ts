// A mark is a pattern in a token that shows something about it. presets.ts and the admin say which marks show what.
import { type ClaimValue, hasValue } from "../../../protocol/exchange.ts";
import { isObject, ownMember } from "../../../token/restrictions.ts";
import type { Claims } from "../../../token/types.ts";
import type { ClaimPatterns } from "./provider.ts";

type Test = ClaimValue | null | RegExp | ((value: unknown, claims: Claims) => boolean);
/** For each claim's name or JSON pointer, a test or several of which one must pass. */
type Tests = Record<string, Test | Test[]>;

/** A token has the mark if it passes all of `has` and none of `lacks`. */
export interface Mark {
  has?: Tests;
  lacks?: Tests;
  /** The tests are for the JWT's header. */
  inHeader?: true;
}

export const ANY: Test = (value) => value !== undefined;

export const sameAs =
  (name: string, suffix = ""): Test =>
  (value, claims) =>
    typeof claims[name] === "string" && hasValue(value, claims[name] + suffix);

/** RFC 6901. The first slash may be left out. */
export function valueAt(claims: Claims, pointer: string): unknown {
  let value: unknown = claims;
  for (const segment of pointer.replace(/^\//, "").split("/")) {
    const name = segment.replaceAll("~1", "/").replaceAll("~0", "~");
    const hasMembers = typeof value === "object" && value !== null && !(Array.isArray(value) && name === "length");
    value = hasMembers ? ownMember(value as Claims, name) : undefined;
  }
  return value;
}

/** Zitadel writes roles as the names of an object's members. */
export const valuesIn = (claim: unknown): unknown[] => (isObject(claim) ? Object.keys(claim) : [claim].flat());

export const isFilled = (claim: unknown): boolean => valuesIn(claim).some((it) => Boolean(it) || it === 0);

function passes(test: Test, value: unknown, claims: Claims): boolean {
  if (typeof test === "function") return test(value, claims);
  return valuesIn(value).some((it) => (test instanceof RegExp ? typeof it === "string" && test.test(it) : it === test));
}

/** Names the first of the marks that the token has, as in "its sub" or "its missing uid". */
export function findMark(marks: Mark[], token: { header: object; claims: Claims }): string | undefined {
  for (const { has = {}, lacks = {}, inHeader } of marks) {
    const members = (inHeader ? token.header : token.claims) as Claims;
    const holds = ([at, tests]: [string, Test | Test[]]): boolean =>
      [tests].flat().some((test) => passes(test, valueAt(members, at), members));
    if (!Object.entries(has).every(holds) || Object.entries(lacks).some(holds)) continue;
    if (inHeader) return "header";
    const missing = Object.keys(lacks).find((at) => valueAt(members, at) === undefined);
    return missing ? `missing ${missing}` : Object.keys({ ...has, ...lacks })[0];
  }
  return undefined;
}

function testFor(pattern: ClaimValue): Test {
  if (pattern === "*") return isFilled;
  if (typeof pattern !== "string" || !pattern.includes("*")) return pattern;
  return new RegExp(`^${pattern.replace(/[$()+.?[\\\]^{|}]/g, "\\$&").replaceAll("*", ".*")}$`, "s");
}

/** One mark for each of the admin's patterns: that the token `has` it, or `lacks` it. */
export const marksFor = (side: "has" | "lacks", patterns: ClaimPatterns = {}): Mark[] =>
  Object.entries(patterns).map(([at, choices]) => ({ [side]: { [at]: [choices].flat().map(testFor) } }));
