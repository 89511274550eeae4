// Federated Authorization for UMA 2.0: resource registration (section 3) and the permission endpoint (section 4).
import * as v from "valibot";
import { type Call, empty, json, notFound, Refusal } from "../http/call.ts";
import { jsonOf } from "../http/parameters.ts";
import { list, notArray, scopeName, sentObject, text, uri } from "../schemas.ts";
import { isId, newId } from "../secrets.ts";
import type { Services } from "../services.ts";
import { forOwner, type Owner } from "./pat.ts";
import { loadResources, mergePermissions } from "./standing.ts";
import { issueTicket, MOST_PERMISSIONS } from "./tickets.ts";

export const SCOPES = v.pipe(
  list(scopeName, 64),
  v.transform((scopes) => [...new Set(scopes)]),
);

const DESCRIPTION = v.pipe(
  sentObject,
  v.object({
    resource_scopes: SCOPES,
    name: v.optional(text(1000)),
    description: v.optional(text(4000)),
    type: v.optional(text(512)),
    icon_uri: v.optional(uri),
  }),
);

/** The id in the path, if it can be one. Another owner's is as unknown as any. */
export function idIn({ id }: Call, what: string): string {
  if (!isId(id)) throw notFound(what);
  return id;
}

export function found<Row>(row: Row | undefined, what: string): Row {
  if (!row) throw notFound(what);
  return row;
}

export const createResource = forOwner(async (call, { store, urlOf }, owner) => {
  const [id, description] = [newId(), JSON.stringify(jsonOf(call, DESCRIPTION))];
  await store.db.insertInto("resources").values({ id, party: owner.party.id, owner: owner.id, description }).execute();
  return json(201, { _id: id }, { location: urlOf(`/resources/${id}`) });
});

export const listResources = forOwner(async (_, { store }, owner) => {
  const rows = await store.db
    .selectFrom("resources")
    .select("id")
    .where("owner", "=", owner.id)
    .orderBy("id")
    .execute();
  return json(
    200,
    rows.map(({ id }) => id),
  );
});

export const readResource = forOwner(async (call, { store }, owner) => {
  const select = store.db
    .selectFrom("resources")
    .where("id", "=", idIn(call, "resource"))
    .where("owner", "=", owner.id);
  const { id, description } = found(await select.selectAll().executeTakeFirst(), "resource");
  return json(200, { _id: id, ...JSON.parse(description) });
});

export const replaceResource = forOwner(async (call, { store }, owner) => {
  const update = store.db
    .updateTable("resources")
    .where("id", "=", idIn(call, "resource"))
    .where("owner", "=", owner.id);
  const description = JSON.stringify(jsonOf(call, DESCRIPTION));
  return json(200, { _id: found(await update.set({ description }).returning("id").executeTakeFirst(), "resource").id });
});

export const deleteResource = forOwner(async (call, { store }, owner) => {
  const remove = store.db
    .deleteFrom("resources")
    .where("id", "=", idIn(call, "resource"))
    .where("owner", "=", owner.id);
  found(await remove.returning("id").executeTakeFirst(), "resource");
  return empty(204);
});

/** Refuses resources that are not the owner's, and scopes that those lack. */
export async function requireOwn(
  { store }: Services,
  owner: Owner,
  permissions: { resource_id: string; resource_scopes: string[] }[],
): Promise<void> {
  const resources = await loadResources(
    store,
    store.db,
    permissions.map(({ resource_id }) => resource_id).filter(isId),
  );
  for (const { resource_id, resource_scopes } of permissions) {
    const resource = resources.get(resource_id);
    if (resource?.owner !== owner.id) throw new Refusal(400, "invalid_resource_id", "the owner has no such resource");
    if (!resource_scopes.every((scope) => resource.scopes.includes(scope))) {
      throw new Refusal(400, "invalid_scope", "the resource is not registered with all of these scopes");
    }
  }
}

const PERMISSIONS = v.pipe(
  v.unknown(),
  v.transform((body) => (Array.isArray(body) ? body : [body])),
  list(v.pipe(notArray, v.object({ resource_id: v.string(), resource_scopes: SCOPES })), MOST_PERMISSIONS),
  v.minLength(1),
);

export const requestPermission = forOwner(async (call, services, owner) => {
  const permissions = mergePermissions(jsonOf(call, PERMISSIONS));
  await requireOwn(services, owner, permissions);
  return json(201, { ticket: await issueTicket(services, { server: owner.party.uri, permissions, facts: [] }) });
});
