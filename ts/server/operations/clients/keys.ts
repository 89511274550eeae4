// Making and replacing the stored keys of the issuer and the clients.
import { generateKey } from "../../../token/random.ts";
import type { Database } from "../../store/schema.ts";
import type { Store } from "../../store/store.ts";
import * as keyTable from "../../store/tables/keys.ts";
import * as masterKeyTable from "../../store/tables/master-keys.ts";
import { lockState } from "../../store/tables/state.ts";
import { SettingError } from "../../support/errors.ts";
import { ISSUER, RECORDS, tooManyLive } from "./client.ts";
import { MasterKeys, masterIdOf, WRONG_MASTER_KEY } from "./master-keys.ts";
import { MOVED } from "./registry.ts";

const MAX_LIVE_KEYS = 8;

/** Whether no server has started on this database yet. */
export const isUnused = async (db: Database): Promise<boolean> => (await masterKeyTable.all(db)).length === 0;

/** Checks the master keys against the store and, at the first start, makes the server's own keys. */
export function unlockStore(store: Store, given: string[], clock: () => number): Promise<MasterKeys> {
  const masterKeys = new MasterKeys(given);
  return store.transaction(async (db) => {
    if ((await lockState(db)).moved) throw new SettingError(MOVED);
    const isNew = await isUnused(db);
    if (isNew) await masterKeyTable.insert(db, masterIdOf(given[0]), 1);
    if (!(await masterKeys.load(db, clock()))) throw new SettingError(WRONG_MASTER_KEY);
    if (isNew) await keyTable.insert(db, ...[ISSUER, RECORDS].map((it) => masterKeys.wrap(it, "", generateKey())));
    return masterKeys;
  });
}

/** Gives a client or the issuer a new key, and ends its other keys after `graceMs`. */
export async function replaceKey(
  db: Database,
  masterKeys: MasterKeys,
  { id, uri }: { id: string; uri: string },
  now: number,
  graceMs: number,
): Promise<string> {
  const live = (await keyTable.heldBy(db, id)).filter(({ until }) => until === null || until > now);
  if (graceMs > 0 && live.length >= MAX_LIVE_KEYS) throw tooManyLive(`${MAX_LIVE_KEYS} keys`);
  const line = graceMs > 0 ? (await keyTable.linesOf(db, [id]))[id] : null;
  // Without a grace the old keys are deleted, because a node whose clock is behind would go on taking dated ones.
  await (graceMs > 0 ? keyTable.endBy(db, id, now + graceMs) : keyTable.removeAll(db, id));
  const key = generateKey();
  await keyTable.insert(db, { ...masterKeys.wrap(id, uri, key), line });
  return key;
}
