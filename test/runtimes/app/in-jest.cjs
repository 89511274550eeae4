const { writeFileSync } = require("node:fs");
const library = require("uma-macaroons");
const { report } = require("./conformance.cjs");

const subpaths = Object.keys(require("uma-macaroons/package.json").exports);

test.each(subpaths)("%s can be required", (subpath) => {
  expect(Object.keys(require(`uma-macaroons${subpath.slice(1)}`))).not.toEqual([]);
});

test("the CommonJS server, client and guard work together", async () => {
  const { serve } = require("uma-macaroons/server/node");
  const { openSqlite } = require("uma-macaroons/server/sqlite");
  const { Client, register } = require("uma-macaroons/client");
  const { Guard } = require("uma-macaroons/resource");
  const [adminToken, masterKey] = [library.generateKey(), library.generateKey()];
  const { issuer, close } = await serve({
    port: 0,
    adminToken,
    masterKey,
    store: await openSqlite("jest.db"),
    log() {},
  });
  try {
    const enrol = (metadata) => register(issuer, { adminToken, metadata });
    const guard = new Guard({ credentials: await enrol({ possessor_uri: "https://rs.example" }) });
    const client = new Client({ credentials: await enrol({ scope: "read" }) });
    const grant = await client.grant();
    const token = client.possessor
      .extend(grant)
      .claims({ htm: "GET", htu: "https://rs.example/" })
      .to("https://rs.example");
    const present = () =>
      guard.check(new Request("https://rs.example/", { headers: { authorization: `Bearer ${token}` } }));
    expect((await present()).scope).toEqual(["read"]);
    expect((await present()).status).toBe(401);
  } finally {
    await close();
  }
}, 30_000);

afterAll(() => writeFileSync("jest-report.json", JSON.stringify(report(library))));
