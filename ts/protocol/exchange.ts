/** The provider's access token that a grant was exchanged for. */
export interface ExchangedToken {
  /** The audience that the provider's `access_tokens` gives to the grant's client. */
  aud: string;
  /** The application that the provider issued the token to, by its id there. */
  client_id?: string;
}

/** A program that got an access token for itself: its provider, and its id there. */
export interface Program {
  iss: string;
  sub: string;
}

/** A program's grant marks this claim as critical, so a service that knows only people and clients never gets one. */
export const PROGRAM_CLAIM = "provider_program";

/** Where an edge learns which providers' tokens it may exchange, and for which scopes. */
export const EDGE_ENDPOINT = "edge_endpoint";

/** What the server would make of a provider's token on one path. */
export interface TokenUse {
  accepted: boolean;
  /** The URI of the client that it was judged for. */
  client?: string;
  reason?: string;
  sub?: string;
  sub_iss?: string;
  scope?: string;
  /** Those that the token has, and that the client cannot pass on. */
  dropped_scopes?: string[];
  claims?: Record<string, unknown>;
  services?: string[];
}

/** The admin's check of a provider's token. Its issuer and audiences are as it states them. */
export interface TokenCheck {
  issuer?: string;
  audiences?: unknown[];
  access_token: TokenUse;
  id_token: TokenUse;
}

/** What a claim can be compared with. */
export type ClaimValue = string | number | boolean;

export const isClaimValue = (value: unknown): value is ClaimValue =>
  typeof value === "string" || typeof value === "boolean" || Number.isFinite(value);

/** Whether a claim is the value, or a list that has it. */
export const hasValue = (claim: unknown, value: unknown): boolean =>
  Array.isArray(claim) ? claim.includes(value) : claim === value;

export const isProviderToken = (token: string): boolean => !token.startsWith("um_");

/** Whether it has the three parts of a signed JWT. */
export const hasJwtForm = (token: string): boolean => /^[\w-]+\.[\w-]+\.[\w-]+$/.test(token);
