// Names that the server, the client and the guard share.

export const GRANT_TYPES = {
  clientCredentials: "client_credentials",
  umaTicket: "urn:ietf:params:oauth:grant-type:uma-ticket",
  tokenExchange: "urn:ietf:params:oauth:grant-type:token-exchange",
  refresh: "refresh_token",
} as const;

export const TOKEN_TYPES = {
  idToken: "urn:ietf:params:oauth:token-type:id_token",
  accessToken: "urn:ietf:params:oauth:token-type:access_token",
} as const;

export const CLAIM_FORMATS = {
  idToken: "http://openid.net/specs/openid-connect-core-1_0.html#IDToken",
  macaroon: "urn:uma-macaroons:claim-token-format:macaroon",
} as const;

export const CHAIN_PROFILE = "urn:uma-macaroons:profile:chained-rpt";
export const PROTECTION_SCOPE = "uma_protection";
/** RFC 9728's name under /.well-known/. */
export const RESOURCE_METADATA = "oauth-protected-resource";

/** An RPT is upgraded only up to this many characters. Many servers limit a header to 8 KB, and each hop adds a block. */
export const MAX_UPGRADED_RPT_LENGTH = 3072;

/** How long a visit to the owner's page lasts, unless its PAT ends first. */
export const VISIT_SECONDS = 1800;
/** How long the link that opens such a visit works. */
export const PAGE_LINK_SECONDS = 300;

/** The token of an `Authorization: Bearer` header. */
export const bearerOf = (header: string | null | undefined): string | undefined =>
  /^bearer +(\S+)$/i.exec(header ?? "")?.[1];

/** The header with the seconds until the secret or key that a client has shown ends. With 0, its key has ended. */
export const EXPIRY_HEADER = "uma-credentials-expire-in";
