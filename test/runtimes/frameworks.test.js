// The manual's Next.js and NestJS code, built for production with the packed package.
import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Client } from "uma-macaroons/client";
import { beforeAll, describe, expect, inject, test } from "vitest";
import { eventually } from "../../scripts/scratch.ts";
import { AUDIENCE, signedBy } from "../support/access-tokens.js";
import { freePort } from "../support/cli.js";
import { startServer, times } from "../support/deployment.js";
import { page, saveFiles } from "../support/manual.js";
import { newClient, sendRaw } from "../support/services.js";
import { cleanupAfterAll } from "../support/stores.js";
import { startProvider } from "../support/uma.js";
import { inCheckout, run, start } from "./support/tools.js";

const cleanup = cleanupAfterAll();
const cwd = join(inject("scratch"), "frameworks");
const METADATA = "/.well-known/oauth-protected-resource";

function write(name, text) {
  mkdirSync(dirname(join(cwd, name)), { recursive: true });
  writeFileSync(join(cwd, name), text);
}

beforeAll(async () => {
  cpSync(inCheckout("test/runtimes/frameworks"), cwd, { recursive: true, filter: (path) => !path.endsWith(".ts") });
  await run("npm", ["ci", "--prefer-offline"], { cwd });
  await run("npm", ["install", "--prefer-offline", inject("tarball")], { cwd });
}, 480_000);

/** Registers a service with its credentials in `file`, and starts `argumentsFor(port)` with Node. */
async function serve(server, file, argumentsFor, env) {
  const port = String(await freePort());
  const origin = `http://127.0.0.1:${port}`;
  write(file, JSON.stringify((await server.register({ possessor_uri: origin })).credentials));
  const program = start(process.execPath, argumentsFor(port), { cwd: dirname(join(cwd, file)), env });
  cleanup.add(program.stop);
  await program.until(eventually(() => fetch(origin)));
  return origin;
}

const answerOf = async (response) => [response.status, await response.text()];

describe("Next.js", () => {
  const NEXT = join(cwd, "node_modules/next/dist/bin/next");
  const env = { NEXT_TELEMETRY_DISABLED: "1" };
  const ECHO = `import { guard } from "../../lib/guard.js";
    const echo = async (request) => Response.json([[...new URL(request.url).searchParams].sort(), await request.text()]);
    export const GET = guard.protect({ scope: "read" }, echo);
    export const POST = guard.protect({ boundBody: true }, echo);`;
  let origin, client;

  beforeAll(async () => {
    saveFiles(cwd, page("docs/frameworks.md").split("## NestJS")[0]);
    write("app/echo/route.js", ECHO);
    write(
      "app/cors/route.js",
      `import { Guard } from "uma-macaroons/resource";
      export const GET = new Guard({ credentials() {}, corsOrigins: ["https://app.example"] }).protect({}, () => {});
      export const OPTIONS = GET;`,
    );
    await run(process.execPath, [NEXT, "build"], { cwd, env });
    const server = await startServer(cleanup);
    client = await newClient(server);
    const argumentsFor = (port) => [NEXT, "start", "--hostname", "127.0.0.1", "--port", port];
    origin = await serve(server, "next.json", argumentsFor, { ...env, CREDENTIALS_FILE: "next.json" });
  });

  const QUERIES = ["", "?ids=1,2", "?q=a%20b", "?q=a+b", "?flag", "?a=1&b=2&a=3", "?z&2=é&1=%FF", "?a[b]=c:/d;e=&&%"];

  test.each(QUERIES)("a route handler takes the query %j, alone and behind the proxy", async (query) => {
    const expected = JSON.stringify([[...new URLSearchParams(query)].sort(), ""]);
    expect(await answerOf(await client.fetch(`${origin}/echo${query}`))).toEqual([200, expected]);
    const response = await client.fetch(`${origin}/albums/4%2C2${query}`);
    expect(await answerOf(response)).toEqual([200, JSON.stringify({ sub: client.party.client_id, id: "4,2" })]);
    expect([...response.headers.values()].join()).not.toContain("um_");
  });

  test.each(["/echo", "/albums/1"])("%s refuses another query or host, a replay and a missing scope", async (path) => {
    const signed = (options) => client.authorization("GET", `${origin}${path}?a=1&a=2`, options);
    const statusOf = async (query, authorization, headers) =>
      (await sendRaw(origin, `GET ${path}${query}`, { authorization, ...headers })).status;
    for (const query of ["", "?a=2&a=1", "?a=1,2", "?a=1&a=2&b"])
      expect(await statusOf(query, await signed())).toBe(401);
    expect(await statusOf("?a=1&a=2", await signed(), { host: "other.example" })).toBe(401);
    expect(await statusOf("?a=1&a=2", await signed({ scope: "print" }))).toBe(403);
    const once = await signed();
    expect([await statusOf("?a=1&a=2", once), await statusOf("?a=1&a=2", once)]).toEqual([200, 401]);
  });

  test("a route that exports its handler as OPTIONS answers preflights", async () => {
    const headers = { origin: "https://app.example", "access-control-request-method": "GET" };
    const response = await fetch(`${origin}/cors`, { method: "OPTIONS", headers });
    expect([response.status, response.headers.get("access-control-allow-origin")]).toEqual([204, headers.origin]);
  });

  test("concurrent requests, bound bodies and the metadata work", async () => {
    const statuses = await times(30, async (index) => (await client.fetch(`${origin}/albums/${index}`)).status);
    expect(statuses).toEqual(Array(30).fill(200));
    const post = (bindBodies) => client.fetch(`${origin}/echo`, { method: "POST", body: "text", bindBodies });
    expect([await answerOf(await post(true)), (await post(false)).status]).toEqual([[200, '[[],"text"]'], 401]);
    expect((await (await fetch(origin + METADATA)).json()).resource).toBe(origin);
  });
});

