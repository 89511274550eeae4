// People's JWT access tokens, as RFC 9068 and the big providers write them.
import type { ExchangedToken } from "../../../protocol/exchange.ts";
import { splitScope } from "../../../token/narrowing.ts";
import type { AuthenticatedClient } from "../clients/client.ts";
import {
  audiencesOf,
  refused,
  type SignedClaims,
  type SignedToken,
  type SignedTokens,
  type UnverifiedToken,
} from "./signed-tokens.ts";
import { textOf } from "./spellings.ts";

/** What a person's access token says. */
export interface AccessToken {
  iss: string;
  sub: string;
  exp: number;
  scopes: string[];
  /** What a grant tells of it. */
  description: ExchangedToken;
}

const ACCESS_TOKEN_TYPE = /^(application\/)?at\+jwt$/i;
const PLAIN_TYPE = /^(application\/)?jwt$/i;
const CLIENT_CLAIMS = ["client_id", "azp", "cid", "appid"];

/** It goes into every token of the chain, so it must be short. */
const isClientId = (value: unknown): value is string => typeof value === "string" && value.length <= 255;

/** Each limits the token in a way that a grant could not keep. */
const LIMITING_CLAIMS = {
  cnf: "it is bound to its sender's key",
  act: "someone else acts for the person with it",
  authorization_details: "it is limited to particular actions",
  // Keycloak's own forms of the last two.
  impersonator: "someone else acts for the person with it",
  authorization: "it is limited to particular resources",
};

/** Providers sign all their tokens with the same keys. This names what shows a token to be of another kind. */
function markOfAnotherKind({ header, claims }: UnverifiedToken): string | undefined {
  const typ = textOf("typ" in header ? header.typ : "jwt");
  if (!ACCESS_TOKEN_TYPE.test(typ) && !PLAIN_TYPE.test(typ)) return "header";
  // Keycloak and Cognito state the kind.
  if ("typ" in claims && claims.typ !== "Bearer") return "typ";
  if ("token_use" in claims && claims.token_use !== "access") return "token_use";
  // ID tokens have the first two, and logout tokens the last.
  return ["at_hash", "c_hash", "events"].find((name) => name in claims);
}

/** An ID token need have no mark of its own, so an access token must have one. */
const hasMarkOfAccessToken = ({ header, claims }: UnverifiedToken): boolean =>
  ACCESS_TOKEN_TYPE.test(textOf(header.typ)) || ["scope", "scp", "typ", "token_use"].some((name) => name in claims);

export const isAccessToken = (token: UnverifiedToken): boolean =>
  !markOfAnotherKind(token) && hasMarkOfAccessToken(token);

/** Names what shows that a program got the token for itself. Its `sub` could then be taken for a person's. */
function markOfNoPerson(claims: SignedClaims): string | undefined {
  // RFC 9068, Cognito and Okta write the client's id as the subject, and Auth0 adds a suffix.
  if (
    CLIENT_CLAIMS.some(
      (name) => name in claims && [claims[name], `${textOf(claims[name])}@clients`].includes(claims.sub),
    )
  )
    return "sub";
  if (/^client.credentials$/.test(textOf(claims.gty))) return "gty";
  // Okta lets an admin choose what sub holds, but gives only people a uid.
  if ("cid" in claims && textOf(claims.jti).startsWith("AT.") && !("uid" in claims)) return "missing uid";
  // Entra says so, and Keycloak names a program's account after it.
  if ("idtyp" in claims && claims.idtyp !== "user") return "idtyp";
  if ("typ" in claims && textOf(claims.preferred_username).startsWith("service-account-")) return "preferred_username";
  return ["clientHost", "clientAddress"].find((name) => name in claims);
}

/** Cognito's tokens have no `aud` unless the application asks for one, and its client id stands in. */
const audiencesIn = ({ aud, token_use, client_id }: SignedClaims): unknown[] =>
  [aud === undefined && token_use === "access" ? client_id : aud].flat();

/** Okta writes a list. */
function scopesIn({ scope, scp }: SignedClaims): string[] {
  const written = scope ?? scp ?? [];
  if (typeof written === "string") return splitScope(written);
  if (Array.isArray(written) && written.every((it) => typeof it === "string")) return written;
  throw refused("its scope is not a text or a list of texts");
}

/** The audience for which this possessor may exchange the token, if there is one. */
const audienceFor = ({ provider, claims }: SignedToken, uri: string): string | undefined =>
  audiencesOf(provider.access_tokens, uri).find((it) => audiencesIn(claims).includes(it));

/** The URIs of the possessors that may exchange the token now. */
export const exchangersOf = ({ provider, claims }: UnverifiedToken): string[] =>
  Object.entries(provider?.access_tokens ?? {}).flatMap(([aud, uri]) => (audiencesIn(claims).includes(aud) ? uri : []));

export type AccessTokens = ReturnType<typeof createAccessTokens>;

export const createAccessTokens = (signedTokens: SignedTokens) => ({
  exchangers: signedTokens.exchangers,

  /** It throws `token_refused`, or `Unavailable` if the provider's keys cannot be fetched. */
  async verify(token: string, presenter: AuthenticatedClient): Promise<AccessToken> {
    const signed = await signedTokens.verify(token, presenter.waitAside);
    const { claims } = signed;
    // A revocation drops white space, and so would name another token.
    if (/\s/.test(token.slice(0, token.lastIndexOf(".")))) throw refused("it has white space before its signature");
    const aud = audienceFor(signed, presenter.uri);
    if (aud === undefined) throw refused("its provider's access_tokens gives none of its audiences to this client");
    const otherKind = markOfAnotherKind(signed);
    if (otherKind) throw refused(`it is not a bearer access token, as its ${otherKind} shows`);
    if (!hasMarkOfAccessToken(signed))
      throw refused("it has no scope, and nothing else shows it to be an access token");
    const limit = Object.entries(LIMITING_CLAIMS).find(([name]) => name in claims);
    if (limit) throw refused(`${limit[1]}, as its ${limit[0]} shows`);
    const noPerson = markOfNoPerson(claims);
    if (noPerson) throw refused(`it names no person, as its ${noPerson} shows`);
    const client_id = CLIENT_CLAIMS.map((name) => claims[name]).find(isClientId);
    const description = client_id === undefined ? { aud } : { aud, client_id };
    return { iss: claims.iss, sub: claims.sub, exp: claims.exp, scopes: scopesIn(claims), description };
  },
});
