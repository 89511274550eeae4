import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, inject, onTestFinished, test } from "vitest";
import { expectConformance } from "./support/conformance.js";
import { installFromGit } from "./support/install-from-git.js";
import { run, start } from "./support/tools.js";

const apps = { "the tarball": inject("app") };

beforeAll(async () => {
  apps["a git URL"] = await installFromGit();
});

test("installed from a git URL with no Rust, the package passes the vectors", async () => {
  expectConformance(JSON.parse(await run(process.execPath, ["imported.js"], { cwd: apps["a git URL"] })));
});

test.each(["the tarball", "a git URL"])("installed from %s, npx serves, registers and gets a grant", async (source) => {
  const cwd = apps[source];
  // Only the installed copy may run, never one of the same name from a registry.
  const npx = ["--offline", "--no", "--", "uma-macaroons"];
  const server = start("npx", [...npx, "serve", "--port", "0"], { cwd });
  onTestFinished(server.stop);
  await server.until(expect.poll(server.output, { timeout: 60_000 }).toContain('"event":"listening"'));

  await run("npx", [...npx, "register", "--scope", "photos:read", "--out", "app.json"], { cwd });
  writeFileSync(join(cwd, "grant.txt"), await run("npx", [...npx, "token", "-c", "app.json"], { cwd }));
  const verdict = JSON.parse(await run("npx", [...npx, "verify", "--json", "grant.txt"], { cwd }));
  expect(verdict).toMatchObject({ active: true, scope: "photos:read" });
});
