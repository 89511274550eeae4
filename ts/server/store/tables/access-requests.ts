// Requests for access, waiting or denied. The column `party` has the id of the client that asks.
import { sql } from "kysely";
import type { Page, PageRequest } from "../../../protocol/audit.ts";
import type { AccessRequest } from "../../../protocol/uma.ts";
import type { Database, Tables } from "../schema.ts";
import { pageOf } from "./fragments.ts";

type Row = Tables["access_requests"];

const requestOf = ({ id, request }: Row): AccessRequest => ({ id, ...JSON.parse(request) });

/** The same client's waiting requests for the same resource, and the request with this id even if it was denied. */
export async function findSiblings(
  db: Database,
  { id, resource, party }: Row,
  now: number,
): Promise<Pick<Row, "id" | "denied">[]> {
  const { rows } = await sql<Row>`select id, denied from access_requests
    where resource = ${resource} and party = ${party} and until > ${now} and (denied = 0 or id = ${id})`.execute(db);
  return rows;
}

/** Takes the place of an expired request with the same id that has not been purged yet. */
export const insert = (db: Database, row: Row, now: number): Promise<unknown> =>
  db
    .insertInto("access_requests")
    .values(row)
    .onConflict((conflict) => conflict.column("id").doUpdateSet(row).where("access_requests.until", "<=", now))
    .execute();

export function listWaiting(db: Database, owner: string, now: number, page: PageRequest): Promise<Page<AccessRequest>> {
  const own = db.selectFrom("access_requests").selectAll().where("owner", "=", owner);
  return pageOf(own.where("denied", "=", 0).where("until", ">", now), page, requestOf);
}

export async function take(db: Database, owner: string, id: string): Promise<AccessRequest | undefined> {
  const own = db.deleteFrom("access_requests").where("id", "=", id).where("owner", "=", owner);
  return (await own.returningAll().execute()).map(requestOf)[0];
}

export function deny(db: Database, owner: string, id: string, until: number): Promise<Row | undefined> {
  const own = db.updateTable("access_requests").where("id", "=", id).where("owner", "=", owner);
  return own.set({ denied: 1, until }).returningAll().executeTakeFirst();
}

export const keepLatestDenials = (db: Database, { resource, party }: Row, count: number): Promise<unknown> =>
  sql`delete from access_requests where id in (select id from access_requests where resource = ${resource}
    and party = ${party} and denied = 1 order by until desc limit ${count} offset ${count})`.execute(db);
