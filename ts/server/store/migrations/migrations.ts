// A released migration never changes: add another.
import { type Kysely, sql } from "kysely";
import { newId } from "../../support/secrets.ts";
import type { Tables } from "../schema.ts";

export type Dialect = "sqlite" | "postgres";
type Migration = (db: Kysely<Tables>, dialect: Dialect) => Promise<void>;

async function first(db: Kysely<Tables>, dialect: Dialect): Promise<void> {
  // Names compare as bytes: quicker than a locale, and the same order in both dialects.
  const name = dialect === "postgres" ? 'text collate "C"' : "text";
  const narrow = dialect === "sqlite" ? "without rowid" : "";
  const statements = [
    `create table state (deployment ${name} primary key, version bigint not null, spent_store text,
       spent_since bigint not null, moved integer not null)`,
    `create table changes (version bigint primary key, holder text not null, until bigint not null)`,
    `create table master_keys (id ${name} primary key, generation bigint not null unique, retires_at bigint,
       successor text, under_successor text)`,
    `create table parties (id ${name} primary key, uri ${name} not null unique, secret_hash text not null,
       registration_hash text not null, metadata text not null, ceiling text not null, created_at bigint not null)`,
    `create table keys (id ${name} primary key, holder ${name} not null,
       master_id ${name} not null references master_keys, box text not null, until bigint)`,
    `create table spent (id ${name} primary key, until bigint not null) ${narrow}`,
    `create table revocations (id ${name} primary key, until bigint not null) ${narrow}`,
    `create table audit (id ${name} primary key, entries text not null)`,
    `create table audit_subjects (subject ${name} not null, batch ${name} not null,
       primary key (subject, batch)) ${narrow}`,
    `create table resources (id ${name} primary key, party ${name} not null references parties on delete cascade,
       owner ${name} not null, description text not null)`,
    `create table policies (id ${name} primary key, resource ${name} not null references resources on delete cascade,
       owner ${name} not null, terms text not null)`,
    `create table access_requests (id ${name} primary key,
       resource ${name} not null references resources on delete cascade, owner ${name} not null,
       party ${name} not null references parties on delete cascade, request text not null, denied integer not null,
       until bigint not null)`,
    `create table vault (id ${name} primary key, box text not null, until bigint not null)`,
  ];
  const indexes = {
    keys: ["holder", "master_id", "until"],
    spent: ["until"],
    revocations: ["until"],
    audit_subjects: ["batch"],
    resources: ["party", "owner"],
    policies: ["resource", "owner"],
    access_requests: ["resource", "owner", "party", "until"],
    vault: ["until"],
  };
  for (const [table, columns] of Object.entries(indexes)) {
    for (const column of columns) statements.push(`create index ${table}_${column} on ${table} (${column})`);
  }
  for (const statement of statements) await sql.raw(statement).execute(db);
  await sql`insert into state values (${newId()}, 0, null, 0, 0)`.execute(db);
}

/** Every column has a default, so that a node of the release before goes on working beside this one. */
async function addSecretRotation(db: Kysely<Tables>): Promise<void> {
  await sql`alter table parties add column secret_version integer not null default 0`.execute(db);
  await sql`alter table parties add column old_secrets text not null default '[]'`.execute(db);
}

/**
 * Nodes of the release before go on working beside this too. Their rows in `spent` are known by the default, and they
 * reach `audit` only through `audit_subjects`, which leads to no packed row.
 */
async function addWritesInTimeOrder(db: Kysely<Tables>, dialect: Dialect): Promise<void> {
  const [name, bytes, narrow] =
    dialect === "postgres" ? ['text collate "C"', "bytea", ""] : ["text", "blob", "without rowid"];
  const statements = [
    // The tables are locked in the order in which an introspection locks them.
    "alter table state add column spent_ordered_from bigint not null default 0",
    "alter table spent add column by_older_node integer not null default 1",
    `alter table audit add column packed ${bytes}`,
    `create table audit_pending (batch ${name} primary key, fingerprints ${bytes} not null) ${narrow}`,
    `create table audit_segments (id ${name} primary key, first ${name} not null, batches text not null)`,
    `create table audit_postings (segment ${name} not null, bucket integer not null, postings ${bytes} not null,
       primary key (segment, bucket))`,
  ];
  for (const statement of statements) await sql.raw(statement).execute(db);
}

