import type { ClientRow } from "../../store/tables/clients.ts";
import { Refusal } from "../../support/refusal.ts";

/** Waits for something outside the server, such as a provider's keys, without holding a place meanwhile. */
export type WaitAside = (work: Promise<void>) => Promise<void>;

export type SecretColumns = Pick<ClientRow, "secret_hash" | "registration_hash" | "secret_version" | "old_secrets">;

/** What only the admin can give. */
export interface Privileges {
  scope?: string;
  accept_any_origin?: true;
  accept_unaddressed?: true;
  allow_bearer?: true;
  /** The most seconds for which it may defer a chain. */
  max_deferral?: number;
}

/** The most that a client may give itself. */
export interface Ceiling extends Privileges {
  grant_types: string[];
}

/** RFC 7591's client metadata. Unset members are absent. */
export interface StoredMetadata extends Privileges {
  grant_types: string[];
  token_endpoint_auth_method: string;
  client_name?: string;
  [descriptive: string]: unknown;
}

/** A registered client, as requests need it. Every client is also a possessor, under its `uri`. */
export interface StoredClient extends Privileges {
  readonly id: string;
  readonly uri: string;
  /** Its `client_name`, which it may choose itself. */
  readonly name: string | undefined;
  readonly secrets: SecretColumns;
  /** Its live keys. Only one that has been replaced has an `until`. */
  readonly keys: { id: number; until: number | null }[];
  readonly grantTypes: readonly string[];
}

export interface AuthenticatedClient extends StoredClient {
  /** The version of the secret that it showed. */
  readonly secretVersion: number;
  /** That of the request which it has sent. */
  readonly waitAside: WaitAside;
}

export const tooManyLive = (what: string): Refusal =>
  new Refusal("limit_reached", `${what} are live already; wait, or rotate with a grace of 0`);

/** These two stand in place of a client's id for the server's own keys. */
export const ISSUER = "issuer";
export const RECORDS = "records";
/** Stands for the master key in the log of changes. */
export const MASTER = "master";
