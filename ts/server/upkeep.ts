// Work in the background. Every node does it, and none minds another doing the same.
import { sql } from "kysely";
import { dropRetiredMasterKeys } from "./parties/master-keys.ts";
import type { Services } from "./services.ts";

const EXPIRING = {
  spent: "id",
  revocations: "id",
  vault: "id",
  access_requests: "id",
  keys: "id",
  changes: "version",
} as const;
const PAGE = 1000;
const AUDIT_PAGE = 20;
const KEY_PAGE = 200;

async function purgePage({ store, settings }: Services, table: string, key: string): Promise<number> {
  const [from, id] = [sql.table(table), sql.ref(key)];
  const locking = store.dialect === "postgres" ? sql`for update skip locked` : sql``;
  const expired = sql`select ${id} from ${from} where until < ${settings.clock()} limit ${PAGE} ${locking}`;
  return (await sql`delete from ${from} where ${id} in (${expired}) returning 1`.execute(store.db)).rows.length;
}

export class Upkeep {
  readonly #services: Services;
  readonly #timers: ReturnType<typeof setInterval>[] = [];
  readonly #running = new Map<string, Promise<void>>();
  #stopped = false;

  constructor(services: Services) {
    this.#services = services;
    const { purgeInterval, spent } = services.settings;
    this.#every(1000 * purgeInterval, "purge", () => this.#purge());
    // An idle node must hear of a new master key while the old one still leads to it.
    this.#every(1000, "sync", () => services.directory.fresh());
    // The pause after a loss begins when the loss is noticed.
    if (spent) this.#every(1000, "redis", () => spent.check());
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    for (const timer of this.#timers) clearInterval(timer);
    await Promise.all(this.#running.values());
  }

  #every(milliseconds: number, task: string, work: () => Promise<unknown>): void {
    const run = async (): Promise<void> => {
      try {
        await work();
      } catch (error) {
        this.#services.log("error", "upkeep_failed", { task, cause: (error as Error).message });
      }
      this.#running.delete(task);
    };
    const timer = setInterval(() => this.#running.has(task) || this.#running.set(task, run()), milliseconds);
    timer.unref?.();
    this.#timers.push(timer);
  }

  async #purge(): Promise<void> {
    const { store, metrics, audit, directory, settings } = this.#services;
    // A node that has been told to stop answering must not write either.
    await directory.fresh();
    for (const [table, key] of Object.entries(EXPIRING)) {
      const purged = await this.#inPages(PAGE, () => purgePage(this.#services, table, key));
      metrics.count("purged_rows_total", `table="${table}"`, purged);
    }
    metrics.count("purged_rows_total", 'table="audit"', await this.#inPages(AUDIT_PAGE, () => audit.purge(AUDIT_PAGE)));
    await this.#inPages(KEY_PAGE, () => directory.masterKeys.reencrypt(store, KEY_PAGE));
    await dropRetiredMasterKeys(store.db, settings.clock());
  }

  /** Requests get their turn between pages. */
  async #inPages(size: number, page: () => Promise<number>): Promise<number> {
    let total = 0;
    for (let count = size; count === size && !this.#stopped; total += count) {
      count = await page();
      if (count === size) await new Promise((resolve) => setTimeout(resolve));
    }
    return total;
  }
}
