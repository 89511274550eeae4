import type { Directory } from "../parties/directory.ts";
import { decrypt, deriveId, deriveKey, encrypt } from "../secrets.ts";
import type { Settings } from "../settings.ts";

type Kind = "ticket" | "rpt" | "refresh";

/**
 * Keeps what a secret stands for, claims about people included. The key comes from the secret itself, so not even the
 * master key opens a record without it.
 */
export class Vault {
  readonly #settings: Settings;
  readonly #directory: Directory;

  constructor(settings: Settings, directory: Directory) {
    this.#settings = settings;
    this.#directory = directory;
  }

  idOf(kind: Kind, secret: string): string {
    return deriveId(this.#directory.recordsKey, `${kind} id ${secret}`);
  }

  async put(kind: Kind, secret: string, value: unknown, until: number): Promise<void> {
    const box = encrypt(this.#keyOf(kind, secret), kind, JSON.stringify(value));
    await this.#settings.store.db
      .insertInto("vault")
      .values({ id: this.idOf(kind, secret), box, until })
      .execute();
  }

  async get<Value>(kind: Kind, secret: string): Promise<Value | undefined> {
    const select = this.#settings.store.db.selectFrom("vault").where("id", "=", this.idOf(kind, secret));
    return this.#open(kind, secret, await select.selectAll().executeTakeFirst());
  }

  /** Of any number of takers, on any nodes, one gets it. */
  async take<Value>(kind: Kind, secret: string): Promise<Value | undefined> {
    const remove = this.#settings.store.db.deleteFrom("vault").where("id", "=", this.idOf(kind, secret));
    return this.#open(kind, secret, await remove.returningAll().executeTakeFirst());
  }

  async prolong(kind: Kind, secret: string, until: number): Promise<void> {
    await this.#settings.store.db
      .updateTable("vault")
      .set({ until })
      .where("id", "=", this.idOf(kind, secret))
      .execute();
  }

  #keyOf(kind: Kind, secret: string): Uint8Array {
    return deriveKey(this.#directory.recordsKey, `${kind} key ${secret}`);
  }

  #open<Value>(kind: Kind, secret: string, row: { box: string; until: number } | undefined): Value | undefined {
    if (!row || row.until <= this.#settings.clock()) return undefined;
    return JSON.parse(decrypt(this.#keyOf(kind, secret), kind, row.box));
  }
}
