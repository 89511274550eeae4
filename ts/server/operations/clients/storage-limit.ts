// The bound on what one client has stored. Each row says whose it is, so whatever deletes it makes room.
import type { Charge, Database } from "../../store/schema.ts";
import { bytesStoredBy } from "../../store/tables/maintenance.ts";
import type { Log } from "../../support/log.ts";
import { Refusal } from "../../support/refusal.ts";

/** What a row's ids and indexes take, roughly. */
const ROW_BYTES = 256;
/** A node counts again after it has stored this part of the limit, so each node can let a client exceed it by that. */
const UNCOUNTED_PART = 1 / 16;
/** A client that is at its limit is counted again only after this many times what the last count took. */
const REST_FACTOR = 20;

interface Usage {
  counted: number;
  /** On this node, since the count. */
  added: number;
  restsUntil: number;
  counting?: Promise<void>;
}

export type StorageLimit = ReturnType<typeof createStorageLimit>;

export function createStorageLimit(db: Database, megabytes: number, cacheSize: number, log: Log) {
  const limit = megabytes * 2 ** 20;
  const usages = new Map<string, Usage>();

  function usageOf(clientId: string): Usage {
    if (usages.size > cacheSize) usages.clear();
    const usage = usages.get(clientId) ?? { counted: Number.POSITIVE_INFINITY, added: 0, restsUntil: 0 };
    usages.set(clientId, usage);
    return usage;
  }

  async function count(clientId: string, usage: Usage): Promise<void> {
    const [began, { added }] = [performance.now(), usage];
    usage.counted = await bytesStoredBy(db, clientId).finally(() => (usage.counting = undefined));
    usage.added -= added;
    usage.restsUntil = began + REST_FACTOR * (performance.now() - began);
  }

  /** The columns of a row that is stored whatever the limit says, as a revocation is. */
  function note(clientId: string, contents = ""): Charge {
    const size = ROW_BYTES + new TextEncoder().encode(contents).length;
    usageOf(clientId).added += size;
    return { stored_by: clientId, size };
  }

  /** Whether the client has less than `times` its limit. Call it outside a transaction, since it uses the database. */
  async function hasRoom(clientId: string, times = 1): Promise<boolean> {
    const usage = usageOf(clientId);
    const isFull = (): boolean => usage.counted + usage.added >= times * limit;
    if (isFull() ? performance.now() >= usage.restsUntil : usage.added >= UNCOUNTED_PART * limit) {
      usage.counting ??= count(clientId, usage);
      await usage.counting;
    }
    if (isFull()) log.seldom(clientId, "storage_limit_reached", { client_id: clientId });
    return !isFull();
  }

  function refusal(): Refusal {
    const cure = "delete resources or policies, wait for its records to expire, or have the admin raise the limit";
    return new Refusal("storage_limit_reached", `this client has stored its limit of ${megabytes} MB; ${cure}`);
  }

  async function requireRoom(clientId: string, times?: number): Promise<void> {
    if (!(await hasRoom(clientId, times))) throw refusal();
  }

  return {
    note,
    hasRoom,
    refusal,
    requireRoom,
    /** The columns of a row that needs room. */
    charge: (clientId: string, contents: string, times?: number): Promise<Charge> =>
      requireRoom(clientId, times).then(() => note(clientId, contents)),
  };
}
