// What tickets, RPTs and refresh tokens stand for. Their table is named `vault`.
import type { Database, Tables } from "../schema.ts";
import { isAmong } from "./fragments.ts";

export type RecordRow = Tables["vault"];

export const put = (db: Database, row: RecordRow): Promise<unknown> =>
  db
    .insertInto("vault")
    .values(row)
    .onConflict((conflict) => conflict.column("id").doUpdateSet(row))
    .execute();

export const find = (db: Database, id: string): Promise<RecordRow | undefined> =>
  db.selectFrom("vault").selectAll().where("id", "=", id).executeTakeFirst();

/** Deletes and returns the record in one statement, so only one concurrent caller gets it. */
export const take = (db: Database, id: string): Promise<RecordRow | undefined> =>
  db.deleteFrom("vault").where("id", "=", id).returningAll().executeTakeFirst();

export const remove = (db: Database, ids: string[]): Promise<unknown> =>
  db
    .deleteFrom("vault")
    .where(isAmong(db, "id", ids))
    .execute();

export const prolong = (db: Database, id: string, until: number): Promise<unknown> =>
  db.updateTable("vault").set({ until }).where("id", "=", id).execute();
