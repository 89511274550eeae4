// What can be checked with Node alone. The packed tarball and the other runtimes are in test/runtimes/.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import manifest from "../../package.json";

const ENTRY_POINTS = Object.keys(manifest.exports)
  .filter((path) => path !== "./package.json")
  .map((path) => manifest.name + path.slice(1));

// The environment is empty, since a variable such as NODE_EXTRA_CA_CERTS can triple the time of a start.
const node = (...args) => execFileSync(process.execPath, args, { encoding: "utf8", env: {} }).trim();
const pathsIn = (target) => (typeof target === "string" ? [target] : Object.values(target).flatMap(pathsIn));

test("the build makes every file that the manifest names", () => {
  const missing = pathsIn([manifest.exports, manifest.imports, manifest.bin]).filter((path) => !existsSync(path));
  expect(missing).toEqual([]);
});

test.each(ENTRY_POINTS)("%s exports the same names to require as to import", (entryPoint) => {
  const print = (module) => `console.log(Object.keys(${module}).sort().join())`;
  const imported = node("--input-type=module", "-e", print(`await import("${entryPoint}")`));
  // With this flag Node, like Jest, refuses to require an ES module. NestJS is itself one.
  const flags = entryPoint.endsWith("/nestjs") ? [] : ["--no-experimental-require-module"];
  const required = node(...flags, "-e", print(`require("${entryPoint}")`));
  expect(imported).not.toBe("");
  expect(required).toBe(imported);
});

test("the command line runs as a program", () => {
  expect(execFileSync(manifest.bin["uma-macaroons"], ["--version"], { encoding: "utf8" }).trim()).toBe(
    manifest.version,
  );
});

test("the core is two files besides its loader, since each one slows a cold start", () => {
  const loaded = node("-e", 'require("uma-macaroons"); console.log(Object.keys(require.cache).length)');
  expect(loaded).toBe("2");
  const importsOf = (path) => Array.from(readFileSync(path, "utf8").matchAll(/\bfrom "(.+)";$/gm), ([, id]) => id);
  expect(importsOf("dist/index.js").map((chunk) => importsOf(`dist/${chunk}`))).toEqual([["#wasm"]]);
});

describe("the loader", () => {
  test.each([
    [[], "load-inline.js"],
    [["workerd"], "load-workerd.js"],
    [["workerd", "edge-light"], "load-edge-light.js"],
    [["workerd", "edge-light", "uma-macaroons-inline"], "load-inline.js"],
  ])("for the conditions %j is %s", (conditions, loader) => {
    const flags = conditions.map((condition) => `--conditions=${condition}`);
    const resolved = node(...flags, "--input-type=module", "-e", 'console.log(import.meta.resolve("#wasm"))');
    expect(resolved.split("/").at(-1)).toBe(loader);
  });

  test("has the committed module, as a file and inline", () => {
    const committed = readFileSync("ts/wasm/core.wasm");
    expect(readFileSync("dist/wasm/core.wasm").equals(committed)).toBe(true);
    expect(readFileSync("dist/wasm/load-inline.js", "utf8").includes(committed.toString("base64"))).toBe(true);
  });

  test("compiles nothing at import, and names the cause when it cannot compile", () => {
    const program = `
      let compiled = 0;
      WebAssembly.Module = function () { compiled++; throw new WebAssembly.CompileError("refused"); };
      const { generateKey } = await import("uma-macaroons");
      console.log("compiled at import:", compiled);
      try { generateKey(); } catch (error) { console.log(error.message); }`;
    expect(node("--input-type=module", "-e", program)).toMatch(/^compiled at import: 0\n.*SIMD.*'wasm-unsafe-eval'/);
  });
});

test("a server works with a store from the other module format, and knows that store's failures", () => {
  const program = `
    const { createAuthorizationServer } = await import("uma-macaroons/server");
    const { generateKey } = await import("uma-macaroons");
    const store = await (await import("node:module")).createRequire(import.meta.url)("uma-macaroons/server/sqlite")
      .openSqlite(":memory:");
    const [issuer, adminToken] = ["https://as.example", generateKey()];
    const server = await createAuthorizationServer({ issuer, store, adminToken, masterKey: generateKey(), log() {} });
    const post = (path, init) => server.fetch(new Request(issuer + path, { method: "POST", ...init }));
    const client = await (await post("/register", { headers: { authorization: "Bearer " + adminToken } })).json();
    const { client_id, client_secret } = client;
    const body = new URLSearchParams({ grant_type: "client_credentials", client_id, client_secret });
    const before = await post("/token", { body });
    await store.close();
    console.log(before.status, (await post("/token", { body })).status);`;
  expect(node("--input-type=module", "-e", program)).toBe("200 503");
});
