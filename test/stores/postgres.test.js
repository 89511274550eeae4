// PostgreSQL as it is found in use: shared with others, and behind every kind of URL.
import { sql } from "kysely";
import { generateKey } from "uma-macaroons";
import { openPostgres } from "uma-macaroons/server/postgres";
import { describe, expect, inject, test } from "vitest";
import { newDatabase, query, startPostgres } from "../../scripts/databases.ts";
import { startServer, times } from "../support/deployment.js";
import { lockPostgres } from "../support/locks.js";
import { copyToPostgres, expectWhole } from "../support/release-0.1.js";
import * as second from "../support/release-0.2.js";
import { cleanupAfterEach, enrol } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const emptyDatabase = () => newDatabase(inject("urls").postgres);
const withOption = (url, option) => `${url}?options=${encodeURIComponent(`-c ${option}`)}`;
const serveOn = async (url, options) => startServer(cleanup, { store: await openPostgres(url), ...options });
const APPLICATIONS_MIGRATIONS = `create table if not exists kysely_migration (name text primary key, timestamp text);
  insert into kysely_migration values ('2024_create_users', '2024-01-01')`;

async function settingAt(url, name) {
  const store = await openPostgres(url);
  cleanup.add(() => store.close());
  return (await sql`select current_setting(${name}) as value`.execute(store.db)).rows[0].value;
}

describe("a database that is shared", () => {
  test("holds a deployment in each schema, even with another's schema later on the path", async () => {
    const url = await emptyDatabase();
    await query(url, 'create schema second; create schema "Third one"');
    const first = await serveOn(url);
    const client = await first.register();
    const paths = ["search_path=second", 'search_path="Third\\ one",public'];
    for (const other of await times(2, (at) => serveOn(withOption(url, paths[at]), { masterKey: generateKey() }))) {
      await expect(other.grant(client)).rejects.toThrow("invalid_client");
      const { rs1, send } = await enrol(other);
      expect((await other.receive(rs1, send())).active).toBe(true);
    }
    expect((await first.admin("/admin/clients")).body.items).toHaveLength(1);
  });

  test("leaves an application's own record of migrations alone", async () => {
    const url = await emptyDatabase();
    await query(url, `${APPLICATIONS_MIGRATIONS}, ('0001', '2024-01-02'), ('0777', '2024-01-03')`);
    const before = await query(url, "select * from kysely_migration");
    const client = await (await serveOn(url)).register();
    await (await serveOn(url)).grant(client);
    expect(await query(url, "select * from kysely_migration")).toEqual(before);
  });

  test("is refused, and left as it was, if an application has a table of the same name", async () => {
    const url = await emptyDatabase();
    await query(url, "create table resources (id int)");
    await expect(openPostgres(url)).rejects.toThrow(/"resources" already exists.*schema of its own/);
    expect(await query(url, "select tablename from pg_tables where schemaname = 'public'")).toHaveLength(1);
    await expect(openPostgres(withOption(url, "search_path=missing"))).rejects.toThrow("search_path");
  });

  test("keeps its deployment when the default path gains a schema, even one that gets a deployment too", async () => {
    const url = await emptyDatabase();
    await (await openPostgres(url)).close();
    await query(url, "create schema uma");
    const server = await serveOn(url);
    const { client, grant } = await enrol(server);
    await server.call("/revoke", { as: client, form: { token: grant } });
    await serveOn(withOption(url, "search_path=uma"));
    expect(await server.verdict(grant)).toBe("revoked");
    await (await serveOn(withOption(url, "search_path=public"))).grant(client);
  });

  test("is left as it was if the path could mean a deployment of release 0.1 or a new one", async () => {
    const url = await emptyDatabase();
    await copyToPostgres(url);
    await query(url, "create schema app");
    const open = () => openPostgres(withOption(url, "search_path=app,public"));
    await expect(open()).rejects.toThrow("begins with the schema app, but public holds a deployment");
    expect(await query(url, "select name from kysely_migration")).toEqual([{ name: "0001" }]);
    await expectWhole(cleanup, await openPostgres(withOption(url, "search_path=public")));
    await expect(open()).rejects.toThrow("begins with the schema app");
  });

  test("gives a role with a schema of its own a deployment of its own", async () => {
    const [url, role] = [await emptyDatabase(), `role_${crypto.randomUUID().slice(0, 8)}`];
    await copyToPostgres(url);
    await query(url, `create role ${role} login; create schema authorization ${role}`);
    const server = await serveOn(url.replace("uma@", `${role}@`));
    expect((await server.admin("/admin/clients")).body.items).toEqual([]);
  });

  test("needs no right to create tables once it is migrated", async () => {
    const [url, role] = [await emptyDatabase(), `role_${crypto.randomUUID().slice(0, 8)}`];
    await (await openPostgres(url)).close();
    await query(
      url,
      `create role ${role} login; grant select, insert, update, delete on all tables in schema public to ${role}`,
    );
    const server = await serveOn(url.replace("uma@", `${role}@`));
    await server.grant(await server.register());
  });

  test("is not migrated while a backup reads it, since the running nodes would wait too", async () => {
    const url = await emptyDatabase();
    await copyToPostgres(url);
    const release = await lockPostgres(cleanup, url, "lock table parties in access share mode");
    await expect(openPostgres(url)).rejects.toThrow("such as a backup");
    await release();
    await expectWhole(cleanup, await openPostgres(url));
  });

  test("is refused if a newer version has migrated it", async () => {
    const url = await emptyDatabase();
    await (await openPostgres(url)).close();
    await query(url, "insert into uma_macaroons_migrations values ('9999', '')");
    await expect(openPostgres(url)).rejects.toThrow("newer version");
  });
});

