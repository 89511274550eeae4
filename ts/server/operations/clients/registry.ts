// This node's view of the clients and of all keys. They are loaded on demand, and are never more than a moment old.
import { Authenticator } from "../../../token/authenticator.ts";
import { Possessor } from "../../../token/possessor.ts";
import { WasmEngine } from "../../../wasm/workspace.ts";
import type { Database } from "../../store/schema.ts";
import type { Store } from "../../store/store.ts";
import { findWithKeys } from "../../store/tables/clients.ts";
import * as keyTable from "../../store/tables/keys.ts";
import { placeOfSpent } from "../../store/tables/spent.ts";
import { changesSince, recordChange, type State } from "../../store/tables/state.ts";
import { Batcher } from "../../support/batcher.ts";
import type { ServerClock } from "../../support/clock.ts";
import { Unavailable } from "../../support/errors.ts";
import type { Log } from "../../support/log.ts";
import type { Metrics } from "../../support/metrics.ts";
import { Mutex } from "../../support/mutex.ts";
import { isId } from "../../support/secrets.ts";
import { ClientCache, type LiveKey } from "./cache.ts";
import { ISSUER, MASTER, RECORDS, type SecretColumns, type StoredClient, type StoredMetadata } from "./client.ts";
import { DamagedKey, type MasterKeys } from "./master-keys.ts";

/** How stale an answer may be. The promise to operators is a second. */
const FRESH_MS = 250;
/** The state is stale once the clock has jumped, as it does when a machine resumes, and the clock needs comparing. */
const CLOCK_JUMP_MS = 2000;
/** Misses are not remembered, so that a new registration is known at once. They slow the next query instead. */
const PAUSE_AFTER_MISS_MS = 25;

/** Whether a lookup waits out that pause. Those of either kind take one query at a time. */
export type Pace = "paced" | "prompt";

export const MOVED = "this database has been moved to PostgreSQL; start the server with --database";

interface RegistrySettings {
  store: Store;
  /** Set if this node keeps spent hand-overs in Redis. */
  spent?: object;
  issuer: string;
  cacheSize: number;
  clock: () => number;
  time: ServerClock;
}

