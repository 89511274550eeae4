// Which server an admin command talks to. The admin token must reach that one, and no other.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { freePort, run, SECRETS, startProcess } from "../support/cli.js";
import { sleep, startServer } from "../support/deployment.js";
import { startGateway } from "../support/gateway.js";
import { cleanupAfterAll, cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();

describe("with /admin hidden from the public side", () => {
  async function setUp(path) {
    const cwd = cleanup.folder();
    const gateway = await startGateway(cleanup, (url) => !url.includes("/admin"));
    const issuer = gateway.origin + path;
    const server = await startProcess(cleanup, ["--port", "0", "--issuer", issuer], { cwd });
    gateway.upstream = server.url;
    return { cwd, gateway, issuer, server };
  }

  async function succeed(line, options) {
    const { code, stdout, stderr } = await run(line.split(" "), options);
    expect([code, stderr], line).toEqual([0, ""]);
    return stdout;
  }

  test.each(["", "/auth"])("the commands work at the inner address, for the issuer path %j", async (path) => {
    const { gateway, issuer, server } = await setUp(path);
    const elsewhere = { cwd: cleanup.folder(), env: SECRETS };
    await succeed(`register --issuer ${server.url} -o app.json`, elsewhere);
    expect(JSON.parse(readFileSync(join(elsewhere.cwd, "app.json"))).issuer).toBe(issuer);
    await succeed(`rotate secret -c app.json --admin --issuer ${server.url + path}`, elsewhere);
    const input = await succeed(`token -c app.json --server-url ${server.url}`, elsewhere);
    await succeed(`verify --server-url ${server.url}`, { ...elsewhere, input });
    await succeed(`revoke -c app.json --issuer ${server.url}`, { ...elsewhere, input });
    expect(gateway.seen).toEqual([]);
  });

  test("beside the server they need no address, even where the environment names the issuer", async () => {
    const { cwd, gateway, issuer } = await setUp("/auth");
    await succeed("clients", { cwd, env: SECRETS });
    await succeed("rotate issuer", { cwd, env: { ...SECRETS, UMA_MACAROONS_ISSUER: issuer } });
    expect(gateway.seen).toEqual([]);
  });
});

test("a command waits for a server that is starting, the first time and on a new port", async () => {
  const cwd = cleanup.folder();
  for (const name of ["first.json", "second.json"]) {
    const registering = run(["register", "-o", name], { cwd });
    await sleep(500);
    const server = await startProcess(cleanup, ["--port", "0"], { cwd, env: {} });
    expect((await registering).code).toBe(0);
    expect(JSON.parse(readFileSync(join(cwd, name))).issuer).toBe(server.issuer);
    await server.stop("SIGKILL");
  }
});

test("a command waits too where the environment names the issuer", async () => {
  const [cwd, port] = [cleanup.folder(), await freePort()];
  const env = { UMA_MACAROONS_ISSUER: `http://127.0.0.1:${port}` };
  const listing = run(["clients"], { cwd, env });
  await sleep(500);
  await startProcess(cleanup, ["--port", String(port)], { cwd, env });
  expect((await listing).code).toBe(0);
});

test("a folder of release 0.1, which notes only the issuer, still leads to a server of that release", async () => {
  const cwd = cleanup.folder();
  const { origin } = await cleanup.service(() => Response.json({ issuer: origin, admin_endpoint: origin, items: [] }));
  writeFileSync(join(cwd, "issuer"), `${origin}\n`);
  expect((await run(["clients", "--data", "."], { cwd, env: SECRETS })).code).toBe(0);
});

test("another application's metadata on the same host is not taken for the server's", async () => {
  const cwd = cleanup.folder();
  const answer = (response) => response.end(JSON.stringify({ issuer: gateway.origin }));
  const gateway = await startGateway(cleanup, (path) => path.startsWith("/auth/"), answer);
  const issuer = `${gateway.origin}/auth`;
  gateway.upstream = (await startServer(cleanup, { issuer })).url;
  await run(["register", "--issuer", issuer, "-o", "app.json"], { cwd, env: SECRETS });
  expect(JSON.parse(readFileSync(join(cwd, "app.json"))).issuer).toBe(issuer);
});

describe.concurrent("the admin token is not sent", () => {
  const shared = cleanupAfterAll();
  const runBriefly = (args, options) => run([...args, "--wait", "1"], options);

  test("to a default address, where no server is known", async () => {
    const cwd = shared.folder();
    const spy = join(cwd, "spy.cjs");
    writeFileSync(spy, 'globalThis.fetch = async (url) => { throw require("node:fs").writeFileSync("asked", url); };');
    const { code, stderr } = await runBriefly(["register", "-o", "app.json"], {
      cwd,
      env: { ...SECRETS, NODE_OPTIONS: `--require "${spy}"` },
    });
    expect([code, stderr, existsSync(join(cwd, "asked"))]).toEqual([2, expect.stringContaining("--issuer"), false]);
  });

  test("to another server that has taken the port since", async () => {
    const [cwd, port] = [shared.folder(), await freePort()];
    await (await startProcess(shared, ["--port", String(port)], { cwd, env: {} })).stop("SIGKILL");
    const other = await startServer(shared, { port });
    const { code, stderr } = await runBriefly(["clients"], { cwd });
    expect([code, stderr]).toEqual([2, expect.stringContaining("another server")]);
    expect(await other.metric('http_requests_total{endpoint="admin",status="401"}')).toBe(0);
  });

  test("to a later server at the address that release 0.1 noted", async () => {
    const [cwd, other] = [shared.folder(), await startServer(shared)];
    writeFileSync(join(cwd, "issuer"), `${other.url}\n`);
    const { code, stderr } = await runBriefly(["clients", "--data", "."], { cwd, env: SECRETS });
    expect([code, stderr]).toEqual([2, expect.stringContaining("another server")]);
  });

  test("while the server is down, and no master key is added for it", async () => {
    const [cwd, port] = [shared.folder(), await freePort()];
    await (await startProcess(shared, ["--port", String(port)], { cwd, env: {} })).stop("SIGTERM");
    const keys = () => readFileSync(join(cwd, "uma-macaroons-data/master-key"), "utf8");
    const before = keys();
    const { code, stderr } = await runBriefly(["rotate", "master"], { cwd });
    expect([code, stderr, keys() === before]).toEqual([3, expect.stringContaining("cannot be reached"), true]);
  });
});

test("an error names the flag that was given, and no other", async () => {
  const [cwd, { credentials }] = [cleanup.folder(), await (await startServer(cleanup)).register()];
  writeFileSync(join(cwd, "c.json"), JSON.stringify({ ...credentials, issuer: "http://as.invalid" }));
  const errorOf = async (...flags) => (await run(["audit", "-c", "c.json", ...flags], { cwd })).stderr;
  expect(await errorOf()).toMatch(/^error: the issuer is plain HTTP .* --allow-http/);
  for (const flag of ["--issuer", "--server-url"])
    expect(await errorOf(flag, "http://as.invalid")).toContain(`error: ${flag} is plain`);
});
