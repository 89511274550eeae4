// UMA policies. Every function that takes an owner finds only that owner's.
import type { Page, PageRequest } from "../../../protocol/audit.ts";
import type { LabelledPolicy, Policy } from "../../../protocol/uma.ts";
import type { Charge, Database, Tables } from "../schema.ts";
import { isAmong, pageOf } from "./fragments.ts";

const labelledPolicyOf = ({ id, terms }: Tables["policies"]): LabelledPolicy => ({ id, ...JSON.parse(terms) });

/** A program may send a policy's terms back to make another, and a label is no term. */
function policyOf(row: Tables["policies"]): Policy {
  const { email, ...policy } = labelledPolicyOf(row);
  return policy;
}

const ownedBy = (db: Database, owner: string) => db.selectFrom("policies").selectAll().where("owner", "=", owner);

export function insert(
  db: Database,
  owner: string,
  { id, ...terms }: LabelledPolicy,
  charge: Charge,
): Promise<unknown> {
  const row = { id, resource: terms.resource_id, owner, terms: JSON.stringify(terms), ...charge };
  return db.insertInto("policies").values(row).execute();
}

export async function find(db: Database, owner: string, id: string): Promise<Policy | undefined> {
  return (await ownedBy(db, owner).where("id", "=", id).execute()).map(policyOf)[0];
}

export function list(db: Database, owner: string, page: PageRequest, resource?: string): Promise<Page<Policy>> {
  const all = ownedBy(db, owner);
  return pageOf(resource === undefined ? all : all.where("resource", "=", resource), page, policyOf);
}

export const listLabelled = (
  db: Database,
  owner: string,
  page: PageRequest,
  resource: string,
): Promise<Page<LabelledPolicy>> => pageOf(ownedBy(db, owner).where("resource", "=", resource), page, labelledPolicyOf);

export async function ofResources(db: Database, ids: string[]): Promise<Policy[]> {
  const select = db
    .selectFrom("policies")
    .selectAll()
    .where(isAmong(db, "resource", ids));
  return (await select.orderBy("id").execute()).map(policyOf);
}

/** The ids of the policies that have one of `values` in `column`. */
export async function idsWith(db: Database, column: "id" | "resource", values: string[]): Promise<Set<string>> {
  const rows = await db
    .selectFrom("policies")
    .select("id")
    .where(isAmong(db, column, values))
    .execute();
  return new Set(rows.map(({ id }) => id));
}

export const remove = (db: Database, owner: string, id: string): Promise<object | undefined> =>
  db.deleteFrom("policies").where("id", "=", id).where("owner", "=", owner).returning("id").executeTakeFirst();
