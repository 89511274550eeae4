// The tables as the last migration leaves them. Times are milliseconds since 1970.
import type { Kysely } from "kysely";
import type { StoredTime } from "../support/clock.ts";

/** The database, or a transaction on it. Outside this folder it is only passed on. */
export type Database = Kysely<Tables>;

/** Which client's storage limit a row counts against, and with how many bytes. */
export interface Charge {
  stored_by?: string | null;
  size?: number | null;
}

export interface Tables {
  /** One row. */
  state: {
    deployment: string;
    /** Of the last change. Raising it locks the row, so changes commit in order. */
    version: number;
    /** Where spent hand-overs are kept, and since when without a gap. Older releases stop at the longer names. */
    spent_store: "sql" | "sql-by-time" | "redis" | "redis-and-sql" | null;
    spent_since: number;
    /** With a longer name: the date from which no older node can have accepted a hand-over. */
    spent_ordered_from: number;
    /** 1 once the data lives in another database. */
    moved: number;
    /** When the database was last found to have lost data, or 0. */
    lost_at: number;
    /** JSON: for each part of Redis, its last loss of data, and the steady time at which a node noticed that. */
    redis_losses: string;
  };
  /** `copy` is null once a node is retired. `beat` is the number of its last heartbeat among its commits. */
  uma_nodes: StoredTime & { id: string; copy: string | null; beat: number };
  uma_commits: { node: string; number: number };
  /** Tells other nodes whose cached keys to drop. */
  changes: { version: number; holder: string; until: number };
  master_keys: {
    id: string;
    generation: number;
    retires_at: number | null;
    /** The next master key under this one, for nodes that have only this one. Gone when this one retires. */
    successor: string | null;
    /** This key under the next one, for rows that are not yet re-encrypted. */
    under_successor: string | null;
  };
  /** The registered clients. */
  parties: {
    id: string;
    uri: string;
    secret_hash: string;
    registration_hash: string;
    /** How often those two have been replaced. */
    secret_version: number;
    /** The hashes that they replaced, each pair with the end of its grace. */
    old_secrets: string;
    metadata: string;
    /** The most that the client may give itself. */
    ceiling: string;
    created_at: number;
  };
  /**
   * `holder` is a client's id, "issuer" or "records". Only a key that was replaced has an `until`. Keys that replaced
   * each other with a grace are one line, and the later ones have the id of the first.
   */
  keys: { id: string; holder: string; master_id: string; box: string; until: number | null; line?: string | null };
  /** `attempt` is a hash of the attempt id with which the hand-over was spent, if it had one. */
  spent: { id: string; until: number; by_older_node: number; attempt?: string | null };
  revocations: Charge & { id: string; until: number };
  /** A row is one batch of entries. Its id begins with its time. */
  audit: { id: string; entries: string; packed: Uint8Array | null };
  /** The index of the batches that release 0.1 wrote. The next three tables are the index of all others. */
  audit_subjects: { subject: string; batch: string };
  audit_pending: { batch: string; fingerprints: Uint8Array };
  audit_segments: { id: string; first: string; batches: string };
  audit_postings: { segment: string; bucket: number; postings: Uint8Array };
  resources: Charge & { id: string; party: string; owner: string; description: string };
  policies: Charge & { id: string; resource: string; owner: string; terms: string };
  access_requests: Charge & {
    id: string;
    resource: string;
    owner: string;
    party: string;
    request: string;
    denied: number;
    until: number;
  };
  /** What a ticket, an RPT or a refresh token stands for, encrypted under that secret. */
  vault: Charge & { id: string; box: string; until: number };
  /** `stored_by` deferred it. `ties` is JSON, and was last compared with the revocations at `checked_at`. */
  uma_jobs: Charge & { id: string; worker: string; ties: string; box: string; until: number; checked_at: number };
}

/** Each table after those that it refers to, with the columns that order its rows. */
export const TABLE_KEYS: { [Name in keyof Tables]: (keyof Tables[Name] & string)[] } = {
  state: ["deployment"],
  uma_nodes: ["id"],
  uma_commits: ["node", "number"],
  changes: ["version"],
  master_keys: ["id"],
  parties: ["id"],
  keys: ["id"],
  spent: ["id"],
  revocations: ["id"],
  audit: ["id"],
  audit_subjects: ["subject", "batch"],
  audit_pending: ["batch"],
  audit_segments: ["id"],
  audit_postings: ["segment", "bucket"],
  resources: ["id"],
  policies: ["id"],
  access_requests: ["id"],
  vault: ["id"],
  uma_jobs: ["id"],
};
