import { readFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { describe, expect, inject, test } from "vitest";
import { expectConformance } from "./support/conformance.js";
import { BUN, DENO, inRuntimes, nodeBinary, run } from "./support/tools.js";

const cwd = inject("app");
const reportOf = async (program, ...args) => JSON.parse(await run(program, args, { cwd }));

describe.each([20, 22, 24, 26])("Node %i", (major) => {
  const node = nodeBinary(major);

  test("import", async () => {
    expect(await run(node, ["--version"])).toMatch(new RegExp(`^v${major}\\.`));
    expectConformance(await reportOf(node, "imported.js"));
  });

  test("require", async () => {
    expectConformance(await reportOf(node, "required.cjs"));
  });
});

test("Deno, with no permissions", async () => {
  expectConformance(await reportOf(DENO, "run", "--cached-only", "--no-prompt", "imported.js"));
});

test.each(["imported.js", "required.cjs"])("Bun: %s", async (program) => {
  expectConformance(await reportOf(BUN, "--no-install", program));
});

test("Jest, with no transform", async () => {
  buildSync({
    absWorkingDir: cwd,
    entryPoints: ["conformance.js"],
    bundle: true,
    format: "cjs",
    outfile: "conformance.cjs",
  });
  const config = {
    testMatch: ["<rootDir>/in-jest.cjs"],
    transform: {},
    cacheDirectory: join(inject("scratch"), "jest"),
  };
  await run(nodeBinary(20), [inRuntimes("jest/bin/jest.js"), "--no-watchman", "--config", JSON.stringify(config)], {
    cwd,
  });
  expectConformance(JSON.parse(readFileSync(join(cwd, "jest-report.json"), "utf8")));
});

test("two copies in one process read each other's tokens, and give errors the same name and code", async () => {
  const refusal = { name: "MacaroonError", code: "wrong_recipient" };
  expect(await reportOf(nodeBinary(20), "two-copies.js")).toEqual({ sameCopy: false, refusals: [refusal, refusal] });
});
