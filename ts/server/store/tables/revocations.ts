import { sql } from "kysely";
import type { Charge, Database, Tables } from "../schema.ts";
import { rowsWithIds } from "./fragments.ts";

/** Keeps the later `until` if the id is there already. */
export const insert = (db: Database, id: string, until: number, charge?: Charge): Promise<unknown> =>
  db
    .insertInto("revocations")
    .values({ id, until, ...charge })
    .onConflict((conflict) => conflict.column("id").doUpdateSet({ until }).where("revocations.until", "<", until))
    .execute();

/** For each of the ids that is revoked, when its row will be purged. */
export async function find(db: Database, ids: string[]): Promise<ReadonlyMap<string, number>> {
  const { rows } = await sql<
    Tables["revocations"]
  >`select revocations.id, until from ${rowsWithIds(db, "revocations", ids)}`.execute(db);
  return new Map(rows.map(({ id, until }) => [id, until]));
}
