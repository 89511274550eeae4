import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import * as client from "uma-macaroons/client";
import * as nestjs from "uma-macaroons/nestjs";
import * as resource from "uma-macaroons/resource";
import * as testing from "uma-macaroons/testing";
import { expect, test } from "vitest";
import { PRESETS } from "../../ts/server/operations/providers/presets.ts";
import { routesOf } from "../../ts/server/routes.ts";
import { run } from "../support/cli.js";
import { ADMIN_TOKEN, Api, startServer } from "../support/deployment.js";
import {
  blocksOf,
  follow,
  followInOneShell,
  newProject,
  page,
  sectionOf,
  withoutNpx,
  withProvider,
} from "../support/manual.js";
import { visit } from "../support/owner-page.js";
import { cleanupAfterEach } from "../support/stores.js";
import { startProvider } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const programIn = (name) => blocksOf(page(name)).find(({ language }) => language === "js").code;
const runProgram = (cwd, input) => run(["--input-type=module"], { cwd, input, program: [process.execPath] });

test("the README's first steps work as they are pasted", async () => {
  const output = await follow(cleanup, newProject(cleanup), sectionOf("README.md", "Use"));
  expect(output()).toContain("https://app.example → ");
});

test("the guide works, step by step", async () => {
  const output = await follow(cleanup, newProject(cleanup), withoutNpx(page("docs/guide.md")));
  expect(output()).toContain("past the print shop: 403");
  expect(output()).toMatch(/^403 \/albums\/42: the token must come from \S+, and it came from https:\/\/app.example$/m);
});

test("the file of registrations is applied, and a second run changes nothing", async () => {
  const text = `\`\`\`sh\nnpx uma-macaroons serve --port 8400 &\n\`\`\`\n${sectionOf("docs/cli.md", "Registrations in a file")}`;
  const cwd = newProject(cleanup);
  expect((await follow(cleanup, cwd, withoutNpx(text)))()).toMatch(
    /create +https:\/\/app.example +secrets\/app.json\n/,
  );
  expect((await run(["apply", "clients.json"], { cwd })).stdout).toMatch(/^(unchanged .*\n)+$/);
  expect((await run(["token", "-c", "secrets/app.json"], { cwd })).stdout).toMatch(/^um_/);
});

test("the guide's guard works behind a proxy that strips a path", async () => {
  const server = await startServer(cleanup);
  const [photos, app] = [
    await server.register({ possessor_uri: "https://api.example/photos" }),
    await server.register(),
  ];
  const [guarding, calling] = blocksOf(sectionOf("docs/guide.md", "Behind a proxy")).map(({ code }) => code);
  const guard = new Function("Guard", "readFileSync", `${guarding} return guard;`)(
    resource.Guard,
    () => photos.credentials,
  );
  const service = guard.protect({}, (request) => new Response(request.url));
  const proxy = (url, init) =>
    url.startsWith(server.issuer)
      ? fetch(url, init)
      : service(new Request(url.replace("https://api.example/photos", "http://127.0.0.1:3002"), init));
  const call = new Function("client", `return (async () => { ${calling} return response; })();`);
  const response = await call(new client.Client({ credentials: app.credentials, fetch: proxy }));
  expect([response.status, await response.text()]).toEqual([200, "http://127.0.0.1:3002/albums/42"]);
});

test("the UMA guide works, with its stand-in provider", async () => {
  const output = await follow(cleanup, newProject(cleanup), withoutNpx(withProvider(page("docs/uma.md"))));
  expect(output()).toMatch(/active .* bob .* > https:\/\/app.example > \S+ > \S+\n/);
});

test("the UMA guide works, with a real provider", async () => {
  const [cwd, provider] = [newProject(cleanup), await startProvider(cleanup)];
  writeFileSync(join(cwd, "owner.jwt"), await provider.signIn("photos", "carol"));
  writeFileSync(join(cwd, "friend.jwt"), await provider.signIn("app", "bob"));
  const text = page("docs/uma.md").replaceAll("http://127.0.0.1:3004", provider.issuer);
  const output = await follow(cleanup, cwd, withoutNpx(text));
  expect(output()).toMatch(/active .* bob .* > https:\/\/app.example > \S+ > \S+\n/);
  const [command] = /uma-macaroons page [^`]*/.exec(text);
  const link = (await run(command.split(" ").slice(1), { cwd })).stdout.trim();
  const { get } = await visit(new Api(new URL(link).origin), link);
  expect((await get()).words).toMatch(/You are carol .* Holiday/);
});

test("the migration works, up to the step that needs a gateway", async () => {
  const [steps] = page("docs/migrating.md").split("## 4. ");
  const text = withProvider(steps.slice(steps.indexOf("## 1. ")));
  const output = await follow(cleanup, newProject(cleanup), withoutNpx(text));
  expect(output()).toContain("bob, photos:read, bearer: true");
});

test("the page on providers has entries that the server takes, and names every preset", async () => {
  const text = page("docs/providers.md");
  const [[entry], claims, opaque] = blocksOf(text).flatMap(({ language, code }) =>
    language === "json" ? [JSON.parse(code)] : [],
  );
  const server = await startServer(cleanup, { providers: [{ ...entry, claims, ...opaque }] });
  const edge = await server.register({ possessor_uri: "https://edge.example" });
  expect((await server.expecting(200, "/edge", { as: edge, form: {} })).providers).toEqual([entry.issuer]);
  expect(Object.keys(PRESETS).filter((name) => !text.includes(`\`${name}\``))).toEqual([]);
});

