import * as v from "valibot";
import { DEFAULT_SECONDS } from "../token/checks.ts";
import { DEFAULT_DRAIN_SECONDS } from "./http/draining.ts";
import { PROVIDERS } from "./operations/providers/entries.ts";
import type { Provider } from "./operations/providers/provider.ts";
import type { Store } from "./store/store.ts";
import type { SpentStore } from "./store/tables/spent.ts";
import { ServerClock } from "./support/clock.ts";
import { SettingError } from "./support/errors.ts";
import type { LogEntry } from "./support/log.ts";
import { canonicalMasterKey, MASTER_KEY_FORM } from "./support/master-key-text.ts";
import { integer, masterKey, urlWhere, validate } from "./support/schemas.ts";

/** The authorization server's settings. Durations are in seconds. */
export interface ServerOptions {
  /** The server's public URL, and its URI as a possessor. */
  issuer: string;
  /** From `openSqlite` or `openPostgres`. The server closes it. */
  store: Store;
  /** From `openRedis`: keeps the spent hand-overs in the store's place. The server closes it. */
  spent?: SpentStore;
  /** 32 bytes in base64, base64url or hex. Of several, one must be the store's. */
  masterKey: string | string[];
  adminToken: string;
  /** Lets anyone register, with a URI under the issuer and no scope. */
  openRegistration?: boolean;
  /** Tells callers why a token is not active. For development. */
  explain?: boolean;
  /** Origins whose pages may call the server. */
  corsOrigins?: string[];
  providers?: Provider[];
  /** How long a grant lasts. Default 3,600. */
  tokenLifetime?: number;
  /** How far a possessor's clock may be ahead of the server's. Default 60. */
  clockSkew?: number;
  /** How long the audit record keeps a chain; 0 turns it off. Default 7 days. */
  auditRetention?: number;
  /** Requests in progress, beyond which the answer is 503. Default 1,024. */
  maxPending?: number;
  /** How many megabytes one client may have stored. Default 4,096. */
  storageLimit?: number;
  /** How long `drain` takes if a balancer is checking the node. Default 3. */
  drain?: number;
  /** Possessors kept in memory. Default 100,000. */
  cacheSize?: number;
  /** Open registrations, and failed authentications, for each address and minute. Default 30. */
  rateLimit?: number;
  /** How many proxies in front add to X-Forwarded-For. Default 0. */
  trustProxy?: number;
  /** How often expired rows are deleted. Default 5. */
  purgeInterval?: number;
  /** Default: JSON lines on the console. */
  log?: (entry: LogEntry) => void;
  /** Gives the time in milliseconds since 1970. Default: the system clock, corrected by PostgreSQL's. */
  clock?: () => number;
}

const ISSUER = urlWhere(
  (url, written) => written.length <= 400 && [written, `${written}/`].includes(url.origin + url.pathname),
  "must be an http or https URL in lower case, with no user, default port, query or fragment",
);

const opened = <Value>(member: string, message: string) =>
  v.custom<Value>((value) => typeof value === "object" && value !== null && member in value, message);

const callback = <Value>() => v.custom<Value>((value) => typeof value === "function", "must be a function");

const SETTINGS = v.strictObject({
  issuer: ISSUER,
  store: opened<Store>("db", "must be what openSqlite or openPostgres resolves to"),
  spent: v.optional(opened<SpentStore>("spend", "must be what openRedis resolves to")),
  masterKey: v.pipe(
    v.unknown(),
    v.transform((value) => [value].flat()),
    v.check((keys) => keys.some(Boolean), "must be 32 bytes, but is missing"),
    v.check((keys) => keys.every(canonicalMasterKey), MASTER_KEY_FORM),
    v.array(masterKey),
  ),
  adminToken: v.pipe(
    v.string(),
    v.regex(/^[!-~]{16,512}$/, "must be 16 to 512 printable ASCII characters without spaces, chosen at random"),
  ),
  openRegistration: v.optional(v.boolean(), false),
  explain: v.optional(v.boolean(), false),
  corsOrigins: v.optional(
    v.array(urlWhere((url, written) => url.origin === written, "must be an origin, such as https://app.example")),
    [],
  ),
  providers: v.optional(PROVIDERS, []),
  tokenLifetime: v.optional(integer(1, DEFAULT_SECONDS.maxLifetime), 3600),
  clockSkew: v.optional(integer(0, 3600), DEFAULT_SECONDS.clockSkew),
  auditRetention: v.optional(integer(0, 3660 * 86_400), 7 * 86_400),
  maxPending: v.optional(integer(1, 1_000_000), 1024),
  storageLimit: v.optional(integer(1, 100_000_000), 4096),
  drain: v.optional(integer(0, 3600), DEFAULT_DRAIN_SECONDS),
  cacheSize: v.optional(integer(1024, 10_000_000), 100_000),
  rateLimit: v.optional(integer(1, 1_000_000), 30),
  trustProxy: v.optional(integer(0, 10), 0),
  purgeInterval: v.optional(integer(1, 86_400), 5),
  log: v.optional(callback<(entry: LogEntry) => void>(), () => (entry: LogEntry) => console.log(JSON.stringify(entry))),
  clock: v.optional(callback<() => number>()),
});

export type Settings = ReturnType<typeof readSettings>;

export function readSettings(options: ServerOptions) {
  const given = validate(SETTINGS, options, "options", (message) => new SettingError(message));
  const time = new ServerClock(given.clock);
  return { ...given, time, clock: time.now };
}
