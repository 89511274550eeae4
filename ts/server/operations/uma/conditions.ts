// Whether a policy's condition holds for a person.

import type { Condition } from "../../../protocol/uma.ts";
import { ownMember } from "../../../token/restrictions.ts";
import { readingsOf } from "../providers/spellings.ts";
import type { Fact } from "./evidence.ts";

/** The date is taken in UTC. OpenID writes the year 0000 for a year that it does not tell, and that never passes. */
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
