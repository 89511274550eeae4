// UMA resources. Every function that takes an owner finds only that owner's.
import type { Page, PageRequest } from "../../../protocol/audit.ts";
import type { ResourceDescription } from "../../../protocol/uma.ts";
import type { Database, Tables } from "../schema.ts";
import { isAmong, pageOf } from "./fragments.ts";

export interface Resource {
  /** The client id of its resource server. */
  serverId: string;
  owner: string;
  description: ResourceDescription;
}

export type ResourcesById = ReadonlyMap<string, Resource>;

export const insert = (db: Database, row: Tables["resources"]): Promise<unknown> =>
  db.insertInto("resources").values(row).execute();

export async function find(db: Database, ids: string[]): Promise<ResourcesById> {
  const rows = await db
    .selectFrom("resources")
    .selectAll()
    .where(isAmong(db, "id", ids))
    .execute();
  return new Map(
    rows.map((it) => [it.id, { serverId: it.party, owner: it.owner, description: JSON.parse(it.description) }]),
  );
}

export const list = (db: Database, owner: string): Promise<{ id: string }[]> =>
  db.selectFrom("resources").select("id").where("owner", "=", owner).orderBy("id").execute();

export function listDescribed(
  db: Database,
  owner: string,
  page: PageRequest,
): Promise<Page<ResourceDescription & { id: string }>> {
  const own = db.selectFrom("resources").selectAll().where("owner", "=", owner);
  return pageOf(own, page, ({ id, description }) => ({ ...JSON.parse(description), id }));
}

export function update(
  db: Database,
  owner: string,
  id: string,
  columns: Partial<Tables["resources"]>,
): Promise<object | undefined> {
  const own = db.updateTable("resources").where("id", "=", id).where("owner", "=", owner);
  return own.set(columns).returning("id").executeTakeFirst();
}

/** Makes other transactions that lock it wait. An update that changes nothing does that in both dialects. */
export const lock = (db: Database, owner: string, id: string): Promise<unknown> =>
  db.updateTable("resources").set({ owner }).where("id", "=", id).where("owner", "=", owner).execute();

/** Its policies and access requests go with it. */
export const remove = (db: Database, owner: string, id: string): Promise<object | undefined> =>
  db.deleteFrom("resources").where("id", "=", id).where("owner", "=", owner).returning("id").executeTakeFirst();
