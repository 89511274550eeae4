// What a provider's access token says, and whether an edge may exchange it.
import type { ExchangedToken, Program } from "../../../protocol/exchange.ts";
import { isStringArray } from "../../../token/arguments.ts";
import { splitScope } from "../../../token/narrowing.ts";
import type { Claims } from "../../../token/types.ts";
import { carriedClaims } from "./carried-claims.ts";
import { audiencesOf, edgesOf } from "./description.ts";
import { findMark, isFilled, valueAt } from "./marks.ts";
import type { OpaqueTokens } from "./opaque-tokens.ts";
import { CLIENT_CLAIMS, COMMON, PROGRAM_NAME_AT } from "./presets.ts";
import { refused, type SignedToken, type SignedTokens, type UnverifiedToken } from "./signed-tokens.ts";
import { isAccessToken, type Presenter, requireSubject, requireUsableBy } from "./token-rules.ts";

export interface AccessToken {
  iss: string;
  sub: string;
  /** There is none if the token is a person's. */
  program: Program | undefined;
  exp: number;
  /** Of an opaque token: what it is known by, however it is spelt, and the edges that may exchange it. */
  opaque: { id: string; edges: string[] } | undefined;
  scopes: string[];
  claims: Claims | undefined;
  /** The only services that its grants may reach. */
  services: string[] | undefined;
  /** What a grant tells of it. */
  description: ExchangedToken;
}

/** It goes into every token of the chain, so it must be short. */
const isClientId = (value: unknown): value is string => typeof value === "string" && value.length <= 255;

const valuesAt = (claims: Claims, pointers: string[]): unknown[] => pointers.map((at) => valueAt(claims, at));

export function audiencesIn({ provider, claims }: UnverifiedToken): unknown[] {
  // Cognito's tokens have no `aud` unless the application asks for one, and its client id stands in.
  const standIn = claims.aud === undefined && claims.token_use === "access" ? claims.client_id : [];
  return [valuesAt(claims, provider?.audienceAt ?? ["/aud"]).find(isFilled) ?? standIn].flat();
}

/** An empty scope is the provider's decision, so only a token with no such claim gets the default. */
function scopesIn({ provider, claims }: SignedToken): string[] {
  const written = valuesAt(claims, provider.scopesAt).find((it) => it !== undefined && it !== null);
  if (written === undefined) return provider.default_scopes ?? [];
  if (typeof written === "string") return splitScope(written);
  if (isStringArray(written)) return written;
  throw refused("its scope is not a text or a list of texts; scopes_at says where that stands");
}

/** The URIs of the possessors that may exchange the token now. */
export const exchangersOf = (token: UnverifiedToken): string[] =>
  Object.entries(token.provider?.access_tokens ?? {}).flatMap(([aud, uris]) =>
    audiencesIn(token).includes(aud) ? uris : [],
  );

function requireAudience(token: SignedToken, edge: string): string {
  const aud = audiencesOf(token.provider.access_tokens, edge).find((it) => audiencesIn(token).includes(it));
  if (aud !== undefined) return aud;
  throw refused(
    "its provider's access_tokens gives none of its audiences to this client; " +
      "if its aud is missing or of no use, set preset or audience_at",
  );
}

function requireAccessToken(token: SignedToken): void {
  if (isAccessToken(token)) return;
  const notIdToken = findMark(token.provider.marks.notIdToken, token);
  if (token.provider.exchange_id_tokens)
    throw refused(`it is neither a bearer access token nor an ID token, as its ${notIdToken} shows`);
  const otherKind = findMark(COMMON.notAccessToken, token);
  const cause = otherKind
    ? `it is not a bearer access token, as its ${otherKind} shows`
    : "it has no scope or scp, and nothing else shows it to be an access token; set preset or access_token_if";
  throw refused(notIdToken ? cause : `${cause}; if the provider has only ID tokens, set exchange_id_tokens`);
}

function programOf(token: SignedToken): Program | undefined {
  const { provider, claims } = token;
  const mark = findMark(provider.marks.program, token);
  if (!mark) return undefined;
  if (!provider.allow_programs) throw refused(`it names no person, as its ${mark} shows; see allow_programs`);
  return { iss: claims.iss, sub: requireSubject(valuesAt(claims, PROGRAM_NAME_AT).find(isFilled)) };
}

/** A provider may take several spellings of one token, so its answer names the token if it can. */
function idOfOpaque(text: string, { claims: { iss, jti, sub, client_id, iat, exp } }: SignedToken): string {
  if (isFilled(jti)) return JSON.stringify([iss, jti]);
  return JSON.stringify(iat === undefined && !Number.isFinite(exp) ? [text] : [iss, sub, client_id, iat, exp]);
}

export type AccessTokens = ReturnType<typeof createAccessTokens>;

export const createAccessTokens = (signedTokens: SignedTokens, opaqueTokens: OpaqueTokens) => ({
  /** The possessors that may exchange some provider's access tokens. */
  exchangers: new Set(signedTokens.providers.flatMap(edgesOf)),

  /** It throws `token_refused`, or `Unavailable` if the provider cannot be reached. */
  async verify(text: string, presenter: Presenter): Promise<AccessToken> {
    const isOpaque = signedTokens.isOpaque(text);
    const token = await (isOpaque
      ? opaqueTokens.verify(text, presenter)
      : signedTokens.verify(text, presenter.waitAside));
    const { provider, claims } = token;
    // A revocation drops white space, and so would name another token.
    if (/\s/.test(text.slice(0, text.lastIndexOf(".")))) throw refused("it has white space before its signature");
    const aud = requireAudience(token, presenter.uri);
    if (!isOpaque) requireAccessToken(token);
    const limit = findMark(COMMON.limit, token);
    if (limit) throw refused(`it has a binding or a limit that a grant could not keep, as its ${limit} shows`);
    requireUsableBy(token, presenter);
    const program = programOf(token);
    const client_id = CLIENT_CLAIMS.map((name) => claims[name]).find(isClientId);
    return {
      iss: claims.iss,
      sub: program?.sub ?? requireSubject(claims.sub),
      program,
      exp: claims.exp,
      opaque: isOpaque ? { id: idOfOpaque(text, token), edges: exchangersOf(token) } : undefined,
      scopes: scopesIn(token),
      claims: carriedClaims(token),
      services: provider.services,
      description: client_id === undefined ? { aud } : { aud, client_id },
    };
  },
});
