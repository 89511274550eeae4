import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { CLI, run, SECRETS } from "../support/cli.js";
import { ADMIN_TOKEN, startServer, times } from "../support/deployment.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const entryOf = (name, more) => ({
  possessor_uri: `https://${name}.example`,
  credentials_file: `secrets/${name}.json`,
  ...more,
});

/** A server behind a proxy. Set `intercept` to take over each change; if that gives nothing, the answer is lost. */
async function setUp(options) {
  const server = await startServer(cleanup, options);
  const it = { server, cwd: cleanup.folder(), changes: [] };
  const proxy = await cleanup.listen(async (request, response) => {
    const { url, method } = request;
    const body = String(Buffer.concat(await request.toArray()));
    const { authorization = "" } = request.headers;
    const pass = () =>
      server.call(url, { method, headers: { authorization }, json: body ? JSON.parse(body) : undefined });
    if (method !== "GET") it.changes.push(method);
    const answer = await (method !== "GET" && it.intercept ? it.intercept(method, pass) : pass());
    if (answer) response.writeHead(answer.status, { "content-type": "application/json" }).end(answer.text);
    else response.destroy();
  });
  const argumentsFor = (entries, cwd, flags) => {
    fs.writeFileSync(join(cwd, "clients.json"), typeof entries === "string" ? entries : JSON.stringify(entries));
    return ["apply", join(cwd, "clients.json"), "--server-url", proxy, ...flags];
  };
  // The working folder is never the file's.
  const settings = { cwd: cleanup.folder(), env: SECRETS };
  return Object.assign(it, {
    apply: (entries, flags = [], cwd = it.cwd) => run(argumentsFor(entries, cwd, flags), settings),
    start: (entries) => spawn(process.execPath, [CLI, ...argumentsFor(entries, it.cwd, [])], settings),
    async actions(entries, flags = [], cwd = it.cwd) {
      const result = await it.apply(entries, [...flags, "--json"], cwd);
      expect(result).toMatchObject({ code: 0 });
      return JSON.parse(result.stdout).clients.map(({ action }) => action);
    },
    clients: async () => (await server.admin("/admin/clients?limit=1000")).body.items,
    files: (cwd = it.cwd) =>
      fs.existsSync(join(cwd, "secrets"))
        ? fs
            .readdirSync(join(cwd, "secrets"))
            .filter((name) => name !== ".gitignore")
            .sort()
        : [],
    credentials: (name, cwd = it.cwd) => JSON.parse(fs.readFileSync(join(cwd, `secrets/${name}.json`))),
    /** Tries the secret and the key. */
    async verdictFor(name, cwd) {
      const party = server.partyOf(it.credentials(name, cwd));
      return server.verdict(party.extend(await server.grant(party)).finish());
    },
  });
}

test("a dry run shows the plan, the first run carries it out, and a second changes nothing", async () => {
  const { apply, actions, changes, credentials, cwd, verdictFor, clients } = await setUp();
  const grant_types = ["refresh_token", "client_credentials"];
  const more = { scope: "write  read", allow_bearer: false, max_deferral: 0, client_name: null, grant_types };
  const entries = [entryOf("app", more), entryOf("photos", { software_id: "photos", contacts: ["a@b.example"] })];
  const plan = await apply(entries, ["--dry-run"]);
  expect([changes, fs.readdirSync(cwd)]).toEqual([[], ["clients.json"]]);
  const first = await apply(entries);
  expect(first).toMatchObject({ code: 0, stderr: "" });
  expect(plan.stdout).toBe(`${first.stdout}This was a dry run: nothing changed.\n`);
  expect(first.stdout).toBe(
    ["app", "photos"].map((name) => `create     https://${name}.example  ${cwd}/secrets/${name}.json\n`).join(""),
  );
  expect([await verdictFor("app"), await verdictFor("photos")]).toEqual(["active", "active"]);
  expect(fs.statSync(join(cwd, "secrets/app.json")).mode & 0o777).toBe(0o600);
  expect(JSON.stringify([credentials("app"), await clients()])).not.toContain("unfinished");

  changes.length = 0;
  entries[0].scope = "read write read";
  expect(await actions(entries)).toEqual(["unchanged", "unchanged"]);
  fs.rmSync(join(cwd, "secrets"), { recursive: true });
  expect(await actions(entries, ["--prune"])).toEqual(["unchanged", "unchanged"]);
  expect([changes, fs.readdirSync(cwd)]).toEqual([[], ["clients.json"]]);
});

