import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { decode, generateKey } from "uma-macaroons";
import { Client } from "uma-macaroons/client";
import { describe, expect, test } from "vitest";
import { freePort, run, SECRETS, startProcess } from "../support/cli.js";
import { cleanupAfterEach } from "../support/stores.js";
import { ownerAt, pushing, redeem, startProvider } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const RS = "https://rs.example";
const modeOf = (path) => (statSync(path).mode & 0o777).toString(8);

/** A first start with no settings at all. */
async function setUp(...serveArgs) {
  const cwd = cleanup.folder();
  const start = (port) => startProcess(cleanup, ["--port", String(port), ...serveArgs], { cwd, env: {} });
  const server = await start(await freePort());
  const attempt = (line, input) => run(line.split(" "), { cwd, input });
  async function cli(line, input) {
    const { code, stdout, stderr } = await attempt(line, input);
    expect([code, stderr]).toEqual([0, ""]);
    return line.includes("--json") ? JSON.parse(stdout) : stdout.trim();
  }
  await Promise.all([
    cli("register --scope read --out app.json"),
    cli(`register --uri ${RS} --scope uma_protection -o rs.json`),
  ]);
  const read = (name) => readFileSync(join(cwd, name), "utf8");
  const write = (name, value) =>
    writeFileSync(join(cwd, name), typeof value === "string" ? value : JSON.stringify(value));
  return { cwd, server, start, attempt, cli, read, write, party: (name) => server.partyOf(JSON.parse(read(name))) };
}

test("secrets are made at the first start, kept private, and shown nowhere", async () => {
  const { cwd, server, cli, attempt, read } = await setUp();
  const data = join(cwd, "uma-macaroons-data");
  expect([modeOf(data), modeOf(join(cwd, "app.json"))]).toEqual(["700", "600"]);
  expect(new Set(readdirSync(data).map((name) => modeOf(join(data, name))))).toEqual(new Set(["600"]));
  const credentials = read("app.json");
  expect(await attempt("register --out app.json")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("exists already"),
  });
  expect(await attempt("register --out missing/app.json")).toMatchObject({ code: 2 });
  expect(await attempt(`register --uri ${RS} --out taken.json`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("is taken"),
  });
  expect([read("app.json"), readdirSync(cwd).sort()]).toEqual([
    credentials,
    ["app.json", "rs.json", "uma-macaroons-data"],
  ]);
  expect((await cli("clients --json")).items).toHaveLength(2);
  expect(decode(await new Client({ credentials }).grant()).blocks).toHaveLength(1);
  const shown = [
    await cli("clients"),
    JSON.stringify(await cli("register --json -o third.json")),
    ...server.lines,
  ].join();
  const { client_secret, possessor_key } = JSON.parse(read("third.json"));
  for (const secret of [
    client_secret,
    possessor_key,
    read("uma-macaroons-data/admin-token"),
    read("uma-macaroons-data/master-key"),
  ]) {
    expect(shown).not.toContain(secret.trim());
  }
});

