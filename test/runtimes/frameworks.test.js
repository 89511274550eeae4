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

describe("NestJS", () => {
  beforeAll(async () => {
    saveFiles(join(cwd, "nest"), page("docs/frameworks.md"));
    cpSync(inCheckout("test/runtimes/frameworks/main.ts"), join(cwd, "nest/main.ts"));
    const flags =
      "--strict --skipLibCheck --experimentalDecorators --emitDecoratorMetadata --module nodenext --types node";
    const types = ["--typeRoots", inCheckout("node_modules/@types")];
    await run(inCheckout("node_modules/.bin/tsc"), [...flags.split(" "), ...types, "nest/main.ts"], { cwd });
  });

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
      origin = await serve(server, "nest/reports.json", (port) => ["main.js", platform, port]);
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
    write(
      "nest/own-test.js",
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
    expect(await run(process.execPath, ["nest/own-test.js"], { cwd })).toBe('{"sub":"bob"}\n');
  });

  test("the class in an instance's place throws, and a bound body's error names Nest's option", async () => {
    write(
      "nest/mistakes.js",
      `import { Controller, Post, UseGuards } from "@nestjs/common";
      import { Test } from "@nestjs/testing";
      import request from "supertest";
      import { GuardModule, nestGuard, Protect } from "uma-macaroons/nestjs";
      import { testGuard } from "uma-macaroons/testing";
      const { guard, authorization } = await testGuard();
      for (const decorator of [UseGuards(nestGuard), Protect({ boundBody: true })]) {
        class Open { post() { console.log("the handler ran"); } }
        Post()(Open.prototype, "post", Object.getOwnPropertyDescriptor(Open.prototype, "post"));
        for (const decorate of [Controller(), decorator]) decorate(Open);
        const imports = [GuardModule.forRoot({ useFactory: () => guard })];
        const app = (await Test.createTestingModule({ imports, controllers: [Open] }).compile()).createNestApplication();
        await app.useGlobalFilters({ catch(error, host) { console.log(error.message); host.getArgByIndex(1).end(); } }).init();
        await request(app.getHttpServer()).post("/").set("authorization", await authorization("POST", "/", { body: {} })).send({});
      }`,
    );
    const printed = await run(process.execPath, ["nest/mistakes.js"], { cwd });
    expect(printed).toMatch(/^nestGuard\(\) gives a class.*\nboundBody needs Nest's option rawBody.*\n$/);
  });

  test("a CommonJS application gets the same Guard from both entry points", async () => {
    const script = `const { providers } = require("uma-macaroons/nestjs").GuardModule.forRoot({});
      process.stdout.write(String(providers[0].provide === require("uma-macaroons/resource").Guard));`;
    expect(await run(process.execPath, ["--input-type=commonjs", "-e", script], { cwd })).toBe("true");
  });
});
