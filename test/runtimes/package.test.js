import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { build } from "esbuild";
import ts from "typescript";
import { describe, expect, inject, test } from "vitest";
import manifest from "../../package.json";
import { inCheckout, run } from "./support/tools.js";

const app = inject("app");
const tarball = inject("tarball");
const tool = (name, ...args) => run(inCheckout(`node_modules/.bin/${name}`), args, { cwd: app });

test("publint has nothing to say", async () => {
  expect(await tool("publint", "run", "--strict", tarball)).toContain("All good!");
});

test("are-the-types-wrong finds no problem, in any resolution mode", async () => {
  expect(await tool("attw", "--no-definitely-typed", tarball)).toContain("No problems found");
});

test("every link in the package's pages leads to a file of the package", () => {
  const root = join(app, "node_modules/uma-macaroons");
  const pages = readdirSync(root, { recursive: true }).filter((name) => /^(docs\/)?[^/]+\.md$/.test(name));
  const targets = pages.flatMap((name) =>
    [...readFileSync(join(root, name), "utf8").matchAll(/\]\((?!https?:)([^)#]+)/g)].map(([, it]) =>
      join(dirname(name), it),
    ),
  );
  expect(targets).toEqual(expect.arrayContaining(["SECURITY.md", "docs/guide.md"]));
  expect(targets.filter((path) => !existsSync(join(root, path)))).toEqual([]);
});

test.each([
  ["mts", "--module nodenext"],
  ["cts", "--module node16"],
  ["ts", "--module esnext --moduleResolution bundler"],
  ["ts", "--module commonjs --moduleResolution node10 --ignoreDeprecations 6.0"],
])("every entry point's declarations compile in a .%s file with %s", async (extension, flags) => {
  // Those for NestJS need its types, and frameworks.test.js compiles them.
  const subpaths = Object.keys(manifest.exports).filter((subpath) => !/json|nestjs/.test(subpath));
  const file = `typed.${extension}`;
  writeFileSync(
    join(app, file),
    `${subpaths.map((subpath, index) => `export * as entry${index} from "uma-macaroons${subpath.slice(1)}";`).join("\n")}
    import { generateKey } from "uma-macaroons";
    // @ts-expect-error: this would pass if the types had decayed to any.
    export const key: number = generateKey();`,
  );
  const nodeTypes = ["--types", "node", "--typeRoots", inCheckout("node_modules/@types")];
  expect(await tool("tsc", "--strict", "--noEmit", "--target", "es2022", ...nodeTypes, ...flags.split(" "), file)).toBe(
    "",
  );
});

test("every export, and every method of an exported class, has a doc comment for the user's editor", () => {
  const files = Object.values(manifest.exports).flatMap((target) =>
    target.import ? join(app, "node_modules/uma-macaroons", target.import.types) : [],
  );
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, noLib: true, types: [] });
  const checker = program.getTypeChecker();
  const exported = files
    .flatMap((file) => checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))))
    .map((symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol));
  const methods = exported
    .filter(({ flags }) => flags & ts.SymbolFlags.Class)
    .flatMap((symbol) => checker.getDeclaredTypeOfSymbol(symbol).getProperties())
    .filter(({ flags }) => flags & ts.SymbolFlags.Method);
  const namesOf = (symbols) => symbols.map(({ name }) => name);
  const all = [...exported, ...methods];
  expect(namesOf(all)).toEqual(expect.arrayContaining(["Guard", "verifyMany", "addPolicy", "openRedis"]));
  expect(namesOf(all.filter((symbol) => symbol.getDocumentationComment(checker).length === 0))).toEqual([]);
});

describe("what a bundle takes in", () => {
  /** The packages that were read, and the source folders that the build's comments name in the package's own files. */
  async function contentsOf(entryPoint, platform) {
    const { metafile } = await build({
      stdin: { contents: `export * from "${entryPoint}"`, resolveDir: app },
      absWorkingDir: app,
      bundle: true,
      format: "esm",
      platform,
      write: false,
      metafile: true,
    });
    const files = Object.keys(metafile.inputs).filter((file) => file !== "<stdin>");
    const foldersIn = (file) => readFileSync(join(app, file), "utf8").match(/(?<=^\/\/.*\bts\/)\w+(?=\/)/gm) ?? [];
    const parts = files.flatMap((file) => (file.includes("/uma-macaroons/") ? foldersIn(file) : file.split("/")[1]));
    return [...new Set(parts)].sort();
  }

  test.each([
    ["uma-macaroons", ["token", "wasm"]],
    ["uma-macaroons/client", ["client", "protocol", "token", "wasm"]],
    ["uma-macaroons/resource", ["client", "protocol", "resource", "token", "wasm"]],
  ])("%s bundles for a browser, with no server code and no dependency", async (entryPoint, parts) => {
    expect(await contentsOf(entryPoint, "browser")).toEqual(parts);
  });

  test("the same check does see the server's code and dependencies", async () => {
    expect(await contentsOf("uma-macaroons/server", "node")).toEqual(expect.arrayContaining(["server", "valibot"]));
  });
});
