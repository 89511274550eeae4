// Fills a store directly: registering 100,000 possessors over HTTP would take minutes.
import { randomBytes } from "node:crypto";
import { generateKey, Possessor } from "uma-macaroons";
import { timeOrderedKey } from "../../ts/server/operations/chains/replay.ts";
import { ISSUER } from "../../ts/server/operations/clients/client.ts";
import { newSecrets } from "../../ts/server/operations/clients/client-secrets.ts";
import { unlockStore } from "../../ts/server/operations/clients/keys.ts";
import type { Store } from "../../ts/server/store/store.ts";
import { spendInSql, type Use } from "../../ts/server/store/tables/spent.ts";
import { hashOf, newId } from "../../ts/server/support/secrets.ts";

export const ISSUER_URI = "https://as.example";
const PAGE = 1000;

export interface Member {
  id: string;
  possessor: Possessor;
  key: string;
  secret: string;
}

export async function seedPossessors(
  store: Store,
  masterKey: string,
  count: number,
): Promise<{ issuer: Possessor; members: Member[] }> {
  const masterKeys = await unlockStore(store, [masterKey], Date.now);
  const row = await store.db.selectFrom("keys").selectAll().where("holder", "=", ISSUER).executeTakeFirstOrThrow();
  const members: Member[] = [];
  while (members.length < count) {
    const page = Array.from({ length: Math.min(PAGE, count - members.length) }, (_, index) => ({
      id: newId(),
      uri: `https://p${members.length + index}.example`,
      key: generateKey(),
      secret: generateKey(),
    }));
    const common = { ...newSecrets().columns, metadata: '{"grant_types":[]}', ceiling: "{}", created_at: Date.now() };
    await store.db
      .insertInto("parties")
      .values(page.map(({ id, uri, secret }) => ({ ...common, id, uri, secret_hash: hashOf(secret) })))
      .execute();
    await store.db
      .insertInto("keys")
      .values(page.map(({ id, uri, key }) => masterKeys.wrap(id, uri, key)))
      .execute();
    for (const { id, uri, key, secret } of page)
      members.push({ id, possessor: new Possessor({ uri, key }), key, secret });
  }
  return { issuer: new Possessor({ uri: ISSUER_URI, key: masterKeys.unwrap(row, "") }), members };
}

/** They are dated over the last five minutes, and outlast the benchmark. */
export async function seedHandOvers(store: Store, count: number): Promise<void> {
  const now = Date.now();
  for (let done = 0; done < count; done += 50 * PAGE) {
    const ids =
      randomBytes(16 * 50 * PAGE)
        .toString("hex")
        .match(/.{32}/g) ?? [];
    const rows = ids.map((id, index): Use => {
      const date = now - Math.floor(300_000 * (1 - (done + index) / count));
      return [timeOrderedKey(id, date), date + 3_600_000, ""];
    });
    await spendInSql(store.db, rows);
  }
}