test.each([
  ["as it is", "select 1"],
  ["with an application's migrations beside its own", APPLICATIONS_MIGRATIONS],
  ["after a schema has been made for its user", "create schema uma"],
  [
    "behind another schema on the database's path",
    "create schema app; alter database NAME set search_path = app, public",
  ],
])("a database of release 0.1 opens whole %s", async (_, change) => {
  const url = await emptyDatabase();
  await copyToPostgres(url);
  await query(url, change.replace("NAME", new URL(url).pathname.slice(1)));
  await (await openPostgres(url)).close();
  await expectWhole(cleanup, await openPostgres(url));
});

test("a database of release 0.2 opens whole", async () => {
  const url = await emptyDatabase();
  await second.copyToPostgres(url);
  await second.expectWhole(cleanup, await openPostgres(url), "postgres");
});

describe("a URL", () => {
  test("may name a socket, in each way that the driver takes", async () => {
    const { url, socketFolder } = await startPostgres(cleanup);
    const { port } = new URL(url);
    for (const spelling of [
      `postgres://uma@/postgres?host=${socketFolder}&port=${port}`,
      `postgresql:///postgres?host=${socketFolder}&port=${port}&user=uma`,
      `postgres://uma@${encodeURIComponent(socketFolder)}:${port}/postgres`,
    ]) {
      expect(await settingAt(spelling, "port")).toBe(port);
    }
  });

  test("has its time-outs obeyed, and cannot turn synced commits off", async () => {
    const url = await emptyDatabase();
    expect(await settingAt(url, "statement_timeout")).toBe("4s");
    expect(await settingAt(`${url}?statement_timeout=1500&connect_timeout=5`, "statement_timeout")).toBe("1500ms");
    expect(await settingAt(withOption(url, "statement_timeout=9000"), "statement_timeout")).toBe("9s");
    await expect(openPostgres(withOption(url, "synchronous_commit=off"))).rejects.toThrow("synchronous_commit");
    await query(url, `alter database ${new URL(url).pathname.slice(1)} set synchronous_commit = off`);
    expect(await settingAt(url, "synchronous_commit")).toBe("on");
  });
});
