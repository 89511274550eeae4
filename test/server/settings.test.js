import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { SettingError } from "uma-macaroons/server";
import { openPostgres } from "uma-macaroons/server/postgres";
import { openRedis } from "uma-macaroons/server/redis";
import { openSqlite } from "uma-macaroons/server/sqlite";
import { expect, test } from "vitest";
import { freePort } from "../support/cli.js";
import { startServer } from "../support/deployment.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();

async function messageOf(failing) {
  const error = await failing.catch((thrown) => thrown);
  expect(error).toBeInstanceOf(SettingError);
  expect(error.message).not.toContain("hunter2");
  return error.message;
}

test.each([
  [{ masterKey: "hunter2" }, "masterKey must be 32 bytes"],
  [{ masterKey: [] }, "masterKey must be 32 bytes"],
  [{ masterKey: undefined }, "masterKey must be 32 bytes, but is missing"],
  [{ masterKey: "" }, "masterKey must be 32 bytes, but is missing"],
  [{ masterKey: "ab".repeat(31) }, "masterKey must be 32 bytes in base64, base64url or hex"],
  [{ masterKey: btoa("a".repeat(48)) }, "masterKey must be 32 bytes in base64, base64url or hex"],
  [{ adminToken: "hunter2" }, "adminToken must be 16 to 512"],
  [{ issuer: "as.example" }, "issuer must be an http or https URL"],
  [{ issuer: "https://as.example/?hunter2" }, "issuer must be"],
  [{ issuer: "https://user:hunter2@as.example" }, "issuer must be"],
  [{ corsOrigins: ["*"] }, "corsOrigins[0] must be an origin"],
  [{ corsOrigins: ["https://app.example/"] }, "corsOrigins[0] must be an origin"],
  [{ providers: [{ issuer: "http://login.example" }] }, "providers[0].issuer must be an https URL"],
  [{ tokenLifetime: 86_401 }, "tokenLifetime must be a whole number from 1 to 86400"],
  [{ clockSkew: Number.NaN }, "clockSkew must be a whole number"],
  [{ openRegistration: "false" }, "openRegistration must be boolean"],
  [{ openRegistraton: true }, "openRegistraton is not known"],
  [{ store: {} }, "store must be what openSqlite"],
  [{ port: 70_000 }, "port must be from 0 to 65535"],
  [{ host: "" }, "host must be"],
])("%o is refused by name", async (options, message) => {
  expect(await messageOf(startServer(cleanup, options))).toContain(message);
});

test("a taken port is named", async () => {
  const { port } = new URL((await startServer(cleanup)).url);
  expect(await messageOf(startServer(cleanup, { port: Number(port) }))).toContain(
    `port ${port}: the port is already in use`,
  );
});

test("a newer database, or a file that is none, is refused", async () => {
  const folder = cleanup.folder();
  const path = join(folder, "newer.db");
  const store = await openSqlite(path);
  await store.db.insertInto("kysely_migration").values({ name: "9999", timestamp: new Date().toISOString() }).execute();
  await store.close();
  expect(await messageOf(openSqlite(path))).toContain("newer version");
  writeFileSync(join(folder, "text.db"), "not a database, and long enough to have a header. ".repeat(9));
  expect(await messageOf(openSqlite(join(folder, "text.db")))).toContain("not a database");
  expect(await messageOf(openSqlite(join(folder, "missing", "a.db")))).toContain("cannot be opened");
  expect(await messageOf(openSqlite(""))).toContain("path must be");
});

test("a store that cannot be reached is named without its password", async () => {
  const address = `user:hunter2@127.0.0.1:${await freePort()}`;
  expect(await messageOf(openPostgres(`postgres://${address}/uma`))).toContain("ECONNREFUSED");
  expect(await messageOf(openRedis(`redis://${address}`))).toContain("ECONNREFUSED");
  expect(await messageOf(openPostgres(`mysql://${address}`))).toContain("must begin with postgres://");
});

test.each([
  ["postgres://u:hunter2@127.0.0.1/db?search_path=b", "options=-c%20search_path%3DNAME"],
  ["postgres://u:hunter2@127.0.0.1/db?schema=b", "schema is not supported"],
  ["postgres://u:hunter2@127.0.0.1/?hostaddr=127.0.0.1", "hostaddr is not supported; give the address as the host"],
  ["postgres://u:hunter2@127.0.0.1/db?sslmode=required", "sslmode must be"],
  ["postgres://u:hunter2@127.0.0.1/db?ssl=false", "ssl must be"],
  ["postgres://u:hunter2@127.0.0.1/db?channel_binding=required", "channel_binding must be"],
  ["postgres://u:hunter2@127.0.0.1/db?connect_timeout=soon", "connect_timeout must be"],
  ["postgres://u:hunter2@127.0.0.1/db?sslmode=disable&sslmode=verify-full", "sslmode is repeated"],
  ["postgres://u:1#hunter2@127.0.0.1/db", "percent-encode"],
  ["postgres://u:hunter2@/db?host=a,b&port=1,2,3", "one port, or one for each host"],
  ["postgres://u:hunter2@a:1,b:x/db", "check its hosts"],
  ["postgres://u:hunter2@127.0.0.1/db?target_session_attrs=standby", "target_session_attrs must be"],
  ["postgres://u:hunter2@127.0.0.1/db?gssencmode=require", "gssencmode must be"],
  ["postgres://u:hunter2@127.0.0.1/db?sslcrl=crl.pem", "connect through a proxy that can"],
  ["postgres://u:hunter2@127.0.0.1/db?options=--synchronous-commit%3Dfalse", "turns synchronous_commit off"],
  ["redis://:hunter2@a:1,b:2", "redis+sentinel://"],
  ["redis+sentinel://:hunter2@a:1,b:2", "Sentinels and their primary"],
  ["redis://:hunter2@127.0.0.1/cache", "db must be"],
  ["redis://:hunter2@127.0.0.1/1?db=2", "db is repeated"],
  ["redis://:hunter2@127.0.0.1?ssl=true", "ssl is not supported"],
  ["redis://:hunter2@127.0.0.1?commandTimeout=0", "commandTimeout must be at least 1"],
  ["redis://:hunter2@127.0.0.1?tls=false", "tls must be"],
  ["redis://:hunter2@127.0.0.1?autoResendUnfulfilledCommands=true", "autoResendUnfulfilledCommands is not supported"],
  ["redis://u:1?hunter2@127.0.0.1", "is not supported"],
  ["redis://:hunter2%@127.0.0.1", "percent-encode"],
])("%s, which would not do what it says, is refused", async (url, message) => {
  expect(await messageOf((url.startsWith("redis") ? openRedis : openPostgres)(url))).toContain(message);
});
