import { openPostgres } from "uma-macaroons/server/postgres";
import { openSqlite } from "uma-macaroons/server/sqlite";
import { expect, inject, test } from "vitest";
import { newDatabase, query } from "../../scripts/databases.ts";
import { run, startProcess } from "../support/cli.js";
import { times } from "../support/deployment.js";
import { copyDatabase, expectWhole, MIGRATED_ROWS } from "../support/release-0.1.js";
import * as second from "../support/release-0.2.js";
import { cleanupAfterEach, contentsOf, enrol, ISSUER } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const move = (cwd, url) => run(["move", "--data", ".", "--json"], { cwd, env: { UMA_MACAROONS_DATABASE: url } });

test("the first release's database moves to PostgreSQL row for row, and works there", async () => {
  const [cwd, url] = [cleanup.folder(), await newDatabase(inject("urls").postgres)];
  const reference = await openSqlite(copyDatabase(cleanup.folder()));
  cleanup.add(() => reference.close());
  copyDatabase(cwd);
  expect(JSON.parse((await move(cwd, url)).stdout)).toEqual({ ...MIGRATED_ROWS, uma_nodes: 0, uma_commits: 0 });
  const store = await openPostgres(url);
  expect(await contentsOf({ store })).toEqual(await contentsOf({ store: reference }));
  await expectWhole(cleanup, store);
});

test("so does that of release 0.2", async () => {
  const [cwd, url] = [cleanup.folder(), await newDatabase(inject("urls").postgres)];
  second.copyDatabase(cwd);
  expect((await move(cwd, url)).code).toBe(0);
  await second.expectWhole(cleanup, await openPostgres(url), "sqlite");
});

test("a move needs a stopped server and an empty target, takes many pages, and leaves one live copy", async () => {
  const cwd = cleanup.folder();
  const [url, used] = await times(2, () => newDatabase(inject("urls").postgres));
  const start = (...more) =>
    startProcess(cleanup, ["--port", "0", "--issuer", ISSUER, "--data", ".", ...more], { cwd });
  await (await start("--database", used)).stop("SIGTERM");
  const before = await start();
  const { rs1, send } = await enrol(before);
  const tokens = Array.from({ length: 1200 }, () => send());
  for (let at = 0; at < 1200; at += 100) await times(100, (index) => before.introspect(rs1, tokens[at + index]));
  expect(await move(cwd, url)).toMatchObject({ code: 2, stderr: expect.stringContaining("stop the server") });
  await before.stop("SIGKILL");
  expect(await move(cwd, used)).toMatchObject({ code: 2, stderr: expect.stringContaining("in use") });
  expect(await query(used, "select count(*)::int from state")).toEqual([{ count: 1 }]);
  expect(JSON.parse((await move(cwd, url)).stdout)).toMatchObject({ parties: 4, spent: 1200 });
  await expect(start()).rejects.toThrow("has been moved");
  const after = await start("--database", url);
  expect([await after.verdict(tokens[0]), await after.verdict(tokens[1199]), await after.verdict(send())]).toEqual([
    "replayed",
    "replayed",
    "active",
  ]);
});
