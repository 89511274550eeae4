// What a policy may say, and whether a condition holds.
import * as v from "valibot";
import { ownMember } from "../../token/restrictions.ts";
import type { Condition } from "../../web/uma.ts";
import { integer, list, notArray, text, uri } from "../schemas.ts";
import type { Fact } from "./evidence.ts";
import { SCOPES } from "./resources.ts";

const finite = v.pipe(v.number(), v.finite("must be finite"));
const value = v.union([text(1000), finite, v.boolean()], "must be a string, a number or a boolean");

const CONDITION = v.pipe(
  v.strictObject({
    name: text(200),
    issuers: v.pipe(list(uri, 20), v.minLength(1)),
    present: v.optional(v.literal(true)),
    equals: v.optional(value),
    one_of: v.optional(v.pipe(list(value, 200), v.minLength(1))),
    contains: v.optional(value),
    at_least: v.optional(finite),
    at_most: v.optional(finite),
    min_age: v.optional(integer(0, 150)),
  }),
  v.check(
    (condition) => Object.keys(condition).length > 2,
    "needs present, equals, one_of, contains, at_least, at_most or min_age",
  ),
);

// Strict throughout: a misspelt condition must not become a policy without it.
export const TERMS = v.pipe(
  notArray,
  v.strictObject({
    resource_id: v.string(),
    scopes: SCOPES,
    clients: v.optional(v.pipe(list(text(512), 100), v.minLength(1))),
    claims: v.optional(v.pipe(list(CONDITION, 20), v.minLength(1))),
    anyone: v.optional(v.literal(true)),
    on_request: v.optional(v.literal(true)),
  }),
  v.check(
    ({ clients, claims, anyone, on_request }) => (anyone ? !clients && !claims : !!(clients || claims || on_request)),
    "needs clients, claims or on_request, or else anyone",
  ),
);

/** By the date in UTC. OpenID writes the year 0000 for one that it does not tell. */
function isAtLeast(years: number, birthdate: unknown, now: number): boolean {
  if (typeof birthdate !== "string" || !/^(1[89]|2\d)\d\d-\d\d-\d\d$/.test(birthdate)) return false;
  if (new Date(birthdate).toJSON()?.slice(0, 10) !== birthdate) return false;
  return `${Number(birthdate.slice(0, 4)) + years}${birthdate.slice(4)}` <= new Date(now).toISOString().slice(0, 10);
}

function holds(
  { equals, one_of, contains, at_least, at_most, min_age }: Condition,
  claim: unknown,
  now: number,
): boolean {
  return (
    (equals === undefined || claim === equals) &&
    (one_of === undefined || one_of.some((it) => it === claim)) &&
    (contains === undefined || (Array.isArray(claim) && claim.includes(contains))) &&
    (at_least === undefined || (typeof claim === "number" && claim >= at_least)) &&
    (at_most === undefined || (typeof claim === "number" && claim <= at_most)) &&
    (min_age === undefined || isAtLeast(min_age, claim, now))
  );
}

export function judge(condition: Condition, facts: readonly Fact[], now: number): "met" | "failed" | "unknown" {
  const said = facts
    .filter(({ issuer }) => condition.issuers.includes(issuer))
    .map(({ claims }) => ownMember(claims, condition.name) ?? undefined)
    .filter((claim) => claim !== undefined);
  if (said.length === 0) return "unknown";
  return said.some((claim) => holds(condition, claim, now)) ? "met" : "failed";
}
