import { beforeAll, inject, test } from "vitest";
import { expectConformance } from "./support/conformance.js";
import { installFromGit } from "./support/install-from-git.js";
import { run } from "./support/tools.js";

const apps = { "the tarball": inject("app") };

beforeAll(async () => {
  apps["a git URL"] = await installFromGit();
});

test("installed from a git URL with no Rust, the package passes the vectors", async () => {
  expectConformance(JSON.parse(await run(process.execPath, ["imported.js"], { cwd: apps["a git URL"] })));
});
