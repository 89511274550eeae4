// The audit record and other lists, as the server gives them.
import type { MacaroonErrorCode } from "../token/errors.ts";

/** A block without its claims. */
export interface Hop {
  uri: string;
  nonce: string;
  issuedAt: number;
  to?: string;
  /** In a third party's block: how deep it is nested. */
  depth?: number;
}

/** One verification of a chain. It holds no MAC, and of the claims only who and what the grant was for. */
export interface AuditEntry {
  /** Milliseconds since 1970. */
  time: number;
  caller: string;
  outcome: "active" | MacaroonErrorCode;
  purpose?: "claims_request";
  /** The grant's id: the nonce of the issuer's block. */
  grant?: string;
  client_id?: string;
  sub?: string;
  sub_iss?: string;
  resources?: string[];
  /** Opaque ids, shown to the admin only. */
  owners?: string[];
  /** When the chain was last deferred, if it was. The issuer's block after that time is the job's. */
  deferred_at?: number;
  /** In the order written. */
  chain: Hop[];
}

/** An entry as the owner's page gets it. */
export interface OwnersEntry extends AuditEntry {
  /** The grant covers another owner's resources too. */
  coversOthers: boolean;
}

/** One page of a list. */
export interface Page<Item> {
  items: Item[];
  /** The cursor of the next page, if there is one. */
  next?: string;
}

export interface PageRequest {
  limit: number;
  /** The `next` of the page before, or "". */
  cursor: string;
}
