import { openSqlite } from "uma-macaroons/server/sqlite";
import { expect, test } from "vitest";
import { copyDatabase, expectWhole, MIGRATED_ROWS } from "../support/release-0.1.js";
import * as second from "../support/release-0.2.js";
import { cleanupAfterEach, contentsOf } from "../support/stores.js";

const cleanup = cleanupAfterEach();

// Never write the fixture again: a later release adds one of its own.
test("the database of release 0.1 opens whole", async () => {
  const store = await openSqlite(copyDatabase(cleanup.folder()));
  const counts = Object.entries(await contentsOf({ store })).map(([table, rows]) => [table, rows.length]);
  expect(Object.fromEntries(counts)).toEqual(MIGRATED_ROWS);
  await expectWhole(cleanup, store);
});

test("a token that release 0.2 exchanged can be revoked after its provider is removed", async () => {
  const store = await openSqlite(second.copyDatabase(cleanup.folder()));
  const { server, client, tokens } = await second.startOn(cleanup, store, "sqlite", { providers: [] });
  await server.expecting(200, "/revoke", { as: client, form: { token: tokens.accessToken } });
  expect(await server.verdict(tokens.exchanged)).toBe("revoked");
});

test("the database of release 0.2 opens whole", async () => {
  await second.expectWhole(cleanup, await openSqlite(second.copyDatabase(cleanup.folder())), "sqlite");
});
