const { writeFileSync } = require("node:fs");
const library = require("uma-macaroons");
const { report } = require("./conformance.cjs");

// That entry point needs NestJS, and frameworks.test.js requires it there.
const subpaths = Object.keys(require("uma-macaroons/package.json").exports).filter((it) => it !== "./nestjs");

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

test("a test guard lets a person through, shows what is passed on, and moves time", async () => {
  const { guard, authorization, passedOn, advance } = await require("uma-macaroons/testing").testGuard();
  const requestFor = async (caller) =>
    new Request("http://localhost/me", {
      method: "POST",
      body: "{}",
      headers: { "content-type": "application/json", authorization: await authorization("POST", "/me", caller) },
    });
  const [request, late] = [
    await requestFor({ sub: "alice", claims: { roles: ["admin"] }, body: {} }),
    await requestFor(),
  ];
  const access = await guard.check(request, { claims: { roles: "admin" }, boundBody: true });
  await access.fetch("https://next.example/", { method: "PUT", body: "text" });
  expect(passedOn).toMatchObject([{ method: "PUT", access: { sub: "alice", claims: { roles: ["admin"] } } }]);
  advance(600);
  expect((await guard.check(late)).status).toBe(401);
}, 30_000);

afterAll(() => writeFileSync("jest-report.json", JSON.stringify(report(library))));
