// Where each chain has been. Entries are written and read in batches, whose ids begin with their time.
import type { AuditEntry, OwnersEntry, Page, PageRequest } from "../../../protocol/audit.ts";
import type { Database } from "../../store/schema.ts";
import type { Store } from "../../store/store.ts";
import * as auditTable from "../../store/tables/audit.ts";
import * as resourceTable from "../../store/tables/resources.ts";
import { Refusal } from "../../support/refusal.ts";
import { newId } from "../../support/secrets.ts";
import { pack, unpack } from "./packing.ts";
import { AFTER_ALL_IDS, batchesAbout, fingerprintsOf, indexPending, type Subject } from "./subject-index.ts";

const BATCHES_AT_ONCE = 20;
/** On a quiet server, the index's queue becomes a segment after this long. */
const MAX_PENDING_MS = 3_600_000;
const timePrefix = (time: number): string => Math.max(Math.floor(time), 0).toString(16).padStart(12, "0");

function subjectsOf(entries: AuditEntry[]): Subject[] {
  const names = { grant: new Set<string>(), possessor: new Set<string>(), owner: new Set<string>() };
  for (const { grant, caller, chain, owners = [] } of entries) {
    if (grant) names.grant.add(grant);
    names.possessor.add(caller);
    for (const { uri } of chain) names.possessor.add(uri);
    for (const owner of owners) names.owner.add(owner);
  }
  return Object.entries(names).flatMap(([kind, all]) => [...all].map((name) => `${kind} ${name}` as Subject));
}

/** Only a job has a second block of the issuer's. The block before that is the one that deferred it. */
function withDeferral(entry: AuditEntry): AuditEntry {
  const possessors = entry.grant === undefined ? [] : entry.chain.filter(({ depth }) => !depth);
  const resumed = possessors.findLastIndex(({ uri }) => uri === possessors[0].uri);
  return resumed > 0 ? { ...entry, deferred_at: possessors[resumed - 1].issuedAt } : entry;
}

export type AuditRecord = ReturnType<typeof createAuditRecord>;

/** `retention` is in seconds. With 0, nothing is written, read or purged. */
export function createAuditRecord(store: Store, retention: number, clock: () => number) {
  const oldestKept = (now = clock()): string => timePrefix(now - 1000 * retention);
  /** With the sequence, it keeps the ids of one millisecond apart. */
  const writer = newId().slice(0, 14);
  let sequence = 0;

  /** The newest entry comes first. A cursor is a batch's id and an index into that batch. */
  async function about(subject: Subject, { limit, cursor }: PageRequest): Promise<Page<AuditEntry>> {
    if (retention === 0) throw new Refusal("not_found", "the audit record is turned off");
    const [cursorBatch, cursorIndex = "0"] = cursor.split(".");
    const items: AuditEntry[] = [];
    const range = { first: oldestKept(), end: cursorBatch + AFTER_ALL_IDS };
    for await (const ids of batchesAbout(store.db, subject, range, BATCHES_AT_ONCE)) {
      for (const row of await auditTable.find(store.db, ids)) {
        const batch = unpack(row);
        const last = Math.min(batch.length - 1, row.id === cursorBatch ? Number(cursorIndex) : batch.length);
        for (let index = last; index >= 0; index--) {
          if (!subjectsOf([batch[index]]).includes(subject)) continue;
          if (items.length === limit) return { items, next: `${row.id}.${index}` };
          items.push(withDeferral(batch[index]));
        }
      }
    }
    return { items };
  }

  /** An RPT may cover other owners' resources too, and those are left out. */
  async function usesOf(owner: string, page: PageRequest): Promise<Page<OwnersEntry>> {
    const { items, next } = await about(`owner ${owner}`, page);
    const ids = items.flatMap(({ resources = [] }) => resources);
    const live = await resourceTable.find(store.db, ids);
    const shown = items.map(({ owners, resources, ...entry }) => {
      const coversOthers = owners?.length !== 1;
      const own = coversOthers ? resources?.filter((id) => live.get(id)?.owner === owner) : resources;
      return { ...entry, resources: own, coversOthers };
    });
    return { items: shown, next };
  }

  return {
    about,
    retention,

    usesOf,

    async aboutOwner(owner: string, page: PageRequest): Promise<Page<AuditEntry>> {
      const { items, next } = await usesOf(owner, page);
      return { items: items.map(({ coversOthers, ...entry }) => entry), next };
    },

    async append(db: Database, entries: AuditEntry[]): Promise<void> {
      if (retention === 0 || entries.length === 0) return;
      sequence = (sequence + 1) % 2 ** 24;
      const id = timePrefix(clock()) + sequence.toString(16).padStart(6, "0") + writer;
      await auditTable.insert(db, pack(id, entries), fingerprintsOf(subjectsOf(entries)));
    },

    /** Adds a segment to the index if one is due, and says how many it added. */
    index: async (): Promise<number> =>
      Number(retention > 0 && (await indexPending(store, timePrefix(clock() - MAX_PENDING_MS)))),

    /** Deletes up to `limit` batches that are past their time at `now`, and says how many. */
    async purge(now: number, limit: number): Promise<number> {
      const expired = retention === 0 ? [] : await auditTable.idsBefore(store.db, oldestKept(now), limit);
      const last = expired.at(-1);
      if (last) await store.transaction((db) => auditTable.removeThrough(db, last.id));
      return expired.length;
    },
  };
}
