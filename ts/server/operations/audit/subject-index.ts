// Finds the batches that are about a grant, a possessor or an owner.
//
// An ordinary index would write to a random page for each subject of each batch. Here a batch only joins a queue, with
// a fingerprint of each subject. A background job turns the queue into a segment: a list of batches, and postings that
// lead from fingerprints into that list, in 256 buckets. A search reads the queue, and one bucket of each segment.

import type { Database } from "../../store/schema.ts";
import type { Store } from "../../store/store.ts";
import type { IdRange } from "../../store/tables/audit.ts";
import * as indexTables from "../../store/tables/audit-index.ts";

export type Subject = `${"grant" | "possessor" | "owner"} ${string}`;

const FINGERPRINT_BYTES = 4;
/** A posting is a fingerprint, and a place of two bytes in the segment's list. */
const POSTING_BYTES = FINGERPRINT_BYTES + 2;
const BUCKETS = 256;
/** The queue becomes a segment at either size. Larger segments make a search quicker, and the job's pause longer. */
const SEGMENT = { batches: 4096, bytes: 2 ** 20 };
const PROBES_AT_ONCE = 256;

/** This sorts after every id, because ids are hexadecimal. */
export const AFTER_ALL_IDS = "g";

/** SQLite runs on this thread, so without pauses a long search would hold up every other request. */
const letOthersRun = (): Promise<void> => new Promise((resolve) => setTimeout(resolve));

/** FNV-1a, which is part of the stored format. A collision only costs the reading of one more batch. */
function fingerprintOf(subject: Subject): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < subject.length; at++) hash = Math.imul(hash ^ subject.charCodeAt(at), 0x01000193);
  return hash;
}

const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** The first byte of a fingerprint is its bucket. */
export function fingerprintsOf(subjects: Subject[]): Uint8Array {
  const view = new DataView(new ArrayBuffer(FINGERPRINT_BYTES * subjects.length));
  for (const [index, subject] of subjects.entries()) view.setInt32(FINGERPRINT_BYTES * index, fingerprintOf(subject));
  return new Uint8Array(view.buffer);
}

function bucketsOf(batches: indexTables.PendingBatch[]): Uint8Array[] {
  const lengths = new Uint32Array(BUCKETS);
  for (const { fingerprints } of batches) {
    for (let at = 0; at < fingerprints.length; at += FINGERPRINT_BYTES) lengths[fingerprints[at]] += POSTING_BYTES;
  }
  const buckets = Array.from(lengths, (length) => ({ view: new DataView(new ArrayBuffer(length)), used: 0 }));
  for (const [place, { fingerprints }] of batches.entries()) {
    const source = viewOf(fingerprints);
    for (let at = 0; at < fingerprints.length; at += FINGERPRINT_BYTES) {
      const bucket = buckets[fingerprints[at]];
      bucket.view.setInt32(bucket.used, source.getInt32(at));
      bucket.view.setUint16(bucket.used + FINGERPRINT_BYTES, place);
      bucket.used += POSTING_BYTES;
    }
  }
  return buckets.map(({ view }) => new Uint8Array(view.buffer));
}

/** Writes one segment if the queue is full, or has a batch with an id below `dueBefore`. It says whether it did. */
export async function indexPending(store: Store, dueBefore: string): Promise<boolean> {
  const { count, bytes, oldest } = await indexTables.measurePending(store.db, SEGMENT.batches);
  if (oldest === null || (count < SEGMENT.batches && bytes < SEGMENT.bytes && oldest >= dueBefore)) return false;
  return store.transaction(async (db) => {
    const batches = await indexTables.takePending(db, Math.ceil(count * Math.min(1, SEGMENT.bytes / bytes)));
    // Another node may have taken them.
    if (batches.length === 0) return false;
    batches.sort((left, right) => (left.batch < right.batch ? -1 : 1));
    await indexTables.insertSegment(
      db,
      batches.map(({ batch }) => batch),
      bucketsOf(batches),
    );
    return true;
  });
}

/** The ids of the segments that have the fingerprint, newest first. A segment's id is that of its newest batch. */
async function* segmentsWith(db: Database, probe: indexTables.Probe): AsyncGenerator<string, undefined> {
  for (let before = AFTER_ALL_IDS; ; await letOthersRun()) {
    const probed = await indexTables.probeSegments(db, probe, before, PROBES_AT_ONCE);
    for (const { id, isHit } of probed) if (isHit) yield id;
    if (probed.length < PROBES_AT_ONCE) return;
    before = probed[probed.length - 1].id;
  }
}

async function batchesIn(db: Database, segment: string, { bucket, fingerprint }: indexTables.Probe): Promise<string[]> {
  const row = await indexTables.readBucket(db, segment, bucket);
  if (!row) return [];
  const [view, wanted] = [viewOf(row.postings), viewOf(fingerprint).getInt32(0)];
  const found: string[] = [];
  for (let at = 0; at < view.byteLength; at += POSTING_BYTES) {
    if (view.getInt32(at) === wanted) found.push(row.batches[view.getUint16(at + FINGERPRINT_BYTES)]);
  }
  return found;
}

const newestFirst = (ids: string[]): string[] => [...new Set(ids)].sort().reverse();

/** The ids of every batch about the subject and perhaps of a few others, newest first, in pages of `size`. */
export async function* batchesAbout(
  db: Database,
  subject: Subject,
  range: IdRange,
  size: number,
): AsyncGenerator<string[], undefined> {
  const fingerprint = fingerprintsOf([subject]);
  const probe = { ...range, fingerprint, bucket: fingerprint[0] };
  // The queue is read first, so that a batch which moves into a segment meanwhile is met twice, and not missed.
  let found = newestFirst(await indexTables.pendingWith(db, fingerprint, range));
  const segments = segmentsWith(db, probe);
  let segment = (await segments.next()).value;
  for (let { first, end } = range; ; await letOthersRun()) {
    // Segments can overlap in time, so a page is certain only once it lies above every segment that is still unread.
    for (; segment && (found.length < size || found[size - 1] <= segment); segment = (await segments.next()).value) {
      const more = await batchesIn(db, segment, probe);
      found = newestFirst([...found, ...more.filter((id) => id >= first && id < end)]);
    }
    const older = await indexTables.writtenByOlderNodes(db, subject, { first, end }, size);
    const page = newestFirst([...found.slice(0, size), ...older]).slice(0, size);
    if (page.length > 0) yield page;
    if (page.length < size) return;
    end = page[size - 1];
    found = found.filter((id) => id < end);
  }
}