const hasCurl = spawnSync("curl", ["--version"]).status === 0;

test.skipIf(!hasCurl)("the curl examples get the answers that the page shows", async () => {
  const [cwd, server] = [newProject(cleanup), await startServer(cleanup)];
  mkdirSync(join(cwd, "uma-macaroons-data"));
  writeFileSync(join(cwd, "uma-macaroons-data/admin-token"), ADMIN_TOKEN);
  const text = sectionOf("docs/http.md", "Examples with curl").replaceAll("http://127.0.0.1:8400", server.issuer);
  expect(await followInOneShell(cwd, withoutNpx(text))).toBeGreaterThan(0);
});

test("the embedded server runs", async () => {
  expect(await runProgram(newProject(cleanup), programIn("docs/http.md"))).toEqual({
    code: 0,
    stdout: "200\n",
    stderr: "",
  });
});

test("the three apps of the guard's page guard their route", async () => {
  const server = await startServer(cleanup);
  const [rs, app] = [await server.register(), await server.register({ scope: "read" })];
  const driver = `
    import { once } from "node:events";
    import { serve } from "@hono/node-server";
    import { Client } from "uma-macaroons/client";
    import { Guard } from "uma-macaroons/resource";
    const guard = new Guard({ credentials: ${JSON.stringify(rs.credentials)} });
    const client = new Client({ credentials: ${JSON.stringify(app.credentials)} });
    const fastify = withFastify(guard);
    await fastify.listen({ host: "127.0.0.1", port: 0 });
    const others = [withExpress(guard).listen(0, "127.0.0.1"), serve({ fetch: withHono(guard).fetch, port: 0, hostname: "127.0.0.1" })];
    await Promise.all(others.map((server) => once(server, "listening")));
    for (const server of [fastify.server, ...others]) {
      const url = "http://127.0.0.1:" + server.address().port + "/me";
      console.log((await fetch(url)).status, await (await client.fetch(url, { recipient: "${rs.uri}" })).text());
    }
    process.exit();`;
  const { stdout, stderr } = await runProgram(newProject(cleanup), programIn("docs/guard.md") + driver);
  expect(stderr).toBe("");
  expect(stdout.replace(/.\[\d+m/g, "")).toBe(`401 ${app.client_id}\n`.repeat(3));
});

test("the manual names every export, method, route, command and flag", async () => {
  const guard = new resource.Guard({ credentials: (await (await startServer(cleanup)).register()).credentials });
  const methodsOf = ({ prototype }) => Object.getOwnPropertyNames(prototype);
  const missing = (name, words) => words.filter((word) => word !== "constructor" && !page(name).includes(`\`${word}`));
  expect(missing("docs/client.md", [...Object.keys(client), ...methodsOf(client.Client)])).toEqual([]);
  const guarding = [resource.Guard, guard.owner().constructor].flatMap(methodsOf);
  // The client's page has the error that both entry points export.
  const exported = Object.keys(resource).filter((name) => !(name in client));
  expect(missing("docs/guard.md", [...exported, ...guarding])).toEqual([]);
  expect(missing("docs/frameworks.md", Object.keys(nestjs))).toEqual([]);
  const kit = await testing.testGuard();
  cleanup.add(kit.close);
  expect(missing("docs/testing.md", [...Object.keys(testing), ...Object.keys(kit)])).toEqual([]);
  expect(
    missing(
      "docs/http.md",
      routesOf("https://as.example").flatMap(({ paths }) => paths),
    ),
  ).toEqual([]);
  const commands = (await run(["--help"])).stdout
    .split("Commands:")[1]
    .split("help [command]")[0]
    .match(/(?<=^ {2})\w+/gm);
  expect(missing("docs/cli.md", commands)).toEqual([]);
  expect(
    missing("docs/operations.md", (await run(["serve", "--help"])).stdout.match(/(?<=^ {2})--(?!json)[\w-]+/gm)),
  ).toEqual([]);
  expect(
    missing("docs/sidecar.md", (await run(["sidecar", "--help"])).stdout.match(/(?<=^ {2})--(?!json)[\w-]+/gm)),
  ).toEqual([]);
});

test("every link in the manual leads somewhere", () => {
  const anchorsOf = (name) =>
    [...page(name).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const pages = [
    "README.md",
    "SECURITY.md",
    ...readdirSync("docs")
      .filter((name) => name.endsWith(".md"))
      .map((name) => `docs/${name}`),
  ];
  for (const name of pages) {
    for (const [link, path, anchor] of page(name).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)) {
      const target = path ? join(dirname(name), path) : name;
      expect(existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)), `${name}: ${link}`).toBe(true);
    }
  }
});

test("every file that the architecture page names exists", () => {
  const files = [...readdirSync("."), ...readdirSync("ts", { recursive: true }).map((name) => `ts/${name}`)];
  const named = page("docs/architecture.md").match(/(?<=`)[\w./-]+\.ts(?=`)/g);
  expect(named).toContain("wiring.ts");
  expect(named.filter((name) => !files.some((file) => `/${file}`.endsWith(`/${name}`)))).toEqual([]);
});
