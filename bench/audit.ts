// How long a search of the audit record takes as the record grows. It is filled and searched by the server's own code.
import { randomBytes } from "node:crypto";
import { query, startPostgres } from "../scripts/databases.ts";
import { Scratch } from "../scripts/scratch.ts";
import { databaseIn } from "../ts/cli/data-folder.ts";
import type { AuditEntry } from "../ts/protocol/audit.ts";
import { type AuditRecord, createAuditRecord } from "../ts/server/operations/audit/audit-record.ts";
import type { Subject } from "../ts/server/operations/audit/subject-index.ts";
import { openPostgres } from "../ts/server/store/drivers/postgres.ts";
import { openSqlite } from "../ts/server/store/drivers/sqlite.ts";
import type { Store } from "../ts/server/store/store.ts";
import { median } from "./measure.ts";
import { figure, platform, show, table, wantedRows } from "./report.ts";

const SIZES = [1_000_000, 10_000_000];
const BATCH = 32;
const BATCHES_A_COMMIT = 625;
const APPS = 100_000;
const PAGE = 100;
const SEARCHES = 11;
const DAY_SECONDS = 86_400;
const [ISSUER, SERVICE] = ["https://as.example", "https://rs1.example"];

const appOf = (number: number): string => `https://p${(number * 7919) % APPS}.example`;

/** Every entry has a grant of its own, which makes the index as large as it can be. */
function batchFrom(first: number, time: number): AuditEntry[] {
  const random = randomBytes(48 * BATCH);
  return Array.from({ length: BATCH }, (_, index) => {
    const app = appOf(first + index);
    const chain = [ISSUER, app, SERVICE].map((uri, place, uris) => {
      const at = 48 * index + 16 * place;
      return { uri, nonce: random.toString("base64url", at, at + 16), issuedAt: time, to: uris[place + 1] };
    });
    return { time, caller: SERVICE, outcome: "active", grant: chain[0].nonce, client_id: app, sub: app, chain };
  });
}

/** The record, with one batch for each millisecond. */
function recordIn(store: Store) {
  let [time, size] = [Date.now(), 0];
  const record = createAuditRecord(store, DAY_SECONDS, () => time);
  const oldest: AuditEntry[] = [];
  async function growTo(entries: number): Promise<void> {
    while (size < entries) {
      await store.transaction(async (db) => {
        for (let count = 0; count < BATCHES_A_COMMIT; count++, size += BATCH) {
          const batch = batchFrom(size, ++time);
          if (size === 0) oldest.push(...batch);
          await record.append(db, batch);
        }
      });
      while (await record.index());
    }
  }
  return { record, oldest, growTo };
}

/** In milliseconds. Each search is for another subject where there is a choice, and its result is counted. */
async function timeOf(record: AuditRecord, subject: (search: number) => Subject, expected: number): Promise<number> {
  const times: number[] = [];
  for (let search = 0; search < SEARCHES; search++) {
    const began = performance.now();
    const { items } = await record.about(subject(search), { limit: PAGE, cursor: "" });
    times.push(performance.now() - began);
    if (items.length !== expected) throw new Error(`a search found ${items.length} entries, and not ${expected}`);
  }
  return median(times);
}

const scratch = new Scratch();
try {
  const rows: string[][] = [];
  for (const name of ["SQLite", "PostgreSQL"].filter((it) => wantedRows().test(it))) {
    const url = name === "PostgreSQL" ? (await startPostgres(scratch)).url : undefined;
    const store = await (url ? openPostgres(url, { timeout: 600 }) : openSqlite(databaseIn(scratch.folder())));
    const { record, oldest, growTo } = recordIn(store);
    for (const size of SIZES) {
      await growTo(size);
      if (url) await query(url, "vacuum analyze");
      const times = [
        await timeOf(record, () => `possessor ${SERVICE}`, PAGE),
        await timeOf(record, (search) => `possessor ${appOf(search)}`, Math.min(size / APPS, PAGE)),
        await timeOf(record, (search) => `grant ${oldest[search].grant}`, 1),
        await timeOf(record, (search) => `grant unknown-${search}`, 0),
      ];
      rows.push([name, ...[size, ...times].map(figure)]);
    }
    await store.close();
  }
  const head = ["Store", "Entries", "A busy service, ms", "A rare app, ms", "An old grant, ms", "An unknown grant, ms"];
  show(`${table(head, rows)}\n\nMedians of ${SEARCHES} searches, on ${platform()}.`);
} finally {
  await scratch.run();
}
