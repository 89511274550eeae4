/** A JSON object: one group of claims. */
export type Claims = { [name: string]: unknown };

/** Access to one resource, as in UMA 2.0. */
export interface Permission {
  resource_id: string;
  resource_scopes: string[];
  [member: string]: unknown;
}

/** What one possessor added to the chain. */
export interface Block {
  uri: string;
  /** 16 bytes in base64url. With `uri`, it identifies the block. */
  nonce: string;
  /** Milliseconds since 1970, by the possessor's clock. */
  issuedAt: number;
  /** The possessor that the token was handed to. */
  to?: string;
  claims: Claims[];
  /** `null` for a group that the caller may not read. */
  sealed: (Claims | null)[];
  /** The answers of third parties that this possessor asked. */
  nested: Block[];
  /** In a nested block: how many of the asker's groups stood before its request. The third party saw no later ones. */
  after?: { claims: number; sealed: number };
}

/** A chain that passed every check. */
export interface VerifiedToken {
  blocks: Block[];
  /** The issuer's first claims as it wrote them, or `undefined` if another possessor began the chain. */
  grant: Claims | undefined;
  /** The grant's scope after all narrowing. Authorize by this, not by `grant.scope`. */
  scope: string[];
  /** The grant's permissions after all narrowing. */
  permissions: Permission[];
  /** Milliseconds since 1970. */
  expiresAt: number;
}

/** A question to a third party. It says who asks, and carries no authority. */
export interface VerifiedRequest {
  asker: string;
  blocks: Block[];
  grant: Claims | undefined;
  expiresAt: number;
}

/** A "token" is complete. A "request" ends by asking a third party, and a "reply" ends in that third party's block. */
export type TokenKind = "token" | "request" | "reply";

/** What a token says of itself. Anybody could have written any of it. */
export interface UnverifiedToken {
  verified: false;
  kind: TokenKind;
  blocks: Block[];
  /** The third party that a request is for. */
  asked?: string;
}
