// Replacing a possessor's key, or its secrets.
import * as v from "valibot";
import { type Endpoint, json, Refusal } from "../http/call.ts";
import { jsonOf } from "../http/parameters.ts";
import { MAX_LIVE_SECRETS, replaceSecrets } from "../parties/client-secrets.ts";
import { MOST_LIVE_KEYS, replaceKey } from "../parties/keys.ts";
import { grace, sentObject } from "../schemas.ts";
import { authorize, changeParty } from "./management.ts";

export const ROTATION = v.pipe(sentObject, v.strictObject({ grace }));

const tooManyLive = (what: string): Refusal =>
  new Refusal(409, "invalid_request", `${what} are live already; wait, or rotate with a grace of 0`);

export const tooManyKeys = (): Refusal => tooManyLive(`${MOST_LIVE_KEYS} keys`);

export const rotatePartyKey: Endpoint = async (call, services) => {
  const { row } = await authorize(call, services, "change");
  const { grace: seconds } = jsonOf(call, ROTATION);
  const key = await changeParty(call, services, (db, { id: holder, uri }, now) =>
    replaceKey(db, services.directory.masterKeys, { holder, uri }, now, now + 1000 * seconds),
  );
  if (!key) throw tooManyKeys();
  services.log("info", "key_rotated", { client_id: row.id, grace: seconds });
  return json(200, { client_id: row.id, possessor_uri: row.uri, possessor_key: key });
};

export const rotatePartySecrets: Endpoint = async (call, services) => {
  const { row, admin } = await authorize(call, services, "change");
  const { grace: seconds } = jsonOf(call, ROTATION);
  const secrets = await changeParty(call, services, async (db, current, now) => {
    const replaced = replaceSecrets(current, now, now + 1000 * seconds);
    if (!replaced) throw tooManyLive(`${MAX_LIVE_SECRETS} secrets`);
    await db.updateTable("parties").set(replaced.columns).where("id", "=", row.id).execute();
    return replaced.secrets;
  });
  services.log("info", "secret_rotated", { client_id: row.id, grace: seconds, by: admin ? "admin" : "client" });
  return json(200, { client_id: row.id, ...secrets, client_secret_expires_at: 0 });
};
