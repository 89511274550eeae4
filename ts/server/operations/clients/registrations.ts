// Registering a client, and all that it or the admin may then do to the registration.
import type { Page, PageRequest } from "../../../protocol/audit.ts";
import { withoutFinalSlash } from "../../../protocol/urls.ts";
import { generateKey } from "../../../token/random.ts";
import type { Database } from "../../store/schema.ts";
import type { Store } from "../../store/store.ts";
import * as clientTable from "../../store/tables/clients.ts";
import * as keyTable from "../../store/tables/keys.ts";
import type { Log } from "../../support/log.ts";
import { Refusal } from "../../support/refusal.ts";
import { hashOf, isId, newId } from "../../support/secrets.ts";
import type { Ceiling } from "./client.ts";
import { newSecrets, replaceSecrets, type Secrets, versionOf } from "./client-secrets.ts";
import { replaceKey } from "./keys.ts";
import { ceilingOf, type MetadataRequest, metadataOf, OPEN_CEILING, UNFINISHED } from "./metadata.ts";
import type { ClientRegistry } from "./registry.ts";

export type Registration = clientTable.ClientRow;

/** Someone who wants to manage the client `id`, and what they have shown. */
export interface Manager {
  id: string;
  isAdmin: boolean;
  token: string | undefined;
}

const invalidMetadata = (message: string): Refusal => new Refusal("invalid_client_metadata", message);

/** An unknown client is refused like a wrong token (RFC 7592, section 2.1). */
const unknownClient = ({ isAdmin }: Manager, clientId?: string): Refusal =>
  new Refusal("invalid_token", isAdmin ? "there is no such client" : "the client or its access token is not known", {
    clientId,
  });

const roleOf = ({ isAdmin }: Manager): string => (isAdmin ? "admin" : "client");

/** Release 0.1 stored no limit on the grant types, so those that such a client has are its limit. */
export const storedCeiling = ({ metadata, ceiling }: Registration): Ceiling => ({
  grant_types: JSON.parse(metadata).grant_types,
  ...JSON.parse(ceiling),
});

function columnsOf(
  request: MetadataRequest,
  ceiling: Ceiling,
  byAdmin: boolean,
): Pick<Registration, "metadata" | "ceiling"> {
  if (request.software_id === UNFINISHED && !byAdmin) throw invalidMetadata("software_id is reserved");
  return { metadata: JSON.stringify(metadataOf(request, ceiling)), ceiling: JSON.stringify(ceiling) };
}

export type Registrations = ReturnType<typeof createRegistrations>;

export function createRegistrations(
  store: Store,
  registry: ClientRegistry,
  issuer: string,
  clock: () => number,
  log: Log,
) {
  async function readAs(manager: Manager, right: "read" | "change", db: Database): Promise<Registration> {
    const row = await clientTable.find(db, manager.id);
    if (row && manager.isAdmin) return row;
    const version = row && versionOf(row, "registration_hash", hashOf(manager.token ?? ""), clock());
    if (!row || version === undefined) throw unknownClient(manager, row?.id);
    // With a token that is in its grace, a thief could otherwise get secrets that outlast it.
    if (right === "read" || version === row.secret_version) return row;
    throw new Refusal("insufficient_scope", "this registration token has been replaced, and can only read");
  }

  /** Authorizes once more under the lock, since the ceiling or the token may have been replaced by then. */
  const change = <Result>(manager: Manager, work: (db: Database, row: Registration) => Promise<Result>) =>
    registry.commitChange(manager.id, async (db) => work(db, await readAs(manager, "change", db)));

  return {
    async register(
      request: MetadataRequest,
      byAdmin: boolean,
    ): Promise<[Registration, Secrets & { possessor_key: string }]> {
      const [id, key, { secrets, columns }] = [newId(), generateKey(), newSecrets()];
      const uri = (byAdmin && request.possessor_uri) || `${withoutFinalSlash(issuer)}/clients/${id}`;
      if (new URL(issuer).href === (URL.canParse(uri) ? new URL(uri).href : uri)) {
        throw invalidMetadata("possessor_uri is the issuer's");
      }
      const ceiling = byAdmin ? ceilingOf(request) : OPEN_CEILING;
      const row = { id, uri, ...columns, ...columnsOf(request, ceiling, byAdmin), created_at: clock() };
      await registry.catchUp(0);
      await store.transaction(async (db) => {
        if (!(await clientTable.insert(db, row))) throw invalidMetadata("possessor_uri is taken");
        await keyTable.insert(db, registry.masterKeys.wrap(id, uri, key));
      });
      log("info", "registered", { client_id: id, possessor_uri: uri, by: byAdmin ? "admin" : "open registration" });
      return [row, { ...secrets, possessor_key: key }];
    },

    list: (page: PageRequest): Promise<Page<Registration>> => clientTable.list(store.db, page),

    /** The registration, if the manager has the right to it. */
    async authorize(manager: Manager, right: "read" | "change"): Promise<Registration> {
      // The registry is asked first, because it slows down lookups of ids that do not exist.
      const exists = manager.token !== undefined && isId(manager.id) && (await registry.byId(manager.id));
      if (!exists) throw unknownClient(manager);
      return readAs(manager, right, store.db);
    },

    async replace(
      manager: Manager,
      { id, uri, secret_hash }: Registration,
      request: MetadataRequest,
    ): Promise<Registration> {
      if (request.client_id !== id) throw invalidMetadata("client_id must be this client's");
      if ((request.possessor_uri ?? uri) !== uri) throw invalidMetadata("possessor_uri cannot change");
      if (request.client_secret !== undefined && hashOf(request.client_secret) !== secret_hash) {
        throw invalidMetadata("client_secret cannot change");
      }
      const replaced = await change(manager, (db, current) => {
        const ceiling = manager.isAdmin ? ceilingOf(request, storedCeiling(current)) : storedCeiling(current);
        return clientTable.update(db, id, columnsOf(request, ceiling, manager.isAdmin));
      });
      log("info", "registration_replaced", { client_id: id, by: roleOf(manager) });
      return replaced;
    },

    async remove(manager: Manager): Promise<void> {
      await change(manager, (db, { id }) => keyTable.removeAll(db, id).then(() => clientTable.remove(db, id)));
      log("info", "registration_deleted", { client_id: manager.id, by: roleOf(manager) });
    },

    async rotateKey(manager: Manager, grace: number): Promise<string> {
      const key = await change(manager, (db, row) => replaceKey(db, registry.masterKeys, row, clock(), 1000 * grace));
      log("info", "key_rotated", { client_id: manager.id, grace });
      return key;
    },

    async rotateSecrets(manager: Manager, grace: number): Promise<Secrets> {
      const rotated = await change(manager, (db, row) => {
        const { secrets, columns } = replaceSecrets(row, clock(), 1000 * grace);
        return clientTable.update(db, row.id, columns).then(() => secrets);
      });
      log("info", "secret_rotated", { client_id: manager.id, grace, by: roleOf(manager) });
      return rotated;
    },
  };
}