test("what leaves the file leaves the registration, and the credentials stay", async () => {
  const { apply, actions, clients, verdictFor } = await setUp();
  const more = { allow_bearer: true, max_deferral: 60, client_name: "App", grant_types: ["client_credentials"] };
  const created = await apply([entryOf("app", { scope: "read write", ...more })], ["--json"]);
  expect(created.stdout).not.toMatch(/[\w-]{43}/);
  const { stdout } = await apply([entryOf("app", { scope: "read" })]);
  expect(stdout).toMatch(
    /^update +https:\/\/app.example\n +scope: "read write" → "read"\n +allow_bearer: true → null\n/,
  );
  const [client] = await clients();
  expect([client.scope, client.grant_types.length]).toEqual(["read", 4]);
  expect([client.allow_bearer, client.max_deferral, client.client_name]).toEqual([undefined, undefined, undefined]);
  expect(await actions([entryOf("app", { scope: "read" })])).toEqual(["unchanged"]);
  expect(await verdictFor("app")).toBe("active");
});

test("each credentials file is hidden from git, and nothing else", async () => {
  const { actions, cwd } = await setUp();
  const ignoredIn = (folder) => fs.readFileSync(join(cwd, folder, ".gitignore"), "utf8");
  fs.writeFileSync(join(cwd, ".gitignore"), "/.staged.*\r\nnode_modules");
  const files = ["secrets/prod/a.json", "secrets/b.json", "secrets/[c] *.json", "here.json"];
  await actions(files.map((file, index) => entryOf(`app${index}`, { credentials_file: file })));
  expect(ignoredIn("secrets/prod")).toBe("/.gitignore\n/.staged.*\n/*.????????.tmp\n/a.json\n");
  expect(ignoredIn("secrets")).toBe("/.gitignore\n/.staged.*\n/*.????????.tmp\n/b.json\n/?c]??.json\n");
  expect(ignoredIn(".")).toBe("/.staged.*\r\nnode_modules\n/*.????????.tmp\n/here.json\n");
});

test("git sees no key after it has cleaned the folder, nor where a later line had shown the name again", async () => {
  const { actions, cwd, files } = await setUp();
  const git = (...args) => execFileSync("git", args, { cwd, encoding: "utf8", env: { PATH: process.env.PATH } });
  git("init", "--quiet", "--initial-branch=main");
  fs.writeFileSync(join(cwd, ".gitignore"), "/here.json\n!*.json\n");
  await actions([entryOf("app"), entryOf("here", { credentials_file: "here.json" })]);
  git("add", ".gitignore", "clients.json");
  for (const _ of ["once", "twice"]) git("clean", "-fd");
  expect([files(), fs.existsSync(join(cwd, "here.json"))]).toEqual([["app.json"], true]);
  expect(git("status", "--porcelain", "--untracked-files=all")).toBe("A  .gitignore\nA  clients.json\n");
});

test("a new .gitignore beside the user's own files can be committed", async () => {
  const { actions, cwd } = await setUp();
  await actions([entryOf("app", { credentials_file: "here.json" })]);
  expect(fs.readFileSync(join(cwd, ".gitignore"), "utf8")).toBe("/.staged.*\n/*.????????.tmp\n/here.json\n");
});

test("a file is hidden too if it gets another name after an interruption", async () => {
  const { actions, credentials, cwd } = await setUp();
  await actions([entryOf("app")]);
  fs.renameSync(join(cwd, "secrets/app.json"), join(cwd, `secrets/.staged.${credentials("app").client_id}.json`));
  expect(await actions([entryOf("app", { credentials_file: "secrets/other.json" })])).toEqual(["finish"]);
  expect(fs.readFileSync(join(cwd, "secrets/.gitignore"), "utf8")).toContain("\n/other.json\n");
});

test.each([
  ["a link", (path) => fs.symlinkSync("../clients.json", path)],
  ["a folder", (path) => fs.mkdirSync(path)],
])("a .gitignore that is %s, which git would not read, is refused before any change", async (_, make) => {
  const { apply, changes, cwd } = await setUp();
  fs.mkdirSync(join(cwd, "secrets"));
  make(join(cwd, "secrets/.gitignore"));
  for (const flags of [["--dry-run"], []]) {
    const refusal = { code: 2, stderr: expect.stringContaining(".gitignore is no plain file") };
    expect([await apply([entryOf("app")], flags), changes]).toMatchObject([refusal, []]);
  }
});

