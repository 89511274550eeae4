import type { Database, Tables } from "../schema.ts";
import { isAmong } from "./fragments.ts";

export type JobRow = Tables["uma_jobs"];

export const insert = (db: Database, row: JobRow): Promise<unknown> => db.insertInto("uma_jobs").values(row).execute();

export const find = (db: Database, ids: string[]): Promise<JobRow[]> =>
  db
    .selectFrom("uma_jobs")
    .selectAll()
    .where(isAmong(db, "id", ids))
    .execute();

export const checkedBefore = (db: Database, time: number, limit: number): Promise<JobRow[]> =>
  db.selectFrom("uma_jobs").selectAll().where("checked_at", "<", time).limit(limit).execute();

export const markChecked = (db: Database, ids: string[], checked_at: number): Promise<unknown> =>
  db
    .updateTable("uma_jobs")
    .set({ checked_at })
    .where(isAmong(db, "id", ids))
    .execute();

export const remove = (db: Database, ids: string[]): Promise<unknown> =>
  db
    .deleteFrom("uma_jobs")
    .where(isAmong(db, "id", ids))
    .execute();