test("token, extend, inspect, verify, audit, revoke and clients delete", async () => {
  const { server, cli, attempt, write, party } = await setUp();
  write("claims.json", { tenant: 7 });
  write("secret.json", { pin: 1234 });
  const grant = await cli(`token -c app.json --resource ${RS}`);
  const sent = await cli(
    `extend -c app.json --url ${RS}/a?b --method put --lifetime 2m --claims claims.json --seal secret.json --reader ${RS}`,
    grant,
  );
  expect(await cli("inspect", sent)).toMatch(
    /^UNVERIFIED token[\s\S]+claims \{"tenant":7\}\n├─ sealed \(encrypted\)\n└─ to https:\/\/rs.example$/,
  );
  expect((await cli("inspect --json", sent)).verified).toBe(false);
  for (let round = 0; round < 2; round++) expect(await cli("verify", sent)).toMatch(/^ACTIVE for https:\/\/rs.example/);
  expect(await attempt("verify --caller https://other.example", sent)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("wrong_recipient"),
  });

  const { chain, jti } = await server.introspect(party("rs.json"), await cli("extend -c rs.json --finish", sent));
  expect(chain[1]).toMatchObject({
    claims: [{ htm: "PUT", htu: `${RS}/a?b` }, { tenant: 7 }],
    sealed: [{ pin: 1234 }],
  });
  expect(JSON.parse((await attempt("verify --json", sent)).stdout).reason).toBe("replayed");
  expect(await cli(`audit --grant ${jti}`)).toContain(chain.map(({ uri }) => uri).join(" > "));
  expect((await cli(`audit --json --possessor ${RS}`)).items).toHaveLength(1);

  expect([
    (await attempt("revoke -c rs.json", sent)).code,
    (await attempt("revoke -c app.json", sent.slice(0, 200))).code,
  ]).toEqual([1, 1]);
  await cli("revoke -c app.json", sent);
  expect([(await attempt("verify", sent)).stdout, (await attempt("verify", grant)).code]).toEqual([
    expect.stringContaining("revoked"),
    0,
  ]);
  await cli(`revoke --grant ${jti}`);
  expect((await attempt("verify", grant)).code).toBe(1);
  await cli(`clients delete ${party("app.json").client_id}`);
  expect(await attempt("token -c app.json")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("invalid_client"),
  });
  await server.stop("SIGINT");
  expect(await attempt("token -c rs.json")).toMatchObject({
    code: 3,
    stderr: expect.stringContaining("cannot be reached"),
  });
});

test("all three keys rotate, and the files follow", async () => {
  const { cwd, server, start, cli, attempt, read } = await setUp("--clock-skew", "1m");
  const old = await cli(`extend -c app.json --to ${RS}`, await cli("token -c app.json"));
  const oldMaster = read("uma-macaroons-data/master-key");
  await cli("rotate key -c app.json --grace 1h");
  await cli("rotate issuer");
  await cli("rotate master --grace 0");
  await server.stop("SIGKILL");
  const refused = await run(["serve", "--port", "0"], { cwd, env: { UMA_MACAROONS_MASTER_KEY: oldMaster } });
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining("master key is not the one") });
  await start(server.port);
  await cli("verify", old);
  await cli("rotate key -c app.json --grace 0");
  expect([(await attempt("verify", old)).code, modeOf(join(cwd, "app.json"))]).toEqual([1, "600"]);
  await cli("verify", await cli(`extend -c app.json --to ${RS}`, await cli("token -c app.json")));
});

test("a leaked credentials file is repaired, even after the thief has rotated its secret", async () => {
  const { cwd, cli, attempt, read, write } = await setUp();
  write("stolen.json", read("app.json"));
  await cli("rotate secret -c stolen.json --grace 1h");
  await cli("token -c app.json");
  expect(await attempt("rotate secret -c app.json")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("replaced"),
  });
  write("altered.json", { ...JSON.parse(read("app.json")), issuer: `http://127.0.0.1:${await freePort()}` });
  expect((await attempt("rotate secret -c altered.json --admin")).stderr).toContain("names another server");
  const printed = await cli("rotate secret -c app.json --grace 0 --admin");
  await cli("rotate key -c app.json --grace 0");
  expect(printed).not.toContain(JSON.parse(read("app.json")).client_secret);
  for (const line of ["token", "rotate secret", "rotate key"])
    expect((await attempt(`${line} -c stolen.json`)).code).toBe(1);
  await cli("verify", await cli(`extend -c app.json --to ${RS}`, await cli("token -c app.json")));
  expect(modeOf(join(cwd, "app.json"))).toBe("600");
});

