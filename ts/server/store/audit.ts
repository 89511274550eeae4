// The audit record. A row holds a whole batch, and an index row leads to it from each grant, possessor and owner in
// it. That takes a few writes for a batch, where a row for each chain would take several writes for each.
import { sql } from "kysely";
import { rowsOf } from "./fragments.ts";
import type { Database, Tables } from "./schema.ts";

export async function insert(db: Database, id: string, entries: object[], subjects: string[]): Promise<void> {
  const subjectRows = rowsOf(db, Object.fromEntries(subjects.map((subject) => [subject, 0])));
  await sql`insert into audit (id, entries) values (${id}, ${JSON.stringify(entries)})`.execute(db);
  await sql`insert into audit_subjects (subject, batch) select key, ${id} from ${subjectRows}`.execute(db);
}

/** The batches about a subject with an id from `first` up to, but not including, `end`. The newest comes first. */
export async function about(db: Database, subject: string, first: string, end: string, limit: number) {
  const { rows } = await sql<Tables["audit"]>`select id, entries from audit_subjects join audit on audit.id = batch
    where subject = ${subject} and batch >= ${first} and batch < ${end} order by batch desc limit ${limit}`.execute(db);
  return rows;
}

export const idsBefore = (db: Database, end: string, limit: number): Promise<{ id: string }[]> =>
  db.selectFrom("audit").select("id").where("id", "<", end).orderBy("id").limit(limit).execute();

export async function removeThrough(db: Database, last: string): Promise<void> {
  await db.deleteFrom("audit").where("id", "<=", last).execute();
  await db.deleteFrom("audit_subjects").where("batch", "<=", last).execute();
}
