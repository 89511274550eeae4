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
const REST_AFTER_FAILURE_MS = 30_000;

interface Usage {
  /** There is none before the first count. */
  counted?: number;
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
    const usage = usages.get(clientId) ?? { added: 0, restsUntil: 0 };
    usages.set(clientId, usage);
    return usage;
  }

  /** Never rejects. If it fails, the last count stands. */
  async function count(clientId: string, usage: Usage, bound: number): Promise<void> {
    const [began, { added }] = [performance.now(), usage];
    try {
      usage.counted = await bytesStoredBy(db, clientId);
      usage.added -= added;
      usage.restsUntil = usage.counted < bound ? 0 : began + REST_FACTOR * (performance.now() - began);
    } catch (error) {
      log("error", "upkeep_failed", { task: "storage count", client_id: clientId, cause: (error as Error).message });
      usage.restsUntil = performance.now() + REST_AFTER_FAILURE_MS;
    }
    usage.counting = undefined;
  }

  /** The columns of a row that is stored whatever the limit says, as a revocation is. */
  function note(clientId: string, contents = ""): Charge {
    const size = ROW_BYTES + new TextEncoder().encode(contents).length;
    usageOf(clientId).added += size;
    return { stored_by: clientId, size };
  }

  function countIfDue(clientId: string, times = 1): Promise<void> | undefined {
    const usage = usageOf(clientId);
    const { counted = limit, added, restsUntil } = usage;
    const bound = Math.min(times, 1) * limit;
    const isDue = counted + added >= bound || added >= UNCOUNTED_PART * limit;
    if (isDue && performance.now() >= restsUntil) usage.counting ??= count(clientId, usage, bound);
    return usage.counting;
  }

  /** Whether the client has `times` its limit, as far as is known. A revocation must not wait for a count. */
  function isFull(clientId: string, times = 1): boolean {
    const usage = usageOf(clientId);
    void countIfDue(clientId, times);
    const isOver = (usage.counted ?? 0) + usage.added >= times * limit;
    if (isOver) log.seldom(clientId, "storage_limit_reached", { client_id: clientId });
    return isOver;
  }

  /** This does wait for the count, so call it outside a transaction. */
  async function hasRoom(clientId: string, times?: number): Promise<boolean> {
    await countIfDue(clientId, times);
    return !isFull(clientId, times);
  }

  function refusal(times = 1): Refusal {
    const cure =
      "delete resources or policies, finish jobs, wait for its records to expire, or have the admin raise the limit";
    return new Refusal(
      "storage_limit_reached",
      `this client has stored its limit of ${Math.min(times, 1) * megabytes} MB; ${cure}`,
    );
  }

  async function requireRoom(clientId: string, times?: number): Promise<void> {
    if (!(await hasRoom(clientId, times))) throw refusal(times);
  }

  return {
    note,
    isFull,
    hasRoom,
    refusal,
    requireRoom,
    /** The columns of a row that needs room. */
    charge: (clientId: string, contents: string, times?: number): Promise<Charge> =>
      requireRoom(clientId, times).then(() => note(clientId, contents)),
  };
}
