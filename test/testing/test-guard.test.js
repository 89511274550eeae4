// `uma-macaroons/testing`, as a user's own tests use it. test/runtimes runs it in Jest and in NestJS.
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Fastify from "fastify";
import { Hono } from "hono";
import { accessOf, expressGuard, fastifyGuard, Guard, honoGuard } from "uma-macaroons/resource";
import { testGuard } from "uma-macaroons/testing";
import { expect, onTestFinished, test, vi } from "vitest";
import { run } from "../support/cli.js";
import { startServer } from "../support/deployment.js";
import { newProject, page, saveFiles } from "../support/manual.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const [SERVICE, NEXT, GATEWAY] = ["https://service.test", "https://next.example", "https://gateway.example"];

async function start(options) {
  const kit = await testGuard(options);
  cleanup.add(kit.close);
  const present = (authorization, requirement, init) =>
    kit.guard.check(
      new Request("http://127.0.0.1:1234/a?b=1,2", { ...init, headers: { authorization, ...init?.headers } }),
      requirement,
    );
  const check = async (caller, ...rest) =>
    present(await kit.authorization(rest[1]?.method ?? "get", "/a?b=1,2", caller), ...rest);
  return { ...kit, present, check };
}

const outcomeOf = (checked) => checked.status ?? "passed";

test("the manual's example passes in Vitest with supertest, and makes no file", async () => {
  const cwd = newProject(cleanup, ["supertest", "vitest"]);
  saveFiles(cwd, page("docs/testing.md"));
  writeFileSync(
    join(cwd, "albums.js"),
    `import express from "express";
    import { accessOf, expressGuard } from "uma-macaroons/resource";
    export function appWith(guard, app = express()) {
      return app.get("/albums", expressGuard(guard, app)({ claims: { roles: "admin" } }), async (request, response) => {
        response.json(await (await accessOf(request).fetch("https://archive.example/albums", { scope: "read" })).json());
      });
    }`,
  );
  const before = readdirSync(cwd);
  const { code, stdout } = await run(["node_modules/vitest/vitest.mjs", "run"], {
    cwd,
    env: { NO_COLOR: "1" },
    program: [process.execPath],
  });
  expect([code, stdout]).toEqual([0, expect.stringContaining("Tests  1 passed")]);
  expect(readdirSync(cwd)).toEqual(before);
});

test("it opens no port, and an open one lets the process end", async () => {
  const input = `import { testGuard } from "uma-macaroons/testing";
    await (await testGuard()).authorization("GET", "/");
    console.log(process.report.getReport().libuv.filter(({ type }) => type === "tcp").length + " sockets");`;
  expect(await run(["--input-type=module"], { input, program: [process.execPath] })).toEqual({
    code: 0,
    stdout: "0 sockets\n",
    stderr: "",
  });
});

test("it works with fastify.inject, and a value is good for one request", async () => {
  const [{ guard, authorization }, app] = [await start(), Fastify()];
  app.get("/me", { onRequest: fastifyGuard(guard, app)({ scope: "read" }) }, async (request) => accessOf(request).sub);
  const inject = async (value) =>
    (({ statusCode, body }) => [statusCode, body])(await app.inject({ url: "/me", headers: { authorization: value } }));
  const value = await authorization("GET", "/me", { sub: "alice", scope: "read" });
  expect(await inject(value)).toEqual([200, "alice"]);
  expect(await inject(value)).toEqual([401, expect.stringContaining("replayed")]);
  expect((await inject(await authorization("GET", "/me", { sub: "alice" })))[0]).toBe(403);
  expect((await inject(await authorization("GET", "/other", { scope: "read" })))[0]).toBe(401);
});

test("a caller is any person, with any scope, claims and way", async () => {
  const { check } = await start();
  const [claims, via] = [{ roles: ["admin"], org: 7 }, ["https://app.example", GATEWAY]];
  const access = await check(
    { sub: "bob", sub_iss: "https://id.example", scope: ["a", "b"], claims, via },
    { via: [GATEWAY] },
  );
  expect(access).toMatchObject({ sub: "bob", sub_iss: "https://id.example", scope: ["a", "b"], claims, bearer: true });
  expect(access.chain.slice(1).map(({ uri }) => uri)).toEqual([...via, SERVICE]);
  expect(outcomeOf(await check({}, { via: [GATEWAY] }))).toBe(403);
  const own = await check();
  expect(own).toMatchObject({ sub: own.client_id, sub_iss: undefined, scope: [], claims: {}, bearer: false });
});

test("programs, critical claims and bound bodies meet the guard's real checks", async () => {
  const [plain, able] = [await start(), await start({ allowPrograms: true, checks: { limit: (value) => value < 5 } })];
  const program = { sub: "cron", program: true };
  expect(outcomeOf(await plain.check(program))).toBe(401);
  expect((await able.check(program)).program).toEqual({ iss: "https://provider.test", sub: "cron" });
  const limited = async (limit) => outcomeOf(await able.check({ blockClaims: { limit, crit: ["limit"] } }));
  expect([await limited(4), await limited(5)]).toEqual(["passed", 401]);
  const post = async (caller, type = "application/json") =>
    outcomeOf(
      await plain.check(
        caller,
        { boundBody: true },
        { method: "POST", body: '{"a":1}', headers: { "content-type": type } },
      ),
    );
  expect([await post({ body: { a: 1 } }), await post({ body: { a: 2 } }), await post({})]).toEqual([
    "passed",
    401,
    401,
  ]);
  expect(await post({ body: Buffer.from('{"a":1}'), contentType: "text/plain" }, "text/plain")).toBe("passed");
});

