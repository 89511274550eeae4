import { sql } from "kysely";
import type { Charge, Database, Tables } from "../schema.ts";
import { readerOf, rowsOf } from "./fragments.ts";

/** Keeps the later `until` if the id is there already. */
export const insert = (db: Database, id: string, until: number, charge?: Charge): Promise<unknown> =>
  db
    .insertInto("revocations")
    .values({ id, until, ...charge })
    .onConflict((conflict) => conflict.column("id").doUpdateSet({ until }).where("revocations.until", "<", until))
    .execute();

/** The same for many ids, which count against no client. */
export const insertAll = (db: Database, untilById: Record<string, number>): Promise<unknown> =>
  sql`insert into revocations (id, until) select key, cast(cast(value as text) as bigint) from ${rowsOf(db, untilById)}
    where true on conflict (id) do update set until = excluded.until where revocations.until < excluded.until`.execute(
    db,
  );

const readRows = readerOf<Tables["revocations"]>("revocations", "until");

/** For each of the ids that is revoked, when its row will be purged. */
export const find = async (db: Database, ids: string[]): Promise<ReadonlyMap<string, number>> =>
  new Map((await readRows(db, ids)).map(({ id, until }) => [id, until]));
