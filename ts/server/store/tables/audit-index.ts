// The tables that lead from a subject to the audit record's batches. operations/audit/subject-index.ts explains them.
import { type RawBuilder, sql } from "kysely";
import type { Database, Tables } from "../schema.ts";
import type { IdRange } from "./audit.ts";
import { bytesOf, isSqlite, skippingLocked } from "./fragments.ts";

export type PendingBatch = Tables["audit_pending"];

/** It may also find the bytes astride two fingerprints, which only costs the reading of one more batch. */
const contains = (db: Database, column: string, bytes: Uint8Array): RawBuilder<boolean> =>
  isSqlite(db) ? sql`instr(${sql.ref(column)}, ${bytes}) > 0` : sql`position(${bytes} in ${sql.ref(column)}) > 0`;

export async function pendingWith(db: Database, fingerprint: Uint8Array, { first, end }: IdRange): Promise<string[]> {
  const inRange = db.selectFrom("audit_pending").select("batch").where("batch", ">=", first).where("batch", "<", end);
  return (await inRange.where(contains(db, "fingerprints", fingerprint)).execute()).map(({ batch }) => batch);
}

/** Sums up the oldest `limit` pending batches. */
export async function measurePending(db: Database, limit: number) {
  const { rows } = await sql<{ count: number; bytes: number; oldest: string | null }>`
    select count(*) as count, sum(bytes) as bytes, min(batch) as oldest
    from (select batch, length(fingerprints) as bytes from audit_pending order by batch limit ${limit}) as page`.execute(
    db,
  );
  return rows[0];
}

/** Takes the oldest out of the queue. `db` is the transaction that writes their segment. */
export async function takePending(db: Database, limit: number): Promise<PendingBatch[]> {
  const { rows } = await sql<PendingBatch>`delete from audit_pending
    where batch in (select batch from audit_pending order by batch limit ${limit} ${skippingLocked(db)})
    returning batch, fingerprints`.execute(db);
  return rows.map(({ batch, fingerprints }) => ({ batch, fingerprints: bytesOf(fingerprints) }));
}

/** `batches` are in order, and `buckets` has the postings of each bucket. */
export async function insertSegment(db: Database, batches: string[], buckets: Uint8Array[]): Promise<void> {
  const id = batches[batches.length - 1];
  await db
    .insertInto("audit_segments")
    .values({ id, first: batches[0], batches: batches.join(" ") })
    .execute();
  const rows = buckets.map((postings, bucket) => ({ segment: id, bucket, postings }));
  await db.insertInto("audit_postings").values(rows).execute();
}

export interface Probe extends IdRange {
  bucket: number;
  fingerprint: Uint8Array;
}

/** The newest `limit` segments below the id `before` that overlap the range, and whether each has the fingerprint. */
export async function probeSegments(db: Database, probe: Probe, before: string, limit: number) {
  const { rows } = await sql<{ id: string; isHit: boolean | number }>`
    select id, (select ${contains(db, "postings", probe.fingerprint)} from audit_postings
      where segment = id and bucket = ${probe.bucket}) as "isHit"
    from audit_segments where id < ${before} and id >= ${probe.first} and first < ${probe.end}
    order by id desc limit ${limit}`.execute(db);
  return rows;
}

/** It is `undefined` if the segment has been purged meanwhile. */
export async function readBucket(db: Database, segment: string, bucket: number) {
  const row = await db
    .selectFrom("audit_segments")
    .innerJoin("audit_postings", "segment", "id")
    .select(["batches", "postings"])
    .where("id", "=", segment)
    .where("bucket", "=", bucket)
    .executeTakeFirst();
  return row && { batches: row.batches.split(" "), postings: bytesOf(row.postings) };
}

/** The newest batches about a subject that nodes of release 0.1 wrote. Those have an index of their own. */
export async function writtenByOlderNodes(db: Database, subject: string, range: IdRange, limit: number) {
  const { rows } = await sql<{ batch: string }>`select batch from audit_subjects
    where subject = ${subject} and batch >= ${range.first} and batch < ${range.end}
    order by batch desc limit ${limit}`.execute(db);
  return rows.map(({ batch }) => batch);
}