/** Nodes of release 0.2 leave this empty, so their hand-overs have no attempt. */
async function addAttempts(db: Kysely<Tables>): Promise<void> {
  await sql`alter table spent add column attempt text`.execute(db);
}

/** They leave these empty too, so their rows count against no client. */
const addSizesTo =
  (table: string): Migration =>
  async (db) => {
    const statements = [
      `alter table ${table} add column stored_by text`,
      `alter table ${table} add column size integer`,
      `create index ${table}_stored_by on ${table} (stored_by, size) where stored_by is not null`,
    ];
    for (const statement of statements) await sql.raw(statement).execute(db);
  };

async function addLosses(db: Kysely<Tables>): Promise<void> {
  await sql`alter table state add column lost_at bigint not null default 0`.execute(db);
  await sql`alter table state add column redis_losses text not null default '{}'`.execute(db);
}

/** Every role that could spend hand-overs must go on working without a new grant. */
async function grantsOn(db: Kysely<Tables>, tables: string): Promise<string[]> {
  const grants = sql<{ text: string }>`
    select format('grant select, insert, update, delete on ${sql.raw(tables)} to %s',
      case grantee when 0 then 'public' else grantee::regrole::text end) as text
    from pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
    where oid = 'spent'::regclass and privilege_type = 'INSERT'`;
  return (await grants.execute(db)).rows.map(({ text }) => text);
}

/** The prefix keeps the names apart from those of an application that already shares the schema. */
async function addNodes(db: Kysely<Tables>, dialect: Dialect): Promise<void> {
  const [name, narrow] = dialect === "postgres" ? ['text collate "C"', ""] : ["text", "without rowid"];
  const statements = [
    `create table if not exists uma_nodes (id ${name} primary key, copy text, beat bigint not null, steady bigint not null,
       latest bigint not null, step_from bigint not null, step_to bigint not null) ${narrow}`,
    `create table if not exists uma_commits (node ${name} not null, number bigint not null, primary key (node, number)) ${narrow}`,
    // Rows are there only if an older release's dump was restored beside them, and then the nodes must find a loss.
    "delete from uma_commits",
    "update uma_nodes set copy = 'restored'",
  ];
  if (dialect === "postgres") statements.push(...(await grantsOn(db, "uma_nodes, uma_commits")));
  for (const statement of statements) await sql.raw(statement).execute(db);
}

/** A key that a node of release 0.2 makes begins a new line, and so ends the jobs of the one before. */
async function addKeyLines(db: Kysely<Tables>): Promise<void> {
  await sql`alter table keys add column line text`.execute(db);
}

async function addJobs(db: Kysely<Tables>, dialect: Dialect): Promise<void> {
  const name = dialect === "postgres" ? 'text collate "C"' : "text";
  const statements = [
    `create table if not exists uma_jobs (id ${name} primary key, stored_by text not null, size integer not null,
       worker text not null, ties text not null, box text not null, until bigint not null, checked_at bigint not null)`,
    "create index if not exists uma_jobs_stored_by on uma_jobs (stored_by, size)",
    ...["until", "checked_at"].map((column) => `create index if not exists uma_jobs_${column} on uma_jobs (${column})`),
  ];
  if (dialect === "postgres") statements.push(...(await grantsOn(db, "uma_jobs")));
  for (const statement of statements) await sql.raw(statement).execute(db);
}

/**
 * In order. One whose name goes on after its four digits changes a single table, in a transaction of its own, so that it
 * cannot deadlock with running nodes. Older releases also still start after it.
 */
export const MIGRATIONS = new Map<string, Migration>([
  ["0001", first],
  ["0002", addSecretRotation],
  ["0003", addWritesInTimeOrder],
  ["0004-spent", addAttempts],
  ...["resources", "policies", "access_requests", "vault", "revocations"].map(
    (it) => [`0005-${it}`, addSizesTo(it)] as const,
  ),
  ["0006-nodes", addNodes],
  ["0007-state", addLosses],
  ["0008-keys", addKeyLines],
  ["0009-jobs", addJobs],
]);
