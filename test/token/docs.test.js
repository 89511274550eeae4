import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import * as library from "uma-macaroons";
import { expect, test } from "vitest";
import vectors from "../fixtures/v1.json";

const root = new URL("../../", import.meta.url);
const page = (name) => readFileSync(new URL(`docs/${name}.md`, root), "utf8");

test("the library's examples run, and print what their comments say", () => {
  const program = [...page("library").matchAll(/^```js\n(.*?)^```/gms)].map(([, code]) => code).join("");
  const promised = [...program.matchAll(/^console\.log.* \/\/ (.*)$/gm)].map(([, line]) => line);
  const env = { ...process.env, FORCE_COLOR: "0" };
  const printed = execFileSync(process.execPath, ["--input-type=module"], { input: program, cwd: root, env });
  expect(promised).not.toEqual([]);
  expect(printed.toString().trimEnd().split("\n")).toEqual(promised);
});

test("the library's page names every export and method", () => {
  const draft = new library.Possessor({ uri: "a:b", key: library.generateKey() }).start();
  const methods = [library.Possessor, Object.getPrototypeOf(library.Verifier), draft.constructor]
    .flatMap(({ prototype }) => Object.getOwnPropertyNames(prototype))
    .filter((name) => name !== "constructor");
  for (const name of [...Object.keys(library), ...methods])
    expect(page("library")).toMatch(new RegExp(`\\b${name}\\b`));
});

test("the format's page names every code in the vectors", () => {
  const codes = new Set(vectors.cases.flatMap((it) => it.expect.error ?? []));
  expect([...codes].filter((code) => !page("format").includes(`\`${code}\``))).toEqual([]);
});