test("a client cannot mark itself as unfinished, which would hold up every run", async () => {
  const { actions, credentials, server } = await setUp({ openRegistration: true });
  await actions([entryOf("app")]);
  const { client_id, registration_access_token: bearer } = credentials("app");
  const json = { client_id, software_id: "uma-macaroons apply: unfinished" };
  await server.expecting(400, "/register", { method: "POST", json: { software_id: json.software_id } });
  await server.expecting(400, `/register/${client_id}`, { method: "PUT", bearer, json });
  expect(await actions([entryOf("app")])).toEqual(["unchanged"]);
});

test("a client cannot keep a privilege by giving it up until the run is over", async () => {
  const { actions, credentials, server } = await setUp();
  const wide = { scope: "read write", allow_bearer: true };
  await actions([entryOf("app", wide)]);
  const { client_id, registration_access_token: bearer } = credentials("app");
  const ask = (json) =>
    server.expecting(200, `/register/${client_id}`, { method: "PUT", bearer, json: { client_id, ...json } });
  await ask({ scope: "read" });
  expect(await actions([entryOf("app", { scope: "read" })])).toEqual(["update"]);
  const { scope, allow_bearer } = await ask(wide);
  expect([scope, allow_bearer]).toEqual(["read", undefined]);
});

test("only --prune deletes: last, on every page, and never a client whose URI the server chose", async () => {
  const { actions, apply, changes, clients, server } = await setUp({ openRegistration: true });
  await times(105, (index) => server.register({ possessor_uri: `https://old-${index}.example` }));
  const open = await server.expecting(201, "/register", { json: {} });
  expect(await actions([])).toEqual(Array(106).fill("unlisted"));
  expect(await apply([], ["--prune"])).toMatchObject({ code: 2, stderr: expect.stringContaining("lists no client") });
  const plan = ["create", "unlisted", ...Array(105).fill("delete")];
  expect(await actions([entryOf("app")], ["--prune", "--dry-run"])).toEqual(plan);
  expect(changes).toEqual([]);
  expect(await actions([entryOf("app")], ["--prune"])).toEqual(plan);
  expect(changes).toEqual(["POST", "PUT", ...Array(105).fill("DELETE")]);
  expect((await clients()).map((it) => it.possessor_uri).sort()).toEqual([open.possessor_uri, "https://app.example"]);
});

test("a fault anywhere in the file, or a file in the way, stops the run before its first change", async () => {
  const { apply, changes, cwd, server } = await setUp();
  fs.writeFileSync(join(cwd, "taken.json"), "mine");
  fs.symlinkSync("nowhere", join(cwd, "link"));
  const second = (more) => [entryOf("app"), entryOf("b", more)];
  for (const [entries, cause] of [
    [{ clients: [] }, "must hold a JSON list"],
    [[entryOf("app"), null], "entry 2: it must be an object"],
    ['\n[{"scope": "a",\n"sc\\u006fpe": "b"}]', "has a member twice in one object (line 3)"],
    ["\n[\n{},\n]", "is not JSON (line 4)"],
    [second({ scopes: "read" }), "entry 2 (https://b.example): scopes is not known"],
    [second({ client_secret: ADMIN_TOKEN }), "client_secret is not known"],
    [second({ possessor_uri: undefined }), "entry 2: possessor_uri is missing"],
    [second({ possessor_uri: "https://app.example" }), "possessor_uri is also that of entry 1"],
    [second({ possessor_uri: `${server.issuer}/` }), "possessor_uri is the issuer's"],
    [second({ scope: ["read"] }), "scope must be string"],
    [second({ allow_bearer: "false" }), "allow_bearer must be boolean"],
    [second({ grant_types: ["client_credential"] }), "grant_types[0] must be"],
    [second({ grant_types: [] }), "grant_types must have a type"],
    [second({ token_endpoint_auth_method: "none" }), "token_endpoint_auth_method must be"],
    [second({ software_id: "uma-macaroons apply: unfinished" }), "software_id is reserved"],
    [second({ credentials_file: undefined }), "credentials_file is missing"],
    [second({ credentials_file: "~/b.json" }), "credentials_file must be the path of a file"],
    [second({ credentials_file: "other/" }), "credentials_file must be the path of a file"],
    [second({ credentials_file: "./secrets/App.json" }), "credentials_file clashes with that of entry 1"],
    [second({ credentials_file: "secrets" }), "credentials_file clashes with that of entry 1"],
    [second({ credentials_file: "taken.json" }), "taken.json exists already. Check that this is the right server"],
    [second({ credentials_file: "link" }), "link: it exists already"],
    [second({ credentials_file: "link/b.json" }), "there is no such file or folder"],
    [second({ credentials_file: "taken.json/b.json" }), "part of its path is not a folder"],
  ]) {
    expect(await apply(entries)).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(cause) });
  }
  expect([changes, fs.readdirSync(cwd).sort()]).toEqual([[], ["clients.json", "link", "taken.json"]]);
});

