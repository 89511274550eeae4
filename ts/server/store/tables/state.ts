// The deployment's one row of state, and the log from which nodes learn that a cached client or key is out of date.
import { sql } from "kysely";
import type { Database, Tables } from "../schema.ts";
import { databaseTime } from "./nodes.ts";

const KEPT_MS = 600_000;
const MAX_CHANGES = 1000;

/** Reads the state by an update, which holds its row until the transaction ends: nodes that start together take turns. */
export const lockState = (db: Database): Promise<Tables["state"]> =>
  db.updateTable("state").set("moved", sql`moved`).returningAll().executeTakeFirstOrThrow();

/** Call first in the transaction: it takes the lock that puts changes in order. */
export async function recordChange(db: Database, holder: string, now: number): Promise<void> {
  const raise = db.updateTable("state").set("version", sql`version + 1`).returning("version");
  const { version } = await raise.executeTakeFirstOrThrow();
  await db
    .insertInto("changes")
    .values({ version, holder, until: now + KEPT_MS })
    .execute();
}

/** The version leaps to one that no node has seen, so each forgets all that it has cached. */
export async function recordLoss(db: Database, now: number): Promise<void> {
  const { version, lost_at } = await lockState(db);
  await db
    .updateTable("state")
    .set({ version: Math.max(version + 2, now), lost_at: Math.max(lost_at + 1, now) })
    .execute();
}

export type State = Tables["state"] & {
  databaseTime: number | null;
  /** When the last row of `spent` ends. */
  spentUntil: number | null;
};

export interface Changes {
  state: State;
  /** `undefined` if the log no longer tells: then anything may have changed. */
  holders: string[] | undefined;
}

export async function changesSince(db: Database, version: number): Promise<Changes> {
  const rows = await db
    .selectFrom("state")
    .leftJoin("changes", (join) => join.on("changes.version", ">", version))
    .selectAll("state")
    // By name, so that the tables of an older release's backup give an error.
    .select("lost_at")
    .select([
      "holder",
      databaseTime(db).as("databaseTime"),
      sql<number>`(select max(until) from spent)`.as("spentUntil"),
    ])
    .limit(MAX_CHANGES)
    .execute();
  const holders = rows.flatMap(({ holder }) => holder ?? []);
  return { state: rows[0], holders: version + holders.length === rows[0].version ? holders : undefined };
}
