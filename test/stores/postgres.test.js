// PostgreSQL as it is found in use: shared with others, and behind every kind of URL.
import { appendFileSync, chmodSync, chownSync, copyFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { sql } from "kysely";
import { generateKey } from "uma-macaroons";
import { openPostgres } from "uma-macaroons/server/postgres";
import { describe, expect, inject, test } from "vitest";
import { newDatabase, query, startPgBouncer, startPostgres } from "../../scripts/databases.ts";
import { freePort } from "../../scripts/scratch.ts";
import { certificateFor } from "../support/certificates.js";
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
  ["beside an application's tables of nodes and commits", "create table nodes (); create table commits ()"],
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

test("no hand-over is accepted while a restore has dropped the key of their table", async () => {
  const url = await emptyDatabase();
  const server = await serveOn(url);
  const { rs1, send } = await enrol(server);
  const token = send();
  await server.receive(rs1, token);
  await query(url, "alter table spent drop constraint spent_pkey");
  await expect(server.receive(rs1, token)).rejects.toThrow("503");
});

describe("a URL", () => {
  test("may name a socket, in each way that the driver takes", async () => {
    const { url, socketFolder } = await startPostgres(cleanup);
    const { port } = new URL(url);
    for (const spelling of [
      `postgres://uma@/postgres?host=${socketFolder}&port=${port}`,
      `postgresql:///postgres?host=${socketFolder}&port=${port}&user=uma`,
      `postgresql://uma@:${port}/postgres?host=${socketFolder}`,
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

describe("a URL from libpq or a hosted database", () => {
  test.each([
    "pgbouncer=true&sslmode=disable&gssencmode=disable&supa=base-pooler.x",
    "keepalives=1&keepalives_idle=30&tcp_user_timeout=9000&load_balance_hosts=random&target_session_attrs=read-write&sslsni=1",
    "options=--lock-timeout%3D1s%20-cstatement_timeout%3D3s&application_name=a%20b%2Bc",
  ])("works with %s", async (parameters) => {
    const server = await serveOn(`${await emptyDatabase()}?${parameters}`);
    await server.grant(await server.register());
  });

  test("may name several hosts, of which the primary is used", async () => {
    const primary = await startPostgres(cleanup);
    const replica = await startPostgres(cleanup, { replicaOf: primary.url });
    const ports = [await freePort(), ...[replica, primary].map(({ url }) => new URL(url).port)];
    const hosts = ports.map((port) => `127.0.0.1:${port}`);
    for (const url of [
      `postgres://uma:p%40ss,w rd%@${hosts}/postgres?application_name=a%2Fb`,
      `postgresql://uma@/?dbname=postgres&host=127.0.0.1,localhost,127.0.0.1&port=${ports}&application_name=a/b`,
    ]) {
      expect([await settingAt(url, "port"), await settingAt(url, "application_name")]).toEqual([ports[2], "a/b"]);
    }
    await expect(openPostgres(`postgres://uma@${hosts.slice(0, 2)}/postgres`)).rejects.toThrow(
      /host 1: .*ECONNREFUSED.*host 2: the server takes no writes/,
    );
    // The old primary still takes writes.
    await query(replica.url, "select pg_promote()");
    expect(await settingAt(`postgres://uma@${hosts.toReversed()}/postgres`, "port")).toBe(ports[1]);
  });

  test("has its certificate and its login checked as it asks, and says what to change", async () => {
    const { cert, key } = certificateFor(cleanup, "DNS:localhost");
    function prepare(folder) {
      const { uid, gid } = statSync(folder);
      for (const [from, name] of [
        [cert, "server.crt"],
        [key, "server.key"],
      ]) {
        copyFileSync(from, join(folder, name));
        chownSync(join(folder, name), uid, gid);
        chmodSync(join(folder, name), 0o600);
      }
      appendFileSync(join(folder, "postgresql.conf"), "ssl = on\n");
      const rules = ["uma all trust", "plain all password", "bound all scram-sha-256"];
      writeFileSync(join(folder, "pg_hba.conf"), rules.map((rule) => `host all ${rule}\n`).join(""));
    }
    const { url } = await startPostgres(cleanup, { prepare });
    for (const role of ["plain", "bound"]) await query(url, `create role ${role} login superuser password 'hunter2'`);
    const at = (user, host, parameters) =>
      `postgres://${user}:hunter2@${host}:${new URL(url).port}/postgres?${parameters}`;
    const trusting = `sslrootcert=${cert}`;
    for (const [user, host, parameters] of [
      ["bound", "localhost", `sslmode=require&channel_binding=require&${trusting}`],
      ["plain", "localhost", `sslmode=allow&${trusting}`],
      ["plain", "127.0.0.1", `sslmode=verify-ca&uselibpqcompat=true&${trusting}`],
    ]) {
      expect(await settingAt(at(user, host, parameters), "ssl")).toBe("on");
    }
    for (const [user, host, parameters, message] of [
      ["bound", "localhost", "sslmode=require", /self-signed.*as sslrootcert=FILE/],
      ["bound", "localhost", "sslrootcert=system", /self-signed/],
      ["bound", "localhost", "sslmode=require&uselibpqcompat=true&sslrootcert=system", /self-signed/],
      ["bound", "127.0.0.1", `sslmode=require&${trusting}`, /does not match.*sslmode=verify-ca&uselibpqcompat=true/],
      ["bound", "localhost", "sslrootcert=missing.pem", /check the files/],
      ["bound", "localhost", "sslmode=disable&channel_binding=require", /channel_binding=require needs/],
      ["plain", "localhost", `channel_binding=require&${trusting}`, /channel_binding=require needs/],
      ["uma", "localhost", `channel_binding=require&${trusting}`, /channel_binding=require needs/],
    ]) {
      await expect(openPostgres(at(user, host, parameters)), parameters).rejects.toThrow(message);
    }
    await expect(openPostgres(`${await emptyDatabase()}?sslmode=prefer`)).rejects.toThrow("use sslmode=disable");
  });
});

test.each(["", "ignore_startup_parameters = options"])(
  "through PgBouncer (%s), the URL's schema is used, and no setting leaks in or out",
  async (setting) => {
    const direct = await emptyDatabase();
    await query(direct, "create schema tenant; create schema other");
    const { url } = await startPgBouncer(cleanup, direct, `default_pool_size = 1\n${setting}`);
    await query(url, "set search_path = other; set synchronous_commit = off");
    const settings = () => query(url, "select name, setting from pg_settings where name <> 'application_name'");
    const before = await settings();
    for (const own of [`${withOption(url, "search_path=tenant")}&statement_timeout=1500`, url]) {
      const server = await serveOn(own, { masterKey: generateKey() });
      const { rs1, send } = await enrol(server);
      expect((await server.receive(rs1, send())).active).toBe(true);
      expect(await settingAt(own, "synchronous_commit")).toBe("on");
    }
    expect(await settings()).toEqual(before);
    expect(await query(direct, "select schemaname from pg_tables where tablename = 'spent' order by 1")).toEqual([
      { schemaname: "public" },
      { schemaname: "tenant" },
    ]);
    await expect(openPostgres(withOption(url, "search_path=missing"))).rejects.toThrow("search_path");
  },
);

test("a role that could use a database of release 0.2 can use it once its owner has migrated it", async () => {
  const [url, role] = [await emptyDatabase(), `role_${crypto.randomUUID().slice(0, 8)}`];
  await second.copyToPostgres(url);
  await query(
    url,
    `create role ${role} login; grant select, insert, update, delete on all tables in schema public to ${role}`,
  );
  await (await openPostgres(url)).close();
  await second.expectWhole(cleanup, await openPostgres(url.replace("uma@", `${role}@`)), "postgres");
});

test("the owner can still use its database after another of its logins has migrated it", async () => {
  const [url, owner] = [await emptyDatabase(), `role_${crypto.randomUUID().slice(0, 8)}`];
  await query(url, `create role ${owner} login; grant create on schema public to ${owner}`);
  await second.copyToPostgres(url.replace("uma@", `${owner}@`));
  await (await openPostgres(url)).close();
  await second.expectWhole(cleanup, await openPostgres(url.replace("uma@", `${owner}@`)), "postgres");
});
