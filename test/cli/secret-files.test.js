// Secrets that come from the files that NAME_FILE names.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { generateKey } from "uma-macaroons";
import { beforeAll, describe, expect, test } from "vitest";
import { freePort, run, SECRETS, startProcess } from "../support/cli.js";
import { ADMIN_TOKEN, MASTER_KEY, startServer } from "../support/deployment.js";
import { cleanupAfterAll } from "../support/stores.js";

const cleanup = cleanupAfterAll();
let server, credentialsFile;

function fileWith(content) {
  const path = join(cleanup.folder(), "secret");
  writeFileSync(path, content);
  return path;
}

const inFiles = (secrets) =>
  Object.fromEntries(Object.entries(secrets).map(([name, it]) => [`UMA_MACAROONS_${name}_FILE`, fileWith(it)]));
const serve = (cwd, env) => startProcess(cleanup, ["--port", "0", "--data", "."], { cwd, env });
const refusal = (text) => ({ code: 2, stdout: "", stderr: `error: ${text}\n` });

beforeAll(async () => {
  server = await startServer(cleanup);
  const service = await server.register({ possessor_uri: "https://photos.example", scope: "read" });
  credentialsFile = fileWith(JSON.stringify(service.credentials));
});

test("the server and the admin commands take their secrets from files, and keep no copy", async () => {
  const [cwd, newKey] = [cleanup.folder(), generateKey()];
  const env = inFiles({
    MASTER_KEY: `${MASTER_KEY}\n`,
    ADMIN_TOKEN: Buffer.from(`\ufeff${ADMIN_TOKEN}\r\n`, "utf16le"),
  });
  const first = await serve(cwd, env);
  const app = await first.register({ scope: "read" });
  const rotate = ["rotate", "master", "--data", ".", "--grace", "0"];
  expect(await run(rotate, { cwd, env: { ...env, ...inFiles({ NEW_MASTER_KEY: newKey }) } })).toMatchObject({
    code: 0,
  });
  await first.stop("SIGTERM");
  expect(readdirSync(cwd).filter((name) => /key|token/.test(name))).toEqual([]);

  await expect(serve(cwd, env)).rejects.toThrow("set the file in UMA_MACAROONS_MASTER_KEY_FILE to that one");
  const second = await serve(cwd, { ...env, ...inFiles({ MASTER_KEY: `${MASTER_KEY}\n${newKey}\n` }) });
  expect(await second.grant(app)).toMatch(/^um_/);
  for (const secret of [MASTER_KEY, ADMIN_TOKEN, newKey])
    expect([first.lines, second.lines].join()).not.toContain(secret);
});

test("rotate master makes no key of its own while a file gives the master key", async () => {
  const [cwd, env] = [cleanup.folder(), inFiles({ MASTER_KEY, ADMIN_TOKEN })];
  writeFileSync(join(cwd, "master-key"), MASTER_KEY);
  const { code, stderr } = await run(["rotate", "master", "--data", ".", "--issuer", server.issuer], { cwd, env });
  expect([code, stderr]).toEqual([2, expect.stringContaining("the master key is not kept in")]);
  expect(readFileSync(join(cwd, "master-key"), "utf8")).toBe(MASTER_KEY);
});

test("the sidecar takes its secret from a file", async () => {
  const secret = generateKey();
  const env = inFiles({ SIDECAR_SECRET: `${secret}\n` });
  const sidecar = await startProcess(cleanup, ["-c", credentialsFile, "--port", "0"], { command: "sidecar", env });
  const json = { method: "GET", url: "https://archive.example/" };
  const statusWith = async (bearer) => (await sidecar.call("/extend", { bearer, json })).status;
  expect([await statusWith(secret), await statusWith(generateKey())]).toEqual([200, 401]);
});

