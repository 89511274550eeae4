import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { Client } from "uma-macaroons/client";
import { expect, test } from "vitest";
import { lineOfJsonError } from "../../ts/client/support/json-faults.ts";
import { run, SECRETS } from "../support/cli.js";
import { parties } from "../support/parties.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const utf16 = (text) => Buffer.from(text, "utf16le");

const SAVED = [
  (text) => text,
  (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  (text) => Buffer.from(text.replaceAll("\n", "\r")),
  (text) => utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  (text) => utf16(text).swap16(),
];

test.each([
  ["a bare word", '{\n"a": hunter2\n}', 2],
  ["a comma at an object's end", '{\n"a": "hunter2",\n}', 3],
  ["a comma at a list's end", '{"a": [\n"hunter2",\n]\n}', 3],
  ["a missing comma", '{\n"a": "hunter2"\n"b": 1\n}', 3],
  ["a missing colon", '{\n"a" "hunter2"\n}', 2],
  ["a comment", '{"a": [\n// hunter2\n1]}', 2],
  ["single quotes", "{\n\"a\": 'hunter2'\n}", 2],
  ["a word processor's quotes", '{\n"a": “hunter2”\n}', 2],
  ["a no-break space", '{\n"a":\u00a0"hunter2"\n}', 2],
  ["a string without an end", '{\n"a": "hunter2,\n"b": 1\n}', 2],
  ["a Windows path", '{\n"a": "C:\\hunter2"\n}', 2],
  ["a leading zero", '{\n"hunter2": 01\n}', 2],
  ["the wrong bracket", '{"a": [\n"hunter2"\n}\n}', 3],
  ["an early end", '{\n"a": [\n"hunter2",\n\n', 3],
  ["a second value", '{"a": "hunter2"}\n{}', 2],
  ["blank lines before it", '\n \n{\n"a": "hunter2",\n}', 5],
  ["words that the parser would quote", '{\n\n"a": position 1\n}', 3],
  ["deep nesting", `${"[".repeat(100_000)}\n}`, 2],
])("credentials with %s are refused by their line, however they are saved", (_, text, line) => {
  for (const save of SAVED) {
    const refusal = new TypeError(`credentials are not valid JSON (line ${line})`);
    expect(() => new Client({ credentials: save(text) })).toThrow(refusal);
  }
});

test("a line is named exactly when the runtime's parser refuses, and never one before the damage", () => {
  const damage = fc.constantFrom("", ..."{}[],:\"\\'0-.eEu+ \t\n\u0001/x");
  const holds = (value, place, inserted, dropped) => {
    const whole = JSON.stringify(value, null, 1);
    const before = whole.slice(0, place % whole.length);
    const text = before + inserted + whole.slice(before.length + dropped);
    const line = /\d+/.exec(lineOfJsonError(text))?.[0];
    if (line === undefined) return void JSON.parse(text);
    expect(() => JSON.parse(text)).toThrow(SyntaxError);
    expect(Number(line)).toBeGreaterThanOrEqual(before.trimEnd().split("\n").length);
  };
  fc.assert(fc.property(fc.jsonValue(), fc.nat(), damage, fc.nat(1), holds), { numRuns: 5000 });
});

test.each([
  "serve --port 0 --providers bad.json",
  "sidecar -c bad.json",
  "token -c bad.json",
  "resources list -c bad.json",
  "policies add -c app.json --resource a --scope view --claims bad.json",
  "extend -c app.json --to https://photos.example --claims bad.json",
  "extend -c app.json --to https://photos.example --seal bad.json",
  "inspect bad.json",
])("%s names the line, and quotes nothing", async (line) => {
  const [cwd, { keys, grant }] = [cleanup.folder(), parties()];
  const app = { client_id: "a", client_secret: "b", possessor_uri: keys.client.uri, possessor_key: keys.client.key };
  writeFileSync(join(cwd, "app.json"), JSON.stringify({ ...app, issuer: "http://127.0.0.1:1" }));
  writeFileSync(join(cwd, "bad.json"), utf16('\ufeff\r\n\r\n{"a": [\r\n"hunter2",\r\n]}\r\n'));
  const result = await run(line.split(" "), { cwd, input: grant(), env: SECRETS });
  expect(result).toEqual({ code: 2, stdout: "", stderr: "error: bad.json is not JSON (line 5)\n" });
});

test("lines are counted from the top of a file that is in quotes", async () => {
  const { stderr } = await run(["token", "-c", "-"], { input: "\n'\n{\n\"a\": hunter2}'" });
  expect(stderr).toBe("error: standard input is not JSON (line 4)\n");
});