// Nest changed how it tells a guard's class from an instance, so older versions run beside that of the lock file.
describe.each(["locked", "11.1.6", "10.4.20"])("NestJS, version %s", (version) => {
  const folder = `nest-${version}`;
  const inFolder = { cwd: join(cwd, folder) };

  function runScript(name, text) {
    write(`${folder}/${name}`, text);
    return run(process.execPath, [name], inFolder);
  }

  beforeAll(async () => {
    write(`${folder}/package.json`, '{ "type": "module" }');
    if (version !== "locked") {
      const parts = ["common", "core", "platform-express", "platform-fastify", "testing"];
      const packages = [...parts.map((part) => `@nestjs/${part}@${version}`), inject("tarball")];
      await run("npm", ["install", "--prefer-offline", ...packages], inFolder);
    }
    saveFiles(inFolder.cwd, page("docs/frameworks.md"));
    cpSync(inCheckout("test/runtimes/frameworks/main.ts"), join(inFolder.cwd, "main.ts"));
    const flags =
      "--strict --skipLibCheck --experimentalDecorators --emitDecoratorMetadata --module nodenext --types node";
    const types = ["--typeRoots", inCheckout("node_modules/@types")];
    await run(inCheckout("node_modules/.bin/tsc"), [...flags.split(" "), ...types, "main.ts"], inFolder);
  }, 480_000);

  describe.each(["express", "fastify"])("on %s", (platform) => {
    let origin, client, personWith;

    beforeAll(async () => {
      const [provider, app] = [await startProvider(cleanup), "https://app.example"];
      const providers = [{ issuer: provider.issuer, access_tokens: { [AUDIENCE]: app }, claims: { roles: "/roles" } }];
      const server = await startServer(cleanup, { providers });
      client = new Client({
        credentials: (await server.register({ possessor_uri: app, scope: "read print" })).credentials,
      });
      personWith = async (claims) =>
        client.forParty({ accessToken: await signedBy(provider, { sub: "alice", ...claims }) });
      origin = await serve(server, `${folder}/reports.json`, (port) => ["main.js", platform, port]);
    });

    test("the controller's scope and the route's claim must both hold, and a refusal meets the filter", async () => {
      const reportsFor = async (claims) => answerOf(await (await personWith(claims)).fetch(`${origin}/reports?a=1,2`));
      expect(await reportsFor({ scope: "read", roles: ["admin"] })).toEqual([200, '{"sub":"alice"}']);
      const filtered = (what) => [403, `{"filtered":"the token lacks a ${what} that this needs"}`];
      expect(await reportsFor({ scope: "print", roles: ["admin"] })).toEqual(filtered("scope"));
      expect(await reportsFor({ scope: "read", roles: ["guest"] })).toEqual(filtered("claim"));
      expect([
        (await client.fetch(`${origin}/scopes/read`)).status,
        (await client.fetch(`${origin}/scopes/x`)).status,
      ]).toEqual([200, 403]);
    });

    test("a global guard refuses in Nest's form, with a challenge that leads to the metadata", async () => {
      const headers = { authorization: await client.authorization("GET", `${origin}/plain`) };
      expect(await answerOf(await fetch(`${origin}/plain`, { headers }))).toEqual([200, "plain"]);
      const replay = await fetch(`${origin}/plain`, { headers });
      expect([replay.status, await replay.json()]).toMatchObject([401, { statusCode: 401, error: "invalid_token" }]);
      const [, metadata] = /replayed="true".*resource_metadata="(.*)"/.exec(replay.headers.get("www-authenticate"));
      expect((await (await fetch(metadata)).json()).resource).toBe(`${origin}/plain`);
      expect((await fetch(`${origin}/plain`, { method: "HEAD" })).status).toBe(401);
    });

    test("a bound body is checked, though Nest has parsed it", async () => {
      const init = {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: '{"a":1}',
        bindBodies: true,
      };
      expect(await answerOf(await client.fetch(`${origin}/bound`, init))).toEqual([201, init.body]);
      const claims = { htb: "A".repeat(43), htt: "application/json" };
      const authorization = await client.authorization("POST", `${origin}/bound`, { claims });
      const forged = await fetch(`${origin}/bound`, { ...init, headers: { ...init.headers, authorization } });
      expect(await answerOf(forged)).toEqual([401, expect.stringContaining("another body")]);
    });
  });

  test("a user's test overrides the guard with a test guard", async () => {
    const printed = await runScript(
      "own-test.js",
      `import { Test } from "@nestjs/testing";
      import request from "supertest";
      import { Guard } from "uma-macaroons/resource";
      import { testGuard } from "uma-macaroons/testing";
      import { AppModule } from "./app.module.js";
      const { guard, authorization } = await testGuard();
      const module = await Test.createTestingModule({ imports: [AppModule] }).overrideProvider(Guard).useValue(guard).compile();
      const app = await module.createNestApplication().init();
      const value = await authorization("GET", "/reports", { sub: "bob", scope: "read", claims: { roles: "admin" } });
      console.log((await request(app.getHttpServer()).get("/reports").set("authorization", value)).text);`,
    );
    expect(printed).toBe('{"sub":"bob"}\n');
  });

  test("no way to install the guard leaves a route open or to another guard, and errors name the cause", async () => {
    const printed = await runScript(
      "ways.js",
      `import { applyDecorators, Controller, Module, Post, UseGuards } from "@nestjs/common";
      import { APP_GUARD, REQUEST } from "@nestjs/core";
      import { Test } from "@nestjs/testing";
      import express from "express";
      import request from "supertest";
      import { GuardModule, nestGuard, Protect } from "uma-macaroons/nestjs";
      import { Guard } from "uma-macaroons/resource";
      import { testGuard } from "uma-macaroons/testing";
      const { guard, authorization } = await testGuard();
      const other = await testGuard({ uri: "https://other.test" });
      const moduleOf = (guard) => GuardModule.forRoot({ useFactory: () => guard });
      class Neighbour {}
      Module({ imports: [moduleOf(other.guard)] })(Neighbour);
      async function answersOf({ decorator, onMethod, provider, globals = [], imports = [moduleOf(guard)], middleware }) {
        class Route { post() {} }
        const method = [Route.prototype, "post", Object.getOwnPropertyDescriptor(Route.prototype, "post")];
        for (const decorate of [Post(), onMethod]) decorate?.(...method);
        for (const decorate of [Controller(), decorator]) decorate?.(Route);
        const providers = provider ? [{ provide: APP_GUARD, ...provider }] : [];
        const module = await Test.createTestingModule({ imports, providers, controllers: [Route] }).compile();
        const filter = { catch: (error, host) => host.getArgByIndex(1).status(error.status ?? 500).send(error.message) };
        const app = module.createNestApplication().useGlobalGuards(...globals).useGlobalFilters(filter);
        if (middleware) app.use(middleware);
        await app.init();
        const post = (headers) => request(app.getHttpServer()).post("/").set(headers).send({});
        const signed = await post({ authorization: await authorization("POST", "/", { body: {} }) });
        return [(await post({})).status, signed.status, signed.text].join(" ").trim();
      }
      async function answersOfEach(ways) {
        const answers = {};
        for (const [name, way] of Object.entries(ways))
          answers[name] = await answersOf(way).catch(({ message }) => "no start: " + message);
        return answers;
      }
      const right = await answersOfEach({
        UseGuards: { decorator: UseGuards(nestGuard(guard)) },
        useFactory: { provider: { useFactory: nestGuard, inject: [Guard] } },
        useGlobalGuards: { globals: [nestGuard(guard)] },
        ownProvider: { decorator: Protect(), imports: [Neighbour], provider: { provide: Guard, useValue: guard } },
        afterSubApplication: { decorator: Protect(), middleware: express.Router().use(express()) },
      });
      const mistaken = await answersOfEach({
        twoModules: { decorator: Protect(), imports: [moduleOf(guard), Neighbour] },
        noModule: { decorator: Protect(), imports: [] },
        noInject: { provider: { useFactory: nestGuard } },
        noRawBody: { decorator: Protect({ boundBody: true }) },
        uncalledOnMethod: { onMethod: Protect },
        uncalledOnClass: { decorator: applyDecorators(Protect) },
        perRequest: { imports: [GuardModule.forRoot({ useFactory: () => guard, inject: [REQUEST] })] },
      });
      const misplaced = [];
      for (const it of [nestGuard, Protect, Protect(), guard, Guard]) {
        const providers = ["useValue", "useClass"].map((use) => ({ provider: { [use]: it } }));
        misplaced.push(...Object.values(await answersOfEach([{ decorator: UseGuards(it) }, { globals: [it] }, ...providers])));
      }
      console.log(JSON.stringify({ right, mistaken, misplaced }));`,
    );
    const { right, mistaken, misplaced } = JSON.parse(printed);
    const guarded = "401 201";
    expect(right).toEqual({
      UseGuards: guarded,
      useFactory: guarded,
      useGlobalGuards: guarded,
      ownProvider: guarded,
      afterSubApplication: guarded,
    });
    expect(mistaken).toEqual({
      twoModules: expect.stringMatching(/^no start: .*only one GuardModule/),
      noModule: expect.stringMatching(/^no start: Nest can't resolve .* argument Guard /),
      noInject: expect.stringMatching(/^no start: guard must be a Guard/),
      uncalledOnMethod: expect.stringMatching(/^no start: .*parentheses/),
      uncalledOnClass: expect.stringMatching(/^no start: .*parentheses/),
      perRequest: expect.stringMatching(/^no start: .*singletons/),
      noRawBody: expect.stringMatching(/^401 500 boundBody needs Nest's option rawBody/),
    });
    expect(misplaced).toEqual(Array(20).fill(expect.stringMatching(/^no start: |^500 500 .*nestGuard\(guard\)/)));
  });

  test("a misplaced Guard leaves no route open in an application that never imports the entry point for Nest", async () => {
    const printed = await runScript(
      "no-import.js",
      `import { Controller, Get } from "@nestjs/common";
      import { Test } from "@nestjs/testing";
      import request from "supertest";
      import { Guard } from "uma-macaroons/resource";
      import { testGuard } from "uma-macaroons/testing";
      class Route { get() {} }
      Get()(Route.prototype, "get", Object.getOwnPropertyDescriptor(Route.prototype, "get"));
      Controller()(Route);
      for (const it of [(await testGuard()).guard, Guard]) {
        const module = await Test.createTestingModule({ controllers: [Route] }).compile();
        const app = await module.createNestApplication({ logger: false }).useGlobalGuards(it).init();
        console.log((await request(app.getHttpServer()).get("/")).status);
      }`,
    );
    expect(printed).toBe("500\n500\n");
  });

  test("a CommonJS application gets the same Guard from both entry points", async () => {
    const script = `const { providers } = require("uma-macaroons/nestjs").GuardModule.forRoot({});
      process.stdout.write(String(providers[0].provide === require("uma-macaroons/resource").Guard));`;
    expect(await run(process.execPath, ["--input-type=commonjs", "-e", script], inFolder)).toBe("true");
  });
});
