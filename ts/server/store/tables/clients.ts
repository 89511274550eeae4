// Registered clients. Their table is named `parties`.
import type { Page, PageRequest } from "../../../protocol/audit.ts";
import type { Database, Tables } from "../schema.ts";
import { isAmong, pageOf } from "./fragments.ts";

export type ClientRow = Tables["parties"];

/** Resolves to `undefined` if the URI is taken. */
export function insert(db: Database, row: ClientRow): Promise<object | undefined> {
  const inserting = db.insertInto("parties").values(row).returning("id");
  return inserting.onConflict((conflict) => conflict.doNothing()).executeTakeFirst();
}

export const find = (db: Database, id: string): Promise<ClientRow | undefined> =>
  db.selectFrom("parties").selectAll().where("id", "=", id).executeTakeFirst();

/** A row for each key of each of the named clients. */
export const findWithKeys = (db: Database, column: "id" | "uri", names: string[]) =>
  db
    .selectFrom("parties")
    .innerJoin("keys", "keys.holder", "parties.id")
    .select(["holder", "uri", "metadata", "master_id", "box", "until"])
    .select(["secret_hash", "registration_hash", "secret_version", "old_secrets"])
    .where(isAmong(db, `parties.${column}`, names))
    .execute();

export const list = (db: Database, page: PageRequest): Promise<Page<ClientRow>> =>
  pageOf(db.selectFrom("parties").selectAll(), page, (row) => row);

export const update = (db: Database, id: string, columns: Partial<ClientRow>): Promise<ClientRow> =>
  db.updateTable("parties").set(columns).where("id", "=", id).returningAll().executeTakeFirstOrThrow();

export const remove = (db: Database, id: string): Promise<unknown> =>
  db.deleteFrom("parties").where("id", "=", id).execute();
