// Making and replacing the stored keys of the issuer and the parties.
import { generateKey } from "../../token/random.ts";
import { SettingError } from "../errors.ts";
import type { Settings } from "../settings.ts";
import { type Database, lockState } from "../store/store.ts";
import { MOVED } from "./directory.ts";
import { MasterKeys, masterIdOf, WRONG_MASTER_KEY } from "./master-keys.ts";
import { ISSUER, RECORDS } from "./party.ts";

export const MOST_LIVE_KEYS = 8;

/** Whether no server has started on this database yet. */
export const isUnused = async (db: Database): Promise<boolean> =>
  !(await db.selectFrom("master_keys").select("id").executeTakeFirst());

/** Checks the master key against the store and, at the first start, makes the server's own keys. */
export function unlockStore({
  store,
  masterKey,
  clock,
}: Pick<Settings, "store" | "masterKey" | "clock">): Promise<MasterKeys> {
  const masterKeys = new MasterKeys(masterKey);
  return store.transaction(async (db) => {
    const state = await lockState(db);
    if (state.moved) throw new SettingError(MOVED);
    const isNew = await isUnused(db);
    if (isNew)
      await db
        .insertInto("master_keys")
        .values({ id: masterIdOf(masterKey[0]), generation: 1 })
        .execute();
    if (!(await masterKeys.load(db, clock()))) throw new SettingError(WRONG_MASTER_KEY);
    const own = [ISSUER, RECORDS].map((holder) => masterKeys.wrap(holder, "", generateKey()));
    if (isNew) await db.insertInto("keys").values(own).execute();
    return masterKeys;
  });
}

/** Gives a holder a new key, and ends the others by `until`. `undefined` if too many would be live. */
export async function replaceKey(
  db: Database,
  masterKeys: MasterKeys,
  { holder, uri }: { holder: string; uri: string },
  now: number,
  until: number,
): Promise<string | undefined> {
  const held = db.selectFrom("keys").select("until").where("holder", "=", holder);
  const live = (await held.execute()).filter((row) => row.until === null || row.until > now);
  if (until > now && live.length >= MOST_LIVE_KEYS) return undefined;
  await db
    .updateTable("keys")
    .set({ until })
    .where("holder", "=", holder)
    .where((where) => where.or([where("until", "is", null), where("until", ">", until)]))
    .execute();
  // Deleted, not dated: a node whose clock is behind would go on taking them.
  if (until <= now) await db.deleteFrom("keys").where("holder", "=", holder).execute();
  const key = generateKey();
  await db
    .insertInto("keys")
    .values(masterKeys.wrap(holder, uri, key))
    .execute();
  return key;
}