export class ClientRegistry {
  readonly authenticator = new Authenticator(new WasmEngine());
  readonly masterKeys: MasterKeys;
  /** The deployment's row of state, as of the last `catchUp`. */
  state!: State;
  /** Names and encrypts UMA's records. */
  recordsKey = "";
  readonly #settings: RegistrySettings;
  readonly #metrics: Metrics;
  readonly #log: Log;
  readonly #cache: ClientCache;
  /** A lookup that overlapped a sync could put back what the sync had dropped. */
  readonly #mutex = new Mutex();
  readonly #lookups = {
    paced: { id: this.#lookupBy("id", PAUSE_AFTER_MISS_MS), uri: this.#lookupBy("uri", PAUSE_AFTER_MISS_MS) },
    prompt: { id: this.#lookupBy("id", 0), uri: this.#lookupBy("uri", 0) },
  };
  #version = -1;
  #syncBegan = Number.NEGATIVE_INFINITY;
  #syncing: Promise<void> | undefined;
  #signer!: Possessor;
  #issuerKeysChangeAt = 0;
  /** When the last sync began, by the server's clock. */
  #syncDate = 0;
  /** The commit log's, at the last sync. */
  #era = 0;

  constructor(settings: RegistrySettings, masterKeys: MasterKeys, metrics: Metrics, log: Log) {
    this.#settings = settings;
    this.#metrics = metrics;
    this.#log = log;
    this.#cache = new ClientCache(this.authenticator.keys, settings.cacheSize);
    this.masterKeys = masterKeys;
    metrics.observe("cached_parties", "Possessors in memory.", () => this.#cache.byId.size);
  }

  /** Resolves once every change from more than `staleMs` ago has been applied. */
  async catchUp(staleMs = FRESH_MS): Promise<void> {
    const asked = performance.now();
    let now = this.#settings.clock();
    for (let at = asked; this.#syncBegan < asked - staleMs || this.#isOutdated(now, at); at = performance.now()) {
      this.#syncing ??= this.#mutex
        .run(() => this.#sync())
        .finally(() => {
          this.#syncing = undefined;
        });
      await this.#syncing;
      now = this.#settings.clock();
    }
    this.#cache.retire(now);
  }

  /** The issuer with its newest key. It asks the store, since a key that another node has ended must sign nothing more. */
  async signer(): Promise<Possessor> {
    await this.catchUp(0);
    return this.#signer;
  }

  async byId(id: unknown, pace: Pace = "paced"): Promise<StoredClient | undefined> {
    await this.catchUp();
    if (typeof id !== "string") return undefined;
    return this.#cache.byId.get(id) ?? (isId(id) ? this.#lookups[pace].id.add(id) : undefined);
  }

  /** It may be out of date, and so gives no authority. */
  cached(id = ""): StoredClient | undefined {
    return this.#cache.byId.get(id);
  }

  async byUri(uri: string): Promise<StoredClient | undefined> {
    await this.catchUp();
    return this.#cache.byUri.get(uri) ?? this.#lookups.paced.uri.add(uri);
  }

  /** Looks for a secret or a key of a client. One that another node has just issued must work at once. */
  async findIn<Found>(
    client: StoredClient | undefined,
    find: (client: StoredClient) => Found | undefined,
  ): Promise<Found | undefined> {
    const inCached = client && find(client);
    if (!client || inCached !== undefined) return inCached;
    const loaded = await this.reload(client.uri);
    return loaded?.id === client.id ? find(loaded) : undefined;
  }

  /** The cached clients, or nothing if none has a key that has been replaced and still works. */
  get clientsIfAnyInGrace(): ReadonlyMap<string, StoredClient> | undefined {
    return this.#cache.hasKeysInGrace ? this.#cache.byUri : undefined;
  }

  /** Commits a change to a client or to a key of the server, and applies it on this node before it resolves. */
  async commitChange<Result>(holder: string, work: (db: Database) => Promise<Result>): Promise<Result> {
    const { store, clock } = this.#settings;
    await this.catchUp(0);
    const result = await store.transaction((db) => recordChange(db, holder, clock()).then(() => work(db)));
    // The change stands, and its answer may hold the only copy of a key. A node that cannot sync answers nothing else.
    await this.catchUp(0).catch(() => {});
    return result;
  }

  /** Loads a client even if it is cached: another node may just have given it a new key or secret. */
  reload(uri: string, pace: Pace = "paced"): Promise<StoredClient | undefined> {
    return this.#lookups[pace].uri.add(uri);
  }

  /** `at` is the same moment as `now`, by `performance.now`. */
  #isOutdated(now: number, at: number): boolean {
    const { store } = this.#settings;
    const jump = now - this.#syncDate - (at - this.#syncBegan);
    return Math.abs(jump) > CLOCK_JUMP_MS || now >= this.#issuerKeysChangeAt || this.#era !== store.commits.era;
  }

  async #sync(): Promise<void> {
    const began = performance.now();
    const { store, spent, time } = this.#settings;
    const { era } = store.commits;
    const { state, holders: changed } = await changesSince(store.db, this.#version);
    time.compare(state.databaseTime, began);
    const [now, elapsed] = [time.now(), performance.now() - began];
    // Keys whose grace had ended by a clock that was ahead are live again.
    const holders = now < this.#syncDate - CLOCK_JUMP_MS ? undefined : changed;
    if (state.moved) throw new Unavailable(MOVED);
    if (placeOfSpent(state) !== (spent ? "redis" : "sql")) {
      throw new Unavailable(
        `another node now keeps spent hand-overs in ${placeOfSpent(state)}; restart this one alike`,
      );
    }
    if (!holders) this.#cache.clear();
    for (const holder of holders ?? []) this.#cache.drop(holder);
    if (!holders || holders.includes(MASTER) || holders.includes(ISSUER) || now >= this.#issuerKeysChangeAt) {
      await this.#loadOwnKeys(now);
    }
    this.state = state;
    this.#version = state.version;
    this.#syncBegan = began;
    this.#syncDate = now - elapsed;
    this.#era = era;
  }

  async #loadOwnKeys(now: number): Promise<void> {
    const { store, issuer, clock } = this.#settings;
    const rows = await keyTable.heldBy(store.db, ISSUER, RECORDS);
    // The master keys are loaded after the rows, so that whichever one the rows are under is among them.
    await this.masterKeys.require(store.db, now);
    const live = rows.filter(({ until }) => until === null || until > now);
    const opened = live.map((row) => ({ ...row, key: this.masterKeys.unwrap(row, "") }));
    this.authenticator.keys.remove(issuer);
    this.#issuerKeysChangeAt = Math.min(...live.map(({ until }) => until ?? Number.POSITIVE_INFINITY));
    for (const { holder, key, until } of opened) {
      if (holder === RECORDS) this.recordsKey = key;
      else this.authenticator.keys.add(issuer, key);
      if (holder === ISSUER && until === null) this.#signer = new Possessor({ uri: issuer, key, clock });
    }
  }

  #lookupBy(column: "id" | "uri", pauseAfterMiss: number): Batcher<string, StoredClient | undefined> {
    let notBefore = 0;
    return new Batcher({ size: 256, concurrency: 1 }, async (names) => {
      const pause = notBefore - performance.now();
      if (pause > 0) await new Promise((resolve) => setTimeout(resolve, pause));
      const others = names.filter((name) => name !== this.#settings.issuer);
      if (others.length < names.length) await this.catchUp(0);
      const cached = column === "id" ? this.#cache.byId : this.#cache.byUri;
      const reloading = others.length < names.length || others.some((name) => cached.has(name));
      const found = await this.#mutex.run(() => this.#load(column, others));
      if (reloading || others.some((name) => !found.has(name))) notBefore = performance.now() + pauseAfterMiss;
      return names.map((name) => found.get(name));
    });
  }

  async #load(column: "id" | "uri", names: string[]): Promise<Map<string, StoredClient>> {
    const { store, issuer, clock } = this.#settings;
    this.#metrics.count("party_lookups_total");
    // The issuer may have been renamed to a URI that a client has.
    const rows = (await findWithKeys(store.db, column, names)).filter(({ uri }) => uri !== issuer);
    const now = clock();
    if (rows.some(({ master_id }) => !this.masterKeys.knows(master_id))) await this.masterKeys.require(store.db, now);
    const loaded = new Map<string, { client: StoredClient; keys: LiveKey[] }>();
    for (const row of rows) {
      if (row.until !== null && row.until <= now) continue;
      try {
        const key = this.masterKeys.unwrap(row, row.uri);
        const entry = loaded.get(row.holder) ?? { client: clientOf(row), keys: [] };
        entry.keys.push({ key, until: row.until });
        loaded.set(row.holder, entry);
      } catch (error) {
        // One damaged row must not take down the clients that were looked up with it.
        if (!(error instanceof DamagedKey)) throw error;
        this.#log("error", "key_damaged", { client_id: row.holder });
      }
    }
    for (const { client, keys } of loaded.values()) this.#cache.add(client, keys);
    return new Map([...loaded.values()].map(({ client }) => [client[column], client]));
  }
}

function clientOf(row: SecretColumns & { holder: string; uri: string; metadata: string }): StoredClient {
  const {
    client_name: name,
    grant_types,
    scope,
    accept_any_origin,
    accept_unaddressed,
    allow_bearer,
    max_deferral,
  }: StoredMetadata = JSON.parse(row.metadata);
  const { holder: id, uri, secret_hash, registration_hash, secret_version, old_secrets } = row;
  const secrets = { secret_hash, registration_hash, secret_version, old_secrets };
  return {
    id,
    uri,
    name,
    secrets,
    keys: [],
    grantTypes: grant_types,
    scope,
    accept_any_origin,
    accept_unaddressed,
    allow_bearer,
    max_deferral,
  };
}
