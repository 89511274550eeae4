// The contract suite's deployments: on SQLite, or on whichever stores the Vitest project names.
import { join } from "node:path";
import { openPostgres } from "uma-macaroons/server/postgres";
import { openRedis } from "uma-macaroons/server/redis";
import { openSqlite } from "uma-macaroons/server/sqlite";
import { afterAll, afterEach, inject } from "vitest";
import { newDatabase } from "../../scripts/databases.ts";
import { Cleanup, startServer } from "./deployment.js";

export const ISSUER = "https://as.example";

function cleanupIn(hook) {
  const cleanup = new Cleanup();
  hook(cleanup.run);
  return cleanup;
}

export const cleanupAfterEach = () => cleanupIn(afterEach);
export const cleanupAfterAll = () => cleanupIn(afterAll);

/** A node on a new database. `another` starts a further node on the same one, with the same clock. */
export async function deploy(cleanup, options = {}) {
  const { database, spent } = inject("stores") ?? {};
  const place = database ? await newDatabase(inject("urls")[database]) : join(cleanup.folder(), "test.db");
  const time = { ahead: 0 };
  async function another(more = {}) {
    const stores = {
      store: await (database ? openPostgres(place, { connections: 5, timeout: 10 }) : openSqlite(place)),
      spent: spent && (await openRedis(inject("urls")[spent])),
    };
    return Object.assign(await startServer(cleanup, { issuer: ISSUER, time, ...stores, ...options, ...more }), {
      another,
    });
  }
  return another();
}

/** A client with a scope, two resource servers and a third party. */
export async function enrol(server) {
  const named = (name, more) => server.register({ possessor_uri: `https://${name}.example`, ...more });
  const [client, rs1, rs2, third] = await Promise.all([
    named("client", { scope: "read print" }),
    named("rs1", { scope: "uma_protection" }),
    named("rs2", { scope: "uma_protection" }),
    named("third"),
  ]);
  const grant = await server.grant(client);
  return { client, rs1, rs2, third, grant, send: (claims = {}) => client.extend(grant).claims(claims).to(rs1.uri) };
}

export const rowsOf = (server, table) => server.store.db.selectFrom(table).selectAll().execute();

const TABLES =
  "state changes master_keys parties keys spent revocations audit audit_subjects audit_pending audit_segments audit_postings resources policies access_requests vault uma_jobs";

/** The two drivers give bytes in different classes. */
function withBytesAsText(name, value) {
  const isBytes = this[name] instanceof ArrayBuffer || ArrayBuffer.isView(this[name]);
  return isBytes ? Buffer.from(this[name]).toString("latin1") : value;
}

/** Every row of every table. */
export async function contentsOf({ store }) {
  const entries = [];
  for (const table of TABLES.split(" ")) {
    const rows = await rowsOf({ store }, table);
    entries.push([table, rows.map((row) => JSON.stringify(row, withBytesAsText)).sort()]);
  }
  return Object.fromEntries(entries);
}

/** Leaves the rows that a thousand recent hand-overs at newer nodes would. */
export function lookBusy({ store, clock }) {
  const rowOf = (_, index) => ({ id: `busy ${index}`, until: Math.ceil(clock()) + 60_000, by_older_node: 0 });
  return store.db
    .insertInto("spent")
    .values(Array.from({ length: 1000 }, rowOf))
    .execute();
}
