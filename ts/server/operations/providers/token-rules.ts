// What the paths of access tokens and of ID tokens share: which of the two a token is, and who may use it.
import { ownMember } from "../../../token/restrictions.ts";
import type { Claims } from "../../../token/types.ts";
import type { AuthenticatedClient } from "../clients/client.ts";
import { audiencesOf, describe } from "./description.ts";
import { findMark, isFilled } from "./marks.ts";
import { COMMON } from "./presets.ts";
import { refused, type SignedToken, type UnverifiedToken } from "./signed-tokens.ts";

export type Presenter = Pick<AuthenticatedClient, "id" | "uri" | "waitAside">;

const UNKNOWN_PROVIDER = describe({ issuer: "" });

/** Both paths ask this, so no token that can be exchanged also passes as an ID token. */
export function isAccessToken(token: UnverifiedToken): boolean {
  const { marks, exchange_id_tokens } = token.provider ?? UNKNOWN_PROVIDER;
  if (exchange_id_tokens && !findMark(marks.notIdToken, token)) return true;
  return !findMark(COMMON.notAccessToken, token) && findMark(marks.accessToken, token) !== undefined;
}

/** RFC 8693, section 4.4. Some providers list several parties. */
function mayAct({ provider, claims: { may_act } }: SignedToken, { id, uri }: Presenter): boolean {
  if (may_act === undefined || may_act === null) return true;
  const names: unknown[] = [
    id,
    uri,
    ...audiencesOf(provider.clients, uri),
    ...audiencesOf(provider.access_tokens, uri),
  ];
  const [iss, ...parties] = ["iss", "sub", "client_id"].map((name) => ownMember(may_act as Claims, name));
  const isNamed = parties.flat().some((party) => isFilled(party) && names.includes(party));
  // Under another issuer, a name that the provider has given would be someone else's.
  return (
    isNamed && (iss === undefined || iss === provider.issuer || parties.flat().some((it) => it === id || it === uri))
  );
}

export function requireUsableBy(token: SignedToken, presenter: Presenter): void {
  const actor = findMark(COMMON.impersonation, token);
  if (actor) throw refused(`someone else acts for the person with it, as its ${actor} shows`);
  if (!mayAct(token, presenter))
    throw refused("its may_act does not name this client; if it means it by another name, add that to clients");
  for (const setting of ["must_have", "must_not_have"] as const) {
    const mark = findMark(token.provider.marks[setting], token);
    if (mark) throw refused(`its provider's ${setting} rules it out, as its ${mark} shows`);
  }
}

export function requireSubject(sub: unknown): string {
  if (typeof sub === "string" && sub !== "" && sub.length <= 255) return sub;
  throw refused("its sub is missing or too long");
}
