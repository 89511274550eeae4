// What a new user meets: the data folder, the master key, and options that are easy to get wrong.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdirSync, readFileSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { decode } from "uma-macaroons";
import { describe, expect, test } from "vitest";
import { run, SECRETS, startProcess } from "../support/cli.js";
import { cleanupAfterAll, cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();

test("the version is in --version, in the log's first line and in the metrics", async () => {
  const { version } = JSON.parse(readFileSync("package.json", "utf8"));
  const cwd = cleanup.folder();
  expect((await run(["--version"])).stdout).toBe(`${version}\n`);
  for (const event of ["new_database", "listening"]) {
    const server = await startProcess(cleanup, ["--port", "0"], { cwd });
    expect(JSON.parse(server.lines[0])).toMatchObject({ event, version });
    expect(await server.metric(`build_info{version="${version}"}`)).toBe(1);
    await server.stop("SIGTERM");
  }
});

describe("the data folder", () => {
  test("is named at every start, with a warning when its database is new", async () => {
    const cwd = realpathSync(cleanup.folder());
    const data = join(cwd, "uma-macaroons-data");
    const linesOfStart = async () => {
      const server = await startProcess(cleanup, ["--port", "0"], { cwd });
      await server.stop("SIGTERM");
      return server.lines.map((line) => JSON.parse(line)).filter((line) => JSON.stringify(line).includes(data));
    };
    expect(await linesOfStart()).toMatchObject([{ level: "warn", event: "new_database" }, { event: "listening" }]);
    expect(await linesOfStart()).toMatchObject([{ event: "listening", data }]);
  });

  test.each([
    ["uma-macaroons-data", "?? src/issuer-list.json\n"],
    ["src", "?? src/.gitignore\n?? src/issuer-list.json\n"],
  ])("%s shows git nothing of the server's, and hides nothing of the user's", async (data, status) => {
    const cwd = cleanup.folder();
    const git = (...args) => execFileSync("git", args, { cwd, encoding: "utf8", env: { PATH: process.env.PATH } });
    git("init", "--quiet", "--initial-branch=main");
    mkdirSync(join(cwd, "src"));
    writeFileSync(join(cwd, "src/issuer-list.json"), "");
    await startProcess(cleanup, ["--port", "0", "--data", data], { cwd, env: {} });
    expect(git("status", "--porcelain", "--untracked-files=all")).toBe(status);
  });

  test("that is a project's root keeps its files, and gets a warning that git will see the secrets", async () => {
    const cwd = cleanup.folder();
    const IGNORED = "admin-token\nmaster-key.example\n";
    const own = [".gitignore", "server.json"].map((name) => join(cwd, name));
    for (const path of own) writeFileSync(path, IGNORED);
    const { lines } = await startProcess(cleanup, ["--port", "0", "--data", "."], { cwd, env: {} });
    expect(lines.join()).toContain("add uma-macaroons.db, uma-macaroons.db-wal, uma-macaroons.db-shm, master-key to ");
    expect(own.map((path) => readFileSync(path, "utf8"))).toEqual([IGNORED, IGNORED]);
  });

  test("is warned of by the last line of its .gitignore that matches", async () => {
    const cwd = cleanup.folder();
    writeFileSync(join(cwd, ".gitignore"), "**/uma-macaroons.db*\n**/admin-token\n/master-*\n!master-key\n");
    const { lines } = await startProcess(cleanup, ["--port", "0", "--data", "."], { cwd, env: {} });
    expect(lines.join()).toContain("add master-key to ");
  });
});

test("the master key is one key in base64, base64url and hex, at the start and in a rotation", async () => {
  const cwd = cleanup.folder();
  const [first, second] = [0, 1].map(() => Buffer.concat([Buffer.of(0xfb, 0xff, 0xfe), randomBytes(29)]));
  const start = (key) =>
    startProcess(cleanup, ["--port", "0"], { cwd, env: { ...SECRETS, UMA_MACAROONS_MASTER_KEY: key } });
  await (await start(`${first.toString("base64")}\n`)).stop("SIGTERM");
  await (await start(first.toString("hex").toUpperCase())).stop("SIGTERM");
  const server = await start(first.toString("base64url"));
  const env = { ...SECRETS, UMA_MACAROONS_NEW_MASTER_KEY: second.toString("hex") };
  expect((await run(["rotate", "master", "--grace", "0"], { cwd, env })).code).toBe(0);
  const again = await server.admin("/admin/master-key", { json: { key: second.toString("base64") } });
  expect(again.text).toContain("is, or lately was, the master key");
  await server.stop("SIGTERM");
  await start(second.toString("base64"));
  const misplaced = await run(["serve", `--master-key=${"aB+/".repeat(10)}aBA=`], { cwd });
  expect([misplaced.code, misplaced.stderr.includes("aB+/")]).toEqual([2, false]);
});

describe("options", async () => {
  const shared = cleanupAfterAll();
  const cwd = shared.folder();
  await startProcess(shared, ["--port", "0"], { cwd, env: {} });
  const attempt = (line, input) => run(line.split(" "), { cwd, input });
  const json = async (line, input) => JSON.parse((await attempt(`${line} --json`, input)).stdout);
  await attempt("register --scope a --scope b --scope uma_protection -o app.json");
  for (const name of ["a", "b"]) {
    writeFileSync(join(cwd, `${name}.json`), JSON.stringify({ name, issuers: ["urn:x"], present: true }));
  }

  test("that are lists add up when they are repeated", async () => {
    expect(JSON.parse(readFileSync(join(cwd, "app.json"))).scope).toBe("a b uma_protection");
    const { access_token, scope } = await json("token -c app.json --scope b --scope a");
    const { token } = await json(
      "extend -c app.json --to urn:x --scope a --scope b --seal a.json --seal b.json",
      access_token,
    );
    expect([scope, decode(token).blocks[1]]).toMatchObject([
      "b a",
      { claims: [{ scope: "a b" }], sealed: [null, null] },
    ]);
    const { _id } = await json("resources add -c app.json --scope a --scope b");
    expect(
      await json(`policies add -c app.json --resource ${_id} --scope a --scope b --claims a.json --claims b.json`),
    ).toMatchObject({ scopes: ["a", "b"], claims: [{ name: "a" }, { name: "b" }] });
  });

  test.each([
    ["serve --port 0 --port 1", "--port is given twice"],
    ["register -o x.json --out=y.json", "--out is given twice"],
    ["token -c app.json -c other.json", "--credentials is given twice"],
    ["clients --limit 1 --limit 2", "--limit is given twice"],
    ["rotate issuer --grace 0 --grace 1d", "--grace is given twice"],
    ["policies add -c app.json --scope a --anyone --resource 1 --resource 2", "--resource is given twice"],
    ["audit --possessor urn:x --id-token id.txt", "--id-token needs --credentials"],
    ["audit --possessor urn:x --refresh-token id.txt", "--refresh-token needs --credentials"],
  ])("are refused where one would be dropped: %s", async (line, message) => {
    expect(await attempt(line)).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(message) });
  });

  test("with a comma are taken as they are, with a warning", async () => {
    const { stdout, stderr } = await attempt("register --scope a,b -o comma.json --json");
    expect([JSON.parse(stdout).scope, stderr]).toEqual(["a,b", expect.stringMatching(/^warning: --scope .*comma/)]);
    expect((await attempt("token -c app.json --resource urn:a,urn:b")).stderr).toMatch(/^warning: --resource .*comma/);
  });

  test.each([
    ["http://127.0.0.1:3005/", "--uri http://127.0.0.1:3005"],
    ["https://Photos.example:443", "--uri https://photos.example"],
    ["https://shop.example/orders", "--uri https://shop.example"],
    ["wss://live.example", "--uri https://live.example"],
    ["localhost:3005", "recipient"],
  ])("register warns that client.fetch would not address %s", async (uri, advice) => {
    const { code, stderr } = await attempt(`register --uri ${uri} -o ${randomBytes(4).toString("hex")}.json`);
    expect([code, stderr]).toEqual([0, expect.stringMatching(/^warning: client.fetch /)]);
    expect(stderr).toContain(advice);
  });
});
