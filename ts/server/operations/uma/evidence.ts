// What is known of a requesting party: who they are, and who says what about them.
import type { Claims } from "../../../token/types.ts";

export interface Person {
  iss: string;
  sub: string;
}

/** One group of claims, as the word of `issuer` about one person. */
export interface Fact {
  issuer: string;
  /** Release 0.1 did not record this. */
  source?: "provider" | "possessor";
  about: Person;
  claims: Claims;
  until: number;
}

export interface Evidence {
  /** Only an ID token says who this is. */
  person?: Person & { until: number };
  facts: Fact[];
}

const MAX_FACTS = 32;
const MAX_BYTES = 65_536;

export const isSamePerson = (one: Person | undefined, other: Person | undefined): boolean =>
  one !== undefined && one.iss === other?.iss && one.sub === other.sub;

/** Drops the facts that have expired or are repeated, and the oldest ones beyond the limits. */
export function pruned({ person, facts }: Evidence, now: number): Evidence {
  const distinct = new Map(facts.map((fact) => [JSON.stringify([fact.issuer, fact.source, fact.claims]), fact]));
  const kept = [...distinct.values()].filter(({ until }) => until > now).slice(-MAX_FACTS);
  while (kept.length > 1 && JSON.stringify(kept).length > MAX_BYTES) kept.shift();
  return { person: person && person.until > now ? person : undefined, facts: kept };
}

/** One client serves many people, so only what is said of this one counts. */
export const factsAbout = ({ person, facts }: Evidence): Fact[] =>
  facts.filter(({ about }) => isSamePerson(person, about));