test("it shows what a handler passed on, and what the next service would refuse", async () => {
  const nextService = async (request, access) => Response.json([await request.text(), access.sub]);
  const { check, passedOn } = await start({ nextService, allowPrograms: true });
  const access = await check({ sub: "alice", scope: "read write" });
  const response = await access.fetch(`${NEXT}/x?y`, { method: "PUT", body: "text", scope: "read" });
  expect(await response.json()).toEqual(["text", "alice"]);
  expect((await (await check({ audience: [] })).fetch(NEXT)).status).toBe(401);
  await (await check({ sub: "cron", program: true })).fetch(`${NEXT}/p`, { recipient: `${NEXT}/p` });
  expect(passedOn).toMatchObject([
    { method: "PUT", url: `${NEXT}/x?y`, access: { sub: "alice", scope: ["read"] } },
    { method: "GET", url: `${NEXT}/`, access: undefined },
    { access: { program: { sub: "cron" } } },
  ]);
});

test("time moves for tokens, onward calls and jobs", async () => {
  const { authorization, present, check, advance, guardFor } = await start();
  for (const seconds of [1, 30, 400, 86_400, 2, 400 * 86_400]) {
    const [short, long] = await Promise.all(
      [seconds - 0.5, seconds + 5].map((lifetime) => authorization("GET", "/a?b=1,2", { lifetime })),
    );
    advance(seconds);
    expect([outcomeOf(await present(short)), outcomeOf(await present(long))]).toEqual([
      401,
      seconds < 3600 ? "passed" : 401,
    ]);
    expect((await (await check()).fetch(NEXT)).status).toBe(200);
  }
  const worker = await guardFor("https://worker.example");
  const job = await (await check({ sub: "alice", scope: "read" })).defer({
    to: "https://worker.example",
    scope: "read",
    lifetime: 7200,
  });
  advance(7000);
  expect((await worker.resume(job)).sub).toBe("alice");
  advance(201);
  await expect(worker.resume(job)).rejects.toMatchObject({ code: "invalid_grant" });
  expect(() => advance(-1)).toThrow("only forwards");
});

test("an access that is in use follows the time, and its calls can time out", async () => {
  const { check, advance } = await start();
  const access = await check();
  advance(30);
  expect((await access.fetch(NEXT, { lifetime: 10 })).status).toBe(200);
  advance(300);
  expect((await access.fetch(NEXT)).status).toBe(401);
  const silent = await start({ fetchTimeout: 0.1, nextService: () => new Promise(() => {}) });
  await expect((await silent.check()).fetch(NEXT)).rejects.toThrow("fetchTimeout");
});

test("it works under fake timers", async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const { authorization, present, check } = await start();
  const value = await authorization("GET", "/a?b=1,2");
  vi.advanceTimersByTime(600_000);
  expect([await present(value), ...(await Promise.all([check(), check(), check()]))].map(outcomeOf)).toEqual([
    401,
    "passed",
    "passed",
    "passed",
  ]);
});

test("no other guard takes its tokens, even with the same issuer and URIs", async () => {
  const [kit, other] = [await start(), await start()];
  const server = await startServer(cleanup, { issuer: "https://server.test" });
  await server.register({ possessor_uri: "https://app.test" });
  const { credentials } = await server.register({ possessor_uri: SERVICE });
  const production = new Guard({ credentials, serverUrl: server.url });
  const request = async () =>
    new Request(`${SERVICE}/`, { headers: { authorization: await kit.authorization("GET", "/") } });
  for (const guard of [production, other.guard]) expect(outcomeOf(await guard.check(await request()))).toBe(401);
  expect(outcomeOf(await kit.guard.check(await request()))).toBe("passed");
  for (const [name, value] of Object.entries({ credentials, serverUrl: server.url, fetch }))
    await expect(testGuard({ [name]: value })).rejects.toThrow(`has its own ${name}`);
});

test("mistakes are named", async () => {
  const { authorization } = await start();
  await expect(authorization({ sub: "alice" })).rejects.toThrow("takes a method, a path and a caller");
  await expect(authorization("GET", "me")).rejects.toThrow("path");
  await expect(authorization("GET", "/", { scopes: "read" })).rejects.toThrow("scopes");
  await expect(authorization("GET", "/", { sub: undefined })).rejects.toThrow("sub must name");
  await expect(authorization("GET", "/", { via: [] })).rejects.toThrow("via must list");
  await expect(testGuard({ allowBearers: true })).rejects.toThrow("allowBearers");
  for (const adapter of [expressGuard, fastifyGuard, honoGuard])
    expect(() => adapter({ check: vi.fn() }, new Hono())).toThrow("uma-macaroons/testing");
});
