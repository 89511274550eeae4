import { openSqlite } from "uma-macaroons/server/sqlite";
import { expect, test } from "vitest";
import { copyDatabase, expectWhole, MIGRATED_ROWS } from "../support/release.js";
import { cleanupAfterEach, contentsOf } from "../support/stores.js";

const cleanup = cleanupAfterEach();

// Never write the fixture again: a later release adds one of its own.
test("the database of release 0.1 opens whole", async () => {
  const store = await openSqlite(copyDatabase(cleanup.folder()));
  const counts = Object.entries(await contentsOf({ store })).map(([table, rows]) => [table, rows.length]);
  expect(Object.fromEntries(counts)).toEqual(MIGRATED_ROWS);
  await expectWhole(cleanup, store);
});
