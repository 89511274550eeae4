// RFC 7591 and RFC 7592, and the rotation of a possessor's key.
import * as v from "valibot";
import { generateKey } from "../../token/random.ts";
import { type Call, type Endpoint, empty, json, Refusal } from "../http/call.ts";
import { jsonOf } from "../http/parameters.ts";
import { recordChange } from "../parties/changes.ts";
import { MOST_LIVE_KEYS, replaceKey } from "../parties/keys.ts";
import { grace, notArray } from "../schemas.ts";
import { hashOf, isId, newId } from "../secrets.ts";
import type { Services } from "../services.ts";
import type { Tables } from "../store/schema.ts";
import type { Database } from "../store/store.ts";
import { bearerIn, invalidToken, isAdmin } from "./authentication.ts";
import { metadataOf, metadataRequestOf, privilegesOf } from "./client-metadata.ts";

type Row = Tables["parties"];

const invalidMetadata = (description: string): Refusal => new Refusal(400, "invalid_client_metadata", description);

export function describeParty({ id, uri, metadata, created_at }: Row, { urlOf }: Services): object {
  return {
    client_id: id,
    possessor_uri: uri,
    ...JSON.parse(metadata),
    response_types: [],
    client_id_issued_at: Math.floor(created_at / 1000),
    client_secret_expires_at: 0,
    registration_client_uri: urlOf(`/register/${id}`),
  };
}

export const register: Endpoint = async (call, services) => {
  const { settings, store, directory, log } = services;
  const admin = isAdmin(call, services);
  // A wrong admin token must not quietly give an open registration.
  if (!admin && (!settings.openRegistration || call.request.header("authorization") !== undefined)) {
    throw invalidToken(call, services, "registration needs the admin token");
  }
  if (!admin) services.registrations.count(call.request);
  const request = metadataRequestOf(call);
  const [id, secret, accessToken, key] = [newId(), generateKey(), generateKey(), generateKey()];
  const uri = (admin && request.possessor_uri) || services.urlOf(`/clients/${id}`);
  if (new URL(settings.issuer).href === (URL.canParse(uri) ? new URL(uri).href : uri)) {
    throw invalidMetadata("possessor_uri is the issuer's");
  }
  const privileges = privilegesOf(request, admin ? undefined : {});
  const row: Row = {
    id,
    uri,
    secret_hash: hashOf(secret),
    registration_hash: hashOf(accessToken),
    metadata: JSON.stringify(metadataOf(request, privileges)),
    ceiling: JSON.stringify(privileges),
    created_at: settings.clock(),
  };
  await directory.fresh(0);
  await store.transaction(async (db) => {
    const insert = db
      .insertInto("parties")
      .values(row)
      .onConflict((conflict) => conflict.doNothing());
    if (!(await insert.returning("id").executeTakeFirst())) throw invalidMetadata("possessor_uri is taken");
    await db
      .insertInto("keys")
      .values(directory.masterKeys.wrap(id, uri, key))
      .execute();
  });
  log("info", "registered", { client_id: id, possessor_uri: uri, by: admin ? "admin" : "open registration" });
  const secrets = { client_secret: secret, possessor_key: key, registration_access_token: accessToken };
  return json(201, { ...describeParty(row, services), ...secrets });
};

/** The party that the call may manage. An unknown one is 401 like a wrong token (RFC 7592, section 2.1). */
async function managed(call: Call, services: Services): Promise<{ row: Row; admin: boolean }> {
  const token = bearerIn(call);
  // Through the directory first, which paces the lookups of ids that do not exist.
  const exists = token !== undefined && isId(call.id) && (await services.directory.byId(call.id));
  const row =
    exists && (await services.store.db.selectFrom("parties").selectAll().where("id", "=", call.id).execute())[0];
  const admin = isAdmin(call, services);
  if (row && (admin || row.registration_hash === hashOf(token))) return { row, admin };
  throw invalidToken(call, services, admin ? "there is no such client" : "the client or its access token is not known");
}

/** Commits a change, and applies it here before anyone hears of it. */
export async function change<Result>(
  { store, directory, settings }: Services,
  holder: string,
  work: (db: Database, now: number) => Promise<Result>,
): Promise<Result> {
  await directory.fresh(0);
  const result = await store.transaction(async (db) => {
    await recordChange(db, holder, settings.clock());
    return work(db, settings.clock());
  });
  // The change stands, and its answer may hold the only copy of a key. A node that cannot sync answers nothing else.
  await directory.fresh(0).catch(() => {});
  return result;
}

const informationOf = (call: Call, services: Services, row: Row, admin: boolean): object => ({
  ...describeParty(row, services),
  registration_access_token: admin ? undefined : bearerIn(call),
});

export const readRegistration: Endpoint = async (call, services) => {
  const { row, admin } = await managed(call, services);
  return json(200, informationOf(call, services, row, admin));
};

export const replaceRegistration: Endpoint = async (call, services) => {
  const { row, admin } = await managed(call, services);
  const request = metadataRequestOf(call);
  if (request.client_id !== row.id) throw invalidMetadata("client_id must be this client's");
  if ((request.possessor_uri ?? row.uri) !== row.uri) throw invalidMetadata("possessor_uri cannot change");
  if (request.client_secret !== undefined && hashOf(request.client_secret) !== row.secret_hash) {
    throw invalidMetadata("client_secret cannot change");
  }
  const replaced = await change(services, row.id, async (db) => {
    // Read again under the lock: the admin may just have lowered the ceiling.
    const { ceiling } = await stillThere(db, call, services);
    const privileges = privilegesOf(request, admin ? undefined : JSON.parse(ceiling));
    const metadata = JSON.stringify(metadataOf(request, privileges));
    const update = db.updateTable("parties").set({ metadata, ceiling: admin ? JSON.stringify(privileges) : ceiling });
    return update.where("id", "=", row.id).returningAll().executeTakeFirstOrThrow();
  });
  services.log("info", "registration_replaced", { client_id: row.id, by: admin ? "admin" : "client" });
  return json(200, informationOf(call, services, replaced, admin));
};

async function stillThere(db: Database, call: Call, services: Services): Promise<Row> {
  const row = await db.selectFrom("parties").selectAll().where("id", "=", call.id).executeTakeFirst();
  if (!row) throw invalidToken(call, services, "there is no such client");
  return row;
}

export const deleteRegistration: Endpoint = async (call, services) => {
  const { row, admin } = await managed(call, services);
  await change(services, row.id, async (db) => {
    await db.deleteFrom("keys").where("holder", "=", row.id).execute();
    await db.deleteFrom("parties").where("id", "=", row.id).execute();
  });
  services.log("info", "registration_deleted", { client_id: row.id, by: admin ? "admin" : "client" });
  return empty(204);
};

export const ROTATION = v.pipe(notArray, v.strictObject({ grace }));

export const tooManyKeys = (): Refusal =>
  new Refusal(409, "invalid_request", `${MOST_LIVE_KEYS} keys are live already; wait, or rotate with a grace of 0`);

export const rotatePartyKey: Endpoint = async (call, services) => {
  const { row } = await managed(call, services);
  const { grace: seconds } = jsonOf(call, ROTATION);
  const key = await change(services, row.id, async (db, now) => {
    const { id: holder, uri } = await stillThere(db, call, services);
    return replaceKey(db, services.directory.masterKeys, { holder, uri }, now, now + 1000 * seconds);
  });
  if (!key) throw tooManyKeys();
  services.log("info", "key_rotated", { client_id: row.id, grace: seconds });
  return json(200, { client_id: row.id, possessor_uri: row.uri, possessor_key: key });
};
