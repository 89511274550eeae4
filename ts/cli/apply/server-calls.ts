import type { Page } from "../../protocol/audit.ts";
import { queryString, segment } from "../../resource/owner.ts";
import type { Ceiling, StoredMetadata } from "../../server/operations/clients/client.ts";
import type { Admin } from "../find-server.ts";
import type { Entry } from "./entries.ts";

export interface Registered extends StoredMetadata {
  client_id: string;
  possessor_uri: string;
  /** A server of release 0.2 does not show it. */
  ceiling?: Ceiling;
}

const REGISTERED = { client_id: "string", possessor_uri: "string" } as const;
const CREDENTIALS = { ...REGISTERED, client_secret: "string", possessor_key: "string" } as const;
const ENDPOINT = "registration_endpoint";

export async function listClients(admin: Admin): Promise<Registered[]> {
  const clients: Registered[] = [];
  let cursor: string | undefined;
  do {
    const page = await admin<Page<Registered>>(`/clients${queryString({ cursor })}`, { items: "array" });
    clients.push(...page.items);
    cursor = page.next;
  } while (cursor);
  return clients;
}

export const registerClient = (admin: Admin, json: object): Promise<Registered> =>
  admin("", CREDENTIALS, { json }, ENDPOINT);

export const replaceClient = (admin: Admin, { client_id }: Registered, { metadata }: Entry): Promise<Registered> =>
  admin(segment(client_id), REGISTERED, { method: "PUT", json: { ...metadata, client_id } }, ENDPOINT);

export const deleteClient = (admin: Admin, { client_id }: Registered): Promise<unknown> =>
  admin(segment(client_id), "no content", { method: "DELETE" }, ENDPOINT);
