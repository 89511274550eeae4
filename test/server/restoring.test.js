// A backup that is restored into SQLite while the server runs.
import { execFileSync } from "node:child_process";
import { renameSync } from "node:fs";
import { join } from "node:path";
import { openSqlite } from "uma-macaroons/server/sqlite";
import { expect, test } from "vitest";
import { eventually } from "../../scripts/scratch.ts";
import { AUDIENCE, EXCHANGE, signedBy } from "../support/access-tokens.js";
import { startServer } from "../support/deployment.js";
import { cleanupAfterEach, enrol, ISSUER } from "../support/stores.js";
import { outcomeOf, ownerAt, redeem, startProvider } from "../support/uma.js";

const cleanup = cleanupAfterEach();

async function setUp(options) {
  const [file, backup] = ["live.db", "backup.db"].map((name) => join(cleanup.folder(), name));
  const server = await startServer(cleanup, { store: await openSqlite(file), ...options });
  /** In a process of its own, since closing the file here would drop the server's locks. */
  const inSqlite = (code) =>
    eventually(
      () =>
        void execFileSync(
          process.execPath,
          ["-e", `const db = new (require("libsql"))(${JSON.stringify(file)}); ${code}`],
          { stdio: "pipe" },
        ) ?? true,
    );
  const restore = () =>
    inSqlite(`db.exec("pragma foreign_keys = off; attach '${backup}' as old; begin immediate");
      for (const { name } of db.prepare("select name from old.sqlite_master where type = 'table'").all())
        db.exec("delete from main." + name + "; insert into main." + name + " select * from old." + name);
      db.exec("commit")`);
  return { server, file, backup, inSqlite, restore, backUp: () => inSqlite(`db.exec("vacuum into '${backup}'")`) };
}

test("nothing that was spent or revoked since the backup works again, and the log says what is lost", async () => {
  const provider = await startProvider(cleanup);
  const providers = [{ issuer: provider.issuer, access_tokens: { [AUDIENCE]: "https://client.example" } }];
  const { server, backUp, restore } = await setUp({ providers });
  const { client, rs1, send } = await enrol(server);
  const [open, owner] = [await server.register({ accept_any_origin: true }), await ownerAt(server, rs1)];
  const resource = await owner.resource();
  await owner.allow(resource, { anyone: true });
  const [ticket, revoked, subject_token] = [
    await owner.ticket(resource),
    await server.grant(client),
    await signedBy(provider, { scope: "read" }),
  ];
  const exchange = () => server.call("/token", { as: client, form: { ...EXCHANGE, subject_token } });
  const [spent, withoutGrant] = [send(), client.start().to(open.uri)];
  await exchange();
  await backUp();
  const accepted = [await server.receive(rs1, spent), await server.receive(open, withoutGrant)];
  expect([...accepted.map(({ active }) => active), (await redeem(server, client, ticket)).status]).toEqual([
    true,
    true,
    200,
  ]);
  for (const token of [revoked, subject_token]) await server.expecting(200, "/revoke", { as: client, form: { token } });
  await restore();

  async function expectNothingBack() {
    for (const [as, token] of [
      [rs1, spent],
      [open, withoutGrant],
      [rs1, client.extend(revoked).to(rs1.uri)],
    ])
      expect((await server.call("/introspect", { as, form: { token } })).body.active).not.toBe(true);
    expect([(await redeem(server, client, ticket)).status, (await exchange()).status]).not.toContain(200);
  }
  await expectNothingBack();
  await eventually(() => server.logs.some(({ event }) => event === "data_lost"));
  await expectNothingBack();
  expect(server.logs.filter(({ event }) => event === "data_lost")).toEqual([
    expect.objectContaining({ level: "error", not_repaired: expect.stringContaining("deletions") }),
  ]);
  expect((await server.receive(rs1, client.extend(await server.grant(client)).to(rs1.uri))).active).toBe(true);
  expect(outcomeOf(await redeem(server, client, await (await ownerAt(server, rs1)).ticket(resource)))).toBe("200 ok");
  server.advance(61);
  await expectNothingBack();
  expect((await server.receive(open, client.start().to(open.uri))).active).toBe(true);
});

test.each([
  ["this release", "select 1"],
  [
    "release 0.2",
    `drop table uma_nodes; drop table uma_commits; alter table state drop column lost_at;
     drop table uma_jobs; alter table keys drop column line;
     alter table state drop column redis_losses; delete from kysely_migration where name > '0006'`,
  ],
])("a node that is stopped right after a backup of %s was restored still notices", async (_, change) => {
  const { server, file, inSqlite, backUp, restore } = await setUp({ issuer: ISSUER });
  const { client, grant, send } = await enrol(server);
  await backUp();
  await server.expecting(200, "/revoke", { as: client, form: { token: grant } });
  await restore();
  await inSqlite(`db.exec(${JSON.stringify(`begin immediate; ${change}; commit`)})`);
  await server.close();
  const next = await startServer(cleanup, { issuer: ISSUER, store: await openSqlite(file) });
  expect(await next.verdict(send())).not.toBe("active");
  expect(server.logs.map(({ event }) => event)).toContain("data_lost");
});

test("a node whose file has been replaced acknowledges no more writes", async () => {
  const { server, file, backup, backUp } = await setUp();
  const { rs1, send } = await enrol(server);
  await backUp();
  renameSync(backup, file);
  await expect(server.receive(rs1, send())).rejects.toThrow("503");
  expect((await server.call("/readyz")).status).toBe(503);
  expect(JSON.stringify(server.logs)).toContain("the file was replaced");
});

test("a node that others have retired repeats its revocations, since it cannot tell whether they were lost", async () => {
  const provider = await startProvider(cleanup);
  const providers = [{ issuer: provider.issuer, access_tokens: { [AUDIENCE]: "https://client.example" } }];
  const server = await startServer(cleanup, { providers });
  const [{ client }, token] = [await enrol(server), await signedBy(provider, { scope: "read" })];
  await server.expecting(200, "/revoke", { as: client, form: { token } });
  await server.store.uncheckedTransaction(async (db) => {
    await db.updateTable("uma_nodes").set({ copy: null }).execute();
    for (const table of ["uma_commits", "revocations"]) await db.deleteFrom(table).execute();
  });
  const exchange = async () =>
    (await server.call("/token", { as: client, form: { ...EXCHANGE, subject_token: token } })).status;
  expect(await eventually(() => exchange().then((status) => status !== 503 && status))).toBe(400);
});
