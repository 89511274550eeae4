// These public types stand alone, because a CommonJS project cannot compile declarations that import jose.
import type { ClaimValue } from "../../../protocol/exchange.ts";

/** For each JSON pointer into a token, a value or several to choose from. In a text, `*` stands for anything. */
export type ClaimPatterns = Record<string, ClaimValue | ClaimValue[]>;

/** A claim `at` a JSON pointer. `split` makes a list of a text, and `keep` drops all other values. */
export interface ClaimSource {
  at: string;
  split?: string;
  keep?: ClaimValue[];
}

/** An OpenID provider. Its ID tokens name owners and requesting parties, and its access tokens can begin chains. */
export interface Provider {
  issuer: string;
  /** The name of a known provider, such as "supabase". It says how that one writes its tokens. */
  preset?: string;
  /** Default: from the provider's discovery document. */
  jwks_uri?: string;
  /** Calls this provider over plain HTTP too. Whoever can alter that traffic can be any of its people. */
  allow_http?: boolean;
  /** Which possessor (by URI) may present the ID tokens of each audience. Its own URI and client id always may. */
  clients?: Record<string, string>;
  /** The edges (by URI) that may exchange access tokens of each audience. Default: nobody may. */
  access_tokens?: Record<string, string | string[]>;
  /** The only services (by URI) to which an edge can carry the grants. Default: any. */
  services?: string[];
  /** What to copy from an access token into its grant: for each name, a JSON pointer or a longer form. */
  claims?: Record<string, string | ClaimSource>;
  /** A JSON pointer to an access token's audience. Default: `/aud`. */
  audience_at?: string;
  /** A JSON pointer to an access token's scopes. Default: `/scope`, or else `/scp`. */
  scopes_at?: string;
  /** The scopes of an access token that has no claim for them. */
  default_scopes?: string[];
  /** A token of either kind must match all of these. */
  must_have?: ClaimPatterns;
  /** A token of either kind must match none of these. */
  must_not_have?: ClaimPatterns;
  /** Any of these shows a token to be an access token. */
  access_token_if?: ClaimPatterns;
  /** Any of these shows that a program got the token for itself. */
  program_if?: ClaimPatterns;
  /** Exchanges programs' own tokens too. Only a service that asks for them takes their grants. */
  allow_programs?: boolean;
  /** For a provider with one kind of token: takes its ID tokens as access tokens, and no longer as ID tokens. */
  exchange_id_tokens?: boolean;
  /** Where to check opaque tokens (RFC 7662). Only those that begin with `prefix` are sent. */
  introspection?: { endpoint: string; client_id: string; client_secret: string; prefix?: string };
}
