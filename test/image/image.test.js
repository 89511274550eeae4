// The Dockerfile's image, run with its own entry point and user.
import { execFileSync } from "node:child_process";
import { chownSync, copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { generateKey } from "uma-macaroons";
import { beforeAll, expect, test } from "vitest";
import { command, query, startPostgres, startRedis } from "../../scripts/databases.ts";
import { freePort } from "../../scripts/scratch.ts";
import { ADMIN_TOKEN, Api, MASTER_KEY, startServer } from "../support/deployment.js";
import { newClient } from "../support/services.js";
import { cleanupAfterAll } from "../support/stores.js";
import { buildImage, copyOfContext } from "./buildah.js";

const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));
const SERVICE = "https://photos.example";
const cleanup = cleanupAfterAll();
let image;

beforeAll(async () => {
  image = await buildImage(cleanup, REPOSITORY);
});

const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));
const find = (cwd, ...args) => execFileSync("find", args, { cwd, encoding: "utf8" }).split("\n").filter(Boolean).sort();

/** A folder of the image's user, with these files. */
function folderWith(files) {
  const folder = cleanup.folder();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), `${text}\n`);
  chownSync(folder, 1000, 1000);
  return folder;
}

/** The container has this machine's network, so the image's own address would open the server to others. */
const onLoopback = async () => ["--host", "127.0.0.1", "--port", String(await freePort())];

async function expectCleanStop({ pid, stop, lines }) {
  // No shell stands between an engine's signal and Node.
  expect(readFileSync(`/proc/${pid}/cmdline`, "utf8")).toMatch(/^node\0/);
  expect(readFileSync(`/proc/${pid}/status`, "utf8")).toMatch(/^Uid:(\t1000){4}\nGid:(\t1000){4}$/m);
  expect([await stop("SIGTERM"), JSON.parse(lines.at(-1)).event]).toEqual([0, "stopped"]);
}

test("its user is a number, and can write to the data folder alone", () => {
  expect(image.config).toMatchObject({ User: "1000:1000", Volumes: { "/data": {} } });
  const writable = ["(", "-uid", "1000", "-o", "-gid", "1000", "-o", "-perm", "-o=w", ")"];
  expect(find(image.root, ".", "!", "-type", "l", ...writable)).toEqual(["./data"]);
});

test("it has the production packages and the drivers as locked, and nothing else of the build", () => {
  const [installed, locked] = [
    join(image.root, "opt/uma-macaroons"),
    readJson(REPOSITORY, "package-lock.json").packages,
  ];
  const needed = new Set();
  function need(name) {
    const { dependencies, optionalDependencies = {} } = locked[`node_modules/${name}`];
    needed.add(`node_modules/${name}`);
    const here = Object.keys(optionalDependencies).filter((it) => existsSync(join(REPOSITORY, "node_modules", it)));
    for (const next of [...Object.keys(dependencies ?? {}), ...here]) need(next);
  }
  for (const name of [...Object.keys(locked[""].dependencies), "pg", "ioredis"]) need(name);
  const packages = find(installed, "node_modules", "-regex", ".*node_modules/\\(@[^/]*/\\)?[^@./][^/]*");
  expect(packages.map((path) => [path, readJson(installed, path, "package.json").version])).toEqual(
    [...needed].sort().map((path) => [path, locked[path].version]),
  );
  expect(readdirSync(installed).sort()).toEqual(["LICENSE", "NOTICE", "dist", "node_modules", "package.json"]);
  expect(readdirSync(join(image.root, "root")).filter((name) => name.startsWith(".npm"))).toEqual([]);
  expect(find(installed, ".", "-name", ".npmrc", "-o", "-name", "*package-lock.json")).toEqual([]);
});

test("credentials and data folders stay out of the build", async () => {
  const context = cleanup.folder();
  copyFileSync(join(REPOSITORY, ".dockerignore"), join(context, ".dockerignore"));
  const sources = ["package.json", "scripts/build.ts", "ts/cli/main.ts"];
  const secrets = [
    "app.json",
    ".env",
    "data/master-key",
    "scripts/app.json",
    "ts/app.json",
    "ts/cli/uma-macaroons-data/master-key",
  ];
  for (const path of [...sources, ...secrets].map((it) => join(context, it))) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, "");
  }
  expect(find(await copyOfContext(cleanup, context), ".", "-type", "f")).toEqual(sources.map((it) => `./${it}`));
});

