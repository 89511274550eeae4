// Federated Authorization for UMA 2.0: resource registration (section 3) and the permission endpoint (section 4).
import * as v from "valibot";
import { empty, json } from "../http/call.ts";
import { jsonOf } from "../http/parameters.ts";
import type { Resources } from "../operations/uma/resources.ts";
import { MAX_PERMISSIONS, type Tickets } from "../operations/uma/tickets.ts";
import { list, notArray, sentObject, text, uri } from "../support/schemas.ts";
import type { Authentication } from "./authentication.ts";
import { idIn, SCOPES } from "./requests.ts";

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

const PERMISSIONS = v.pipe(
  v.unknown(),
  v.transform((body) => (Array.isArray(body) ? body : [body])),
  list(v.pipe(notArray, v.object({ resource_id: v.string(), resource_scopes: SCOPES })), MAX_PERMISSIONS),
  v.minLength(1),
);

export const resourceEndpoints = (
  { forOwner }: Authentication,
  resources: Resources,
  tickets: Tickets,
  base: string,
) => ({
  createResource: forOwner(async (call, owner) => {
    const _id = await resources.add(owner, jsonOf(call, DESCRIPTION));
    return json(201, { _id }, { location: `${base}/resources/${_id}` });
  }),
  listResources: forOwner(async (_, owner) => json(200, await resources.list(owner))),
  readResource: forOwner(async (call, owner) =>
    json(200, { _id: call.id, ...(await resources.read(owner, idIn(call, "resource"))) }),
  ),
  replaceResource: forOwner(async (call, owner) => {
    await resources.replace(owner, idIn(call, "resource"), jsonOf(call, DESCRIPTION));
    return json(200, { _id: call.id });
  }),
  deleteResource: forOwner((call, owner) => resources.remove(owner, idIn(call, "resource")).then(empty)),
  createTicket: forOwner(async (call, owner) =>
    json(201, { ticket: await tickets.issueFor(owner, jsonOf(call, PERMISSIONS)) }),
  ),
});
