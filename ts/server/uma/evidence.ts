// Pushed claims: who the requesting party is, and who says what about them.
import { MacaroonError } from "../../token/errors.ts";
import { ownMember } from "../../token/restrictions.ts";
import type { Claims } from "../../token/types.ts";
import { withoutFinalSlash } from "../../web/urls.ts";
import { examine } from "../chains/examine.ts";
import { isReplyTo } from "../chains/trail.ts";
import type { Party } from "../parties/party.ts";
import type { Services } from "../services.ts";
import { canonicalIssuer, readingsOf, VERIFIABLE_CLAIMS } from "./provider-spellings.ts";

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

const MOST_FACTS = 32;
const MOST_BYTES = 65_536;

export const isSamePerson = (one: Person | undefined, other: Person | undefined): boolean =>
  one !== undefined && one.iss === other?.iss && one.sub === other.sub;

/** Without what has expired or been said twice, and within the limits, dropping the oldest. */
export function current({ person, facts }: Evidence, now: number): Evidence {
  const distinct = new Map(facts.map((fact) => [JSON.stringify([fact.issuer, fact.source, fact.claims]), fact]));
  const kept = [...distinct.values()].filter(({ until }) => until > now).slice(-MOST_FACTS);
  while (kept.length > 1 && JSON.stringify(kept).length > MOST_BYTES) kept.shift();
  return { person: person && person.until > now ? person : undefined, facts: kept };
}

const normalUrl = (uri: string): string => withoutFinalSlash(URL.canParse(uri) ? new URL(uri).href : uri);

/**
 * Providers and possessors share one space of names. A provider's name counts only in its ID tokens, whoever is
 * registered under it. Facts are judged when they are used, since the providers may have changed since they were stored.
 */
export async function withoutImpostors({ settings, directory }: Services, facts: Fact[]): Promise<Fact[]> {
  const providers = settings.providers.map(({ issuer }) => normalUrl(issuer));
  const kept: Fact[] = [];
  for (const fact of facts) {
    const namesProvider = providers.includes(normalUrl(fact.issuer));
    const source = fact.source ?? ((await directory.byUri(fact.issuer)) ? "possessor" : "provider");
    if (namesProvider === (source === "provider")) kept.push(fact);
  }
  return kept;
}

/** One client serves many people, so only what is said of this one counts. */
export const factsAbout = ({ person, facts }: Evidence): Fact[] =>
  facts.filter(({ about }) => isSamePerson(person, about));

/** The evidence or, as a string, why there is none. */
export async function fromIdToken({ idTokens }: Services, token: string, client: Party): Promise<Evidence | string> {
  const payload = await idTokens.verify(token, client);
  if (typeof payload === "string") return payload;
  const { iss, sub } = payload;
  const until = Math.floor(1000 * payload.exp);
  const claims: Claims = { ...payload };
  for (const name of VERIFIABLE_CLAIMS) {
    if (!readingsOf(`${name}_verified`, claims[`${name}_verified`]).includes(true)) delete claims[name];
  }
  return {
    person: { iss, sub, until },
    facts: [{ issuer: iss, source: "provider", about: { iss, sub }, claims, until }],
  };
}

/** `checked`: the claims that the policies look at. */
export async function fromMacaroon(
  services: Services,
  token: string,
  client: Party,
  checked: string[],
): Promise<Evidence | string> {
  const outcome = await examine(services, {
    token,
    kind: "token",
    caller: services.settings.issuer,
    understands: ["iss", "sub", ...checked],
    accepts: { accept_any_origin: true },
    use: "spend",
    spendRepliesTo: client.uri,
  });
  if (outcome instanceof MacaroonError) return outcome.code;
  const facts = outcome.groups.flatMap(({ block, claims }): Fact[] => {
    if (!isReplyTo(block, client.uri) || !claims) return [];
    const [iss, sub] = [ownMember(claims, "iss"), ownMember(claims, "sub")];
    if (typeof iss !== "string" || typeof sub !== "string") return [];
    const about = { iss: canonicalIssuer(iss), sub };
    return [{ issuer: block.uri, source: "possessor", about, claims, until: outcome.verified.expiresAt }];
  });
  return facts.length > 0 ? { facts } : "no third party that this client asked names a subject with iss and sub";
}