describe("an error names the variable, and not the secret", () => {
  const SERVE = () => ["serve", "--port", "0"];
  const READERS = [
    ["MASTER_KEY", SERVE, "FILE must be 32 bytes"],
    ["ADMIN_TOKEN", SERVE, "FILE must be 16 to 512"],
    ["DATABASE", SERVE, "the PostgreSQL URL must begin with"],
    ["REDIS", SERVE, "the Redis URL must begin with"],
    ["ADMIN_TOKEN", () => ["clients", "list", "--issuer", server.issuer], "FILE must be printable"],
    ["SIDECAR_SECRET", () => ["sidecar", "-c", credentialsFile, "--port", "0"], "FILE must be 16 to 512"],
  ];

  test.each(READERS)("if the file of %s is missing or has a wrong value (%#)", async (name, args, problem) => {
    const [cwd, variable] = [cleanup.folder(), `UMA_MACAROONS_${name}_FILE`];
    expect(await run(args(), { cwd, env: { [variable]: "hunter2" } })).toEqual(
      refusal(`cannot read the file in ${variable}: there is no such file or folder`),
    );
    const { code, stdout, stderr } = await run(args(), { cwd, env: { [variable]: fileWith("hunter2 hunter2") } });
    expect([code, stderr]).toEqual([2, expect.stringContaining(problem.replace("FILE", `the file in ${variable}`))]);
    expect(stdout + stderr).not.toContain("hunter2");
  });

  const NAME = "UMA_MACAROONS_DATABASE";
  const ADDRESS = "postgres://uma:hunter2@127.0.0.1/uma";
  test.each([
    [`set ${NAME} or ${NAME}_FILE, not both`, () => fileWith(ADDRESS), { [NAME]: ADDRESS }],
    [`${NAME}_FILE is set but empty`, () => "", {}],
    [`the file in ${NAME}_FILE is empty`, () => fileWith("\n"), {}],
    [`the file in ${NAME}_FILE must have only one line`, () => fileWith("hunter2\nhunter2"), {}],
    [`the file in ${NAME}_FILE is not text in UTF-8 or UTF-16`, () => fileWith(Buffer.from([0xc3, 0x28])), {}],
    [`cannot read the file in ${NAME}_FILE: it is a folder`, () => cleanup.folder(), {}],
    [`cannot read the file in ${NAME}_FILE: there is no such file or folder`, () => "-", {}],
  ])("%s, and nothing falls back to SQLite", async (message, path, more) => {
    const cwd = cleanup.folder();
    expect(await run(SERVE(), { cwd, env: { [`${NAME}_FILE`]: path(), ...more } })).toEqual(refusal(message));
    expect(readdirSync(cwd)).toEqual([]);
  });
});

test("move takes its database from a file, and needs one", async () => {
  const [cwd, port] = [cleanup.folder(), await freePort()];
  await (await serve(cwd, SECRETS)).stop("SIGTERM");
  const move = (env) => run(["move", "--data", "."], { cwd, env });
  expect((await move(inFiles({ DATABASE: `postgres://uma@127.0.0.1:${port}/uma\n` }))).stderr).toContain(
    "ECONNREFUSED",
  );
  expect(await move({})).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("name the database with --database"),
  });
});

test("a file that is not needed is not read", async () => {
  const names = ["MASTER_KEY", "NEW_MASTER_KEY", "DATABASE", "REDIS", "SIDECAR_SECRET"];
  const env = Object.fromEntries(names.map((name) => [`UMA_MACAROONS_${name}_FILE`, "missing"]));
  const cwd = cleanup.folder();
  const listed = await run(["clients", "list", "--issuer", server.issuer], {
    cwd,
    env: { ...env, ...inFiles({ ADMIN_TOKEN }) },
  });
  expect(listed).toMatchObject({ code: 0, stdout: expect.stringContaining("photos.example") });
  const token = await run(["token", "-c", credentialsFile], {
    cwd,
    env: { ...env, UMA_MACAROONS_ADMIN_TOKEN_FILE: "missing" },
  });
  expect(token).toMatchObject({ code: 0, stdout: expect.stringMatching(/^um_/) });
  const moved = await run(["move", "--database", "postgres://127.0.0.1/uma"], { cwd, env });
  expect(moved.stderr).toContain("there is no database at");
});