test("an owner manages resources, policies and requests", async () => {
  const provider = await startProvider(cleanup);
  const providers = join(cleanup.folder(), "providers.json");
  writeFileSync(providers, JSON.stringify([{ issuer: provider.issuer, clients: { photos: RS } }]));
  const { server, cli, write, party } = await setUp("--providers", providers);
  const [app, rs] = [party("app.json"), party("rs.json")];
  const idToken = await provider.signIn("photos", "carol");
  write("id.txt", idToken);
  write("friends.json", [{ name: "groups", issuers: [provider.issuer], contains: "friends" }]);
  const owner = (line) => cli(`${line} -c rs.json --id-token id.txt`);
  const album = await owner("resources add --scope view --name Holiday");
  expect([await owner("resources list"), await cli("resources list --json -c rs.json")]).toEqual([
    expect.stringContaining("Holiday"),
    [],
  ]);
  const policy = await owner(`policies add --resource ${album} --scope view --claims friends.json --on-request`);
  const { ticket } = await ownerAt(server, rs, idToken);
  const bob = pushing(await provider.forge({ aud: app.client_id, groups: ["friends"] }));
  const submitted = await redeem(server, app, await ticket(album), bob);
  expect(await owner("requests list")).toContain(`bob at ${provider.issuer}`);
  const approval = await owner(`requests approve --json ${(await owner("requests list --json")).items[0].id}`);
  const rpt = (await redeem(server, app, submitted.body.ticket)).body.access_token;
  await server.receive(rs, app.extend(rpt).to(RS));
  expect(await owner("audit")).toMatch(/active .* bob /);
  await owner(`policies withdraw ${approval.id}`);
  expect((await server.receive(rs, app.extend(rpt).to(RS))).active).toBe(false);
  expect((await owner("policies list --json")).items.map(({ id }) => id)).toEqual([policy]);
});

describe("serve", () => {
  test.each([
    [["--port", "http"], {}, "whole number"],
    [["--issuer", "as.example"], {}, "--issuer must be"],
    [["--cors-origin", "*"], {}, "--cors-origin[0] must be an origin"],
    [["--token-lifetime", "2d"], {}, "--token-lifetime must be"],
    [["--providers", "missing.json"], {}, "cannot read missing.json"],
    [[], { UMA_MACAROONS_MASTER_KEY: "hunter2" }, "UMA_MACAROONS_MASTER_KEY must be 32 bytes"],
    [[], { UMA_MACAROONS_ADMIN_TOKEN: "hunter2" }, "UMA_MACAROONS_ADMIN_TOKEN must be"],
    [[], { UMA_MACAROONS_MASTER_KEY: "" }, "set but empty"],
  ])("names the wrong setting in %o %o", async (args, env, message) => {
    const { code, stderr } = await run(["serve", ...(args.includes("--port") ? [] : ["--port", "0"]), ...args], {
      cwd: cleanup.folder(),
      env,
    });
    expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
    expect(stderr).not.toMatch(/hunter2|\n\s+at /);
  });

  test("warns of a password in an argument, without repeating it", async () => {
    const database = `postgres://uma:hunter2@127.0.0.1:${await freePort()}/uma`;
    const { code, stderr } = await run(["serve", "--database", database], { cwd: cleanup.folder(), env: SECRETS });
    expect([code, stderr]).toEqual([2, expect.stringContaining("set UMA_MACAROONS_DATABASE")]);
    expect(stderr).not.toContain("hunter2");
  });

  test("does not put a new master key in the place of a lost one", async () => {
    const { cwd, server, attempt } = await setUp();
    const file = join(cwd, "uma-macaroons-data/master-key");
    await server.stop("SIGTERM");
    rmSync(file);
    expect([(await attempt("serve --port 0")).stderr, existsSync(file)]).toEqual([
      expect.stringMatching(/^error: the master key is missing.* UMA_MACAROONS_MASTER_KEY.*master-key/),
      false,
    ]);
  });
});

test("every command has help with examples, and a wrong argument is exit code 2 and not repeated if secret", async () => {
  const commands =
    "serve,register,token,extend,inspect,verify,revoke,audit,move,clients list,rotate master,policies add";
  for (const line of commands.split(","))
    expect((await run([...line.split(" "), "--help"])).stdout).toMatch(/Examples:\n {2}uma-macaroons /);
  const secret = generateKey();
  for (const args of [
    [],
    ["frobnicate"],
    ["token"],
    ["inspect", `um_${secret}`],
    ["inspect", `x${secret}`],
    ["clients", `--admin-token=${secret}`],
  ]) {
    const { code, stdout, stderr } = await run(args, { cwd: cleanup.folder() });
    expect([code, stdout, stderr.includes(secret)], args.join(" ")).toEqual([2, "", false]);
  }
});