describe("an interrupted run", () => {
  const entries = [entryOf("app"), entryOf("photos")];

  test.each([
    ["before the server has the client", "POST", false, "create"],
    ["before it has the key", "POST", true, "recreate"],
    ["before the mark is off", "PUT", false, "recreate"],
    ["after the mark is off", "PUT", true, "finish"],
  ])("that is killed %s is completed by the next", async (_, fatal, isPassed, action) => {
    const it = await setUp();
    const child = it.start(entries);
    const closed = once(child, "close");
    it.intercept = async (method, pass) => {
      if (method !== fatal || it.changes.length < 3) return pass();
      if (isPassed) await pass();
      child.kill("SIGKILL");
      await closed;
    };
    await closed;
    it.intercept = undefined;
    const before = it.credentials("app");
    expect(it.files()).not.toContain("photos.json");
    if (action === "recreate") {
      const { client_id } = (await it.clients()).find(({ software_id }) => software_id);
      fs.writeFileSync(join(it.cwd, `secrets/.staged.${client_id}.json.0a1b2c3d.tmp`), "half written");
    }
    expect(await it.actions(entries)).toEqual([action, "unchanged"]);
    expect([it.files(), it.credentials("app")]).toEqual([["app.json", "photos.json"], before]);
    expect([await it.verdictFor("app"), await it.verdictFor("photos")]).toEqual(["active", "active"]);
  });

  test("reports what it wrote and deletes nothing, and a lost answer is made good from another folder", async () => {
    const it = await setUp();
    await it.server.register({ possessor_uri: "https://old.example" });
    it.intercept = (_, pass) => pass().then((answer) => it.changes.length < 3 && answer);
    const { code, stdout, stderr } = await it.apply(entries, ["--json", "--prune"]);
    expect([code, stderr]).toEqual([3, expect.stringMatching(/^error: https:\/\/photos.example: /)]);
    expect(JSON.parse(stdout).clients).toMatchObject([{ action: "create", file: join(it.cwd, "secrets/app.json") }]);
    it.intercept = undefined;
    const other = cleanup.folder();
    expect(await it.actions(entries, [], other)).toEqual(["recreate", "unchanged", "unlisted"]);
    expect([await it.verdictFor("app"), await it.verdictFor("photos", other)]).toEqual(["active", "active"]);
  });

  test("keeps the key if a file has come into its way, and clears up a move that was half done", async () => {
    const it = await setUp();
    const file = join(it.cwd, "secrets/app.json");
    it.intercept = (_, pass) => pass().finally(() => fs.writeFileSync(file, "mine"));
    expect((await it.apply([entryOf("app")])).stderr).toMatch(/exists already; its contents may be in .*\.staged\./);
    expect([(await it.apply([entryOf("app")])).code, fs.readFileSync(file, "utf8")]).toEqual([2, "mine"]);
    fs.rmSync(file);
    fs.linkSync(join(it.cwd, "secrets", it.files()[0]), file);
    expect(await it.actions([entryOf("app")])).toEqual(["finish"]);
    expect([it.files(), await it.verdictFor("app")]).toEqual([["app.json"], "active"]);
  });
});

describe("two runs at once", () => {
  const entries = [entryOf("app")];

  test("the second leaves the first its time", async () => {
    const it = await setUp();
    let second;
    it.intercept = async (method, pass) => {
      if (method !== "PUT") return pass();
      second = it.start(entries);
      await once(second.stderr, "data");
      return pass();
    };
    expect(await it.actions(entries)).toEqual(["create"]);
    expect(String(await second.stdout.toArray())).toMatch(/^unchanged /);
    expect([it.changes, await it.verdictFor("app")]).toEqual([["POST", "PUT"], "active"]);
  });

  test("a run that is overtaken gives out no key, even if its last call succeeds", async () => {
    const [it, other] = [await setUp(), cleanup.folder()];
    let second;
    let releaseFirst;
    it.intercept = async (method, pass) => {
      if (method === "DELETE") await releaseFirst();
      if (method !== "PUT" || second) return pass();
      second = it.actions(entries, [], other);
      return new Promise((resolve) => (releaseFirst = () => pass().then(resolve)));
    };
    expect(await it.apply(entries)).toMatchObject({ code: 2, stderr: expect.stringContaining("may have taken over") });
    expect([await second, await it.verdictFor("app", other)]).toEqual([["recreate"], "active"]);
    expect(it.files()).not.toContain("app.json");
  });
});
