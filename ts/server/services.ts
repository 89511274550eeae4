import type { AuditRecord } from "./chains/audit.ts";
import type { Ledger } from "./chains/ledger.ts";
import type { ChainReader } from "./chains/reader.ts";
import type { RateLimit } from "./http/rate-limit.ts";
import type { Log } from "./log.ts";
import type { Metrics } from "./metrics.ts";
import type { Directory } from "./parties/directory.ts";
import type { Settings } from "./settings.ts";
import type { Store } from "./store/store.ts";
import type { WriteCheck } from "./store/write-check.ts";
import type { IdTokens } from "./uma/id-tokens.ts";
import type { Vault } from "./uma/vault.ts";

/** What endpoints work with. */
export interface Services {
  readonly settings: Settings;
  readonly store: Store;
  readonly writeCheck: WriteCheck;
  readonly log: Log;
  readonly metrics: Metrics;
  readonly directory: Directory;
  readonly reader: ChainReader;
  readonly ledger: Ledger;
  readonly audit: AuditRecord;
  readonly vault: Vault;
  readonly idTokens: IdTokens;
  readonly registrations: RateLimit;
  readonly failedAuthentications: RateLimit;
  /** The URL of an endpoint. */
  urlOf(path: string): string;
  /** The same on every node of one database, and on no other server. It is public. */
  readonly deploymentId: string;
}
