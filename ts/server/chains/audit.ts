// Where each chain has been. A row holds a whole batch, and an index row leads to it from each grant, possessor and
// owner in it: a few writes a batch, where rows for each chain would cost several each.
import { sql } from "kysely";
import type { AuditEntry, Page } from "../../web/audit.ts";
import { Refusal } from "../http/call.ts";
import type { PageRequest } from "../http/paging.ts";
import { newId } from "../secrets.ts";
import type { Settings } from "../settings.ts";
import type { Database } from "../store/store.ts";
import type { Entry } from "./ledger.ts";

export type AuditSubject = `${"grant" | "possessor" | "owner"} ${string}`;

const BATCHES_AT_ONCE = 20;
const timePrefix = (time: number): string => Math.max(time, 0).toString(16).padStart(12, "0");

function auditEntryOf({ time, caller, refusal, kind, grant, hops }: Entry): AuditEntry {
  return {
    time,
    caller,
    outcome: refusal?.code ?? "active",
    purpose: kind === "request" ? "claims_request" : undefined,
    grant: grant && hops[0].nonce,
    client_id: grant?.client_id,
    sub: grant?.sub,
    sub_iss: grant?.sub_iss,
    resources: grant?.permissions?.map(({ resource_id }) => resource_id),
    owners: grant?.owners,
    chain: hops,
  };
}

function subjectsOf(entries: AuditEntry[]): AuditSubject[] {
  const names = { grant: new Set<string>(), possessor: new Set<string>(), owner: new Set<string>() };
  for (const { grant, caller, chain, owners = [] } of entries) {
    if (grant) names.grant.add(grant);
    names.possessor.add(caller);
    for (const { uri } of chain) names.possessor.add(uri);
    for (const owner of owners) names.owner.add(owner);
  }
  return Object.entries(names).flatMap(([kind, all]) => [...all].map((name) => `${kind} ${name}` as AuditSubject));
}

export class AuditRecord {
  readonly #settings: Settings;
  #sequence = 0;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  async append(db: Database, settled: Entry[]): Promise<void> {
    const { store, clock, auditRetention } = this.#settings;
    if (auditRetention === 0 || settled.length === 0) return;
    const entries = settled.map(auditEntryOf);
    this.#sequence = (this.#sequence + 1) % 2 ** 24;
    const id = timePrefix(clock()) + this.#sequence.toString(16).padStart(6, "0") + newId().slice(0, 14);
    const subjects = store.rowsOf(Object.fromEntries(subjectsOf(entries).map((subject) => [subject, 0])));
    await sql`insert into audit (id, entries) values (${id}, ${JSON.stringify(entries)})`.execute(db);
    await sql`insert into audit_subjects (subject, batch) select key, ${id} from ${subjects}`.execute(db);
  }

  /** Newest first. */
  async about(subject: AuditSubject, { limit, cursor }: PageRequest): Promise<Page<AuditEntry>> {
    const { store, clock, auditRetention } = this.#settings;
    if (auditRetention === 0) throw new Refusal(404, "not_found", "the audit record is turned off");
    const [cursorBatch, cursorIndex = "0"] = cursor.split(".");
    const items: AuditEntry[] = [];
    for (let latest = cursorBatch || "g", comparison: "<=" | "<" = "<="; ; comparison = "<") {
      const rows = await store.db
        .selectFrom("audit_subjects")
        .innerJoin("audit", "audit.id", "batch")
        .select(["id", "entries"])
        .where("subject", "=", subject)
        .where("batch", comparison, latest)
        .where("batch", ">=", timePrefix(clock() - 1000 * auditRetention))
        .orderBy("batch", "desc")
        .limit(BATCHES_AT_ONCE)
        .execute();
      for (const { id, entries } of rows) {
        const batch: AuditEntry[] = JSON.parse(entries);
        const last = Math.min(batch.length - 1, id === cursorBatch ? Number(cursorIndex) : batch.length);
        for (let index = last; index >= 0; index--) {
          if (!subjectsOf([batch[index]]).includes(subject)) continue;
          if (items.length === limit) return { items, next: `${id}.${index}` };
          items.push(batch[index]);
        }
        latest = id;
      }
      if (rows.length < BATCHES_AT_ONCE) return { items };
      // SQLite never waits, so without this a long page would hold up every other request.
      await new Promise((resolve) => setTimeout(resolve));
    }
  }

  /** Deletes some of the batches that are past their time, and says how many. With the record off, it keeps all. */
  async purge(most: number): Promise<number> {
    const { store, clock, auditRetention } = this.#settings;
    if (auditRetention === 0) return 0;
    const expired = store.db.selectFrom("audit").where("id", "<", timePrefix(clock() - 1000 * auditRetention));
    const ids = (await expired.select("id").orderBy("id").limit(most).execute()).map(({ id }) => id);
    if (ids.length === 0) return 0;
    await store.transaction(async (db) => {
      await db
        .deleteFrom("audit")
        .where("id", "<=", ids[ids.length - 1])
        .execute();
      await db
        .deleteFrom("audit_subjects")
        .where("batch", "<=", ids[ids.length - 1])
        .execute();
    });
    return ids.length;
  }
}