test("the server listens for other containers by default, and the sidecar on loopback", async () => {
  const container = await image.newContainer();
  const help = (args) => container.exec(...image.config.Entrypoint, ...args, "--help");
  expect(await help(image.config.Cmd)).toContain('where to listen (default: "0.0.0.0")');
  expect(await help(["sidecar"])).toContain('where to listen (default: "127.0.0.1")');
});

test("the server keeps SQLite in its volume, where an admin command beside it finds it", async () => {
  const [container, args] = [await image.newContainer(), [...image.config.Cmd, ...(await onLoopback())]];
  const first = await container.start(...args);
  await container.exec("uma-macaroons", "register", "--scope", "read", "--out", "app.json");
  const credentials = JSON.parse(await container.exec("node", "-p", 'fs.readFileSync("/data/app.json", "utf8")'));
  await expectCleanStop(first);

  const second = await container.start(...args);
  expect(await new Api(second.issuer).grant(credentials)).toMatch(/^um_/);
  await expectCleanStop(second);
});

test("the server runs on PostgreSQL and Redis with every secret from a file", async () => {
  const [postgres, redis] = await Promise.all([startPostgres(cleanup), startRedis(cleanup)]);
  const secrets = { MASTER_KEY, ADMIN_TOKEN, DATABASE: postgres.url, REDIS: redis.url };
  const env = Object.fromEntries(Object.keys(secrets).map((it) => [`UMA_MACAROONS_${it}_FILE`, `/run/secrets/${it}`]));
  const container = await image.newContainer({ env, secrets: folderWith(secrets) });
  const server = await container.start("serve", ...(await onLoopback()));

  const api = new Api(server.issuer);
  const [app, service] = [await api.register({ scope: "read" }), await api.register({ possessor_uri: SERVICE })];
  const keysBefore = await command(redis.url, "dbsize");
  const token = app.extend(await api.grant(app)).to(SERVICE);
  expect([(await api.receive(service, token)).active, (await api.receive(service, token)).active]).toEqual([
    true,
    false,
  ]);
  expect(await command(redis.url, "dbsize")).toBeGreaterThan(keysBefore);
  expect(await query(postgres.url, `select 1 from keys where holder = '${app.client_id}'`)).toHaveLength(1);
  expect(await container.exec("uma-macaroons", "clients", "list")).toContain(SERVICE);
  expect(await container.exec("node", "-p", 'fs.readdirSync("/data").join(" ")')).toBe(
    ".gitignore issuer uma-macaroons-server.json",
  );
  await expectCleanStop(server);
  for (const secret of Object.values(secrets)) expect(server.lines.join()).not.toContain(secret);
});

test("the sidecar lets a request through once, and extends its chain with the secret from a file", async () => {
  const [server, secret] = [await startServer(cleanup), generateKey()];
  const [service, client] = [await server.register({ possessor_uri: SERVICE }), await newClient(server)];
  const container = await image.newContainer({
    env: { UMA_MACAROONS_SIDECAR_SECRET_FILE: "/run/secrets/secret" },
    secrets: folderWith({ "service.json": JSON.stringify(service.credentials), secret }),
  });
  const sidecar = await container.start("sidecar", "-c", "/run/secrets/service.json", "--port", "0");

  const api = new Api(`http://127.0.0.1:${sidecar.port}`);
  const token = (await client.authorization("GET", `${SERVICE}/albums`)).slice("Bearer ".length);
  const check = () =>
    api.call("/check/read", { bearer: token, headers: { "x-forwarded-method": "GET", "x-forwarded-uri": "/albums" } });
  expect([(await check()).headers.get("uma-client"), (await check()).status]).toEqual([client.party.client_id, 401]);
  const json = { token, method: "GET", url: "https://archive.example/" };
  expect((await api.expecting(200, "/extend", { bearer: secret, json })).token).toMatch(/^um_/);
  await expectCleanStop(sidecar);
});
