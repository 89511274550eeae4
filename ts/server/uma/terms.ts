// What a policy may say, and whether a condition holds.
import * as v from "valibot";
import { ownMember } from "../../token/restrictions.ts";
import type { Condition } from "../../web/uma.ts";
import { integer, isUnset, list, notArray, text, uri } from "../schemas.ts";
import type { Fact } from "./evidence.ts";
import { readingsOf } from "./provider-spellings.ts";
import { SCOPES } from "./resources.ts";

const finite = v.pipe(v.number(), v.finite("must be finite"));
const value = v.union([text(1000), finite, v.boolean()], "must be a string, a number or a boolean");

/** An optional member that limits access. A value that the sender failed to fill in must not pass for "no limit". */
const limiting = <Schema extends v.GenericSchema>(schema: Schema) =>
  v.optional(
    v.pipe(
      v.custom<v.InferInput<Schema>>(
        (given) => !isUnset(given),
        "must be left out or have a value: taking null or an empty string for absent could widen the policy",
      ),
      schema,
    ),
  );

const CONDITION = v.pipe(
  v.strictObject({
    name: text(200),
    issuers: v.pipe(list(uri, 20), v.minLength(1)),
    present: limiting(v.literal(true)),
    equals: limiting(value),
    one_of: limiting(v.pipe(list(value, 200), v.minLength(1))),
    contains: limiting(value),
    at_least: limiting(finite),
    at_most: limiting(finite),
    min_age: limiting(integer(0, 150)),
  }),
  v.check(
    (condition) => Object.keys(condition).length > 2,
    "needs present, equals, one_of, contains, at_least, at_most or min_age",
  ),
);

// Strict throughout: a misspelt condition must not become a policy without it.
export const TERMS = v.pipe(
  notArray,
  // Of the optional members, only this one gives less when it is absent.
  v.transform((terms) => {
    const { anyone, ...rest } = terms as Record<string, unknown>;
    return isUnset(anyone) ? rest : terms;
  }),
  v.strictObject({
    resource_id: v.string(),
    scopes: SCOPES,
    clients: limiting(v.pipe(list(text(512), 100), v.minLength(1))),
    claims: limiting(v.pipe(list(CONDITION, 20), v.minLength(1))),
    anyone: v.optional(v.literal(true)),
    on_request: limiting(v.literal(true)),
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
    .flatMap(({ claims }) => readingsOf(condition.name, ownMember(claims, condition.name) ?? undefined))
    .filter((claim) => claim !== undefined);
  if (said.length === 0) return "unknown";
  return said.some((claim) => holds(condition, claim, now)) ? "met" : "failed";
}
