import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { decode } from "uma-macaroons";
import { expect, test } from "vitest";
import { run } from "../support/cli.js";
import { parties } from "../support/parties.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const { client, keys, grant, rs1 } = parties();
const token = grant();
const wrapped = (ending) => token.replace(/.{64}/g, `$&${ending}`);
const utf16 = (text) => Buffer.from(text, "utf16le");

test.each([
  ["with a final newline", `${token}\r\n`],
  ["wrapped", wrapped("\n")],
  ["wrapped for a shell", wrapped(" \\\n  ")],
  ["in quotes", `"${token}"\n`],
  ["in a word processor's quotes", `“${token}”`],
  ["after Bearer", `bearer ${token}`],
  ["as a quoted header", `'Authorization: Bearer ${token}'`],
  ["as a member of an object", `"Authorization": "Bearer ${token}",`],
  ["with a BOM", `\ufeff${token}`],
  ["from PowerShell", utf16(`\ufeff"Bearer ${wrapped("\r\n")}"\r\n`)],
  ["in big-endian UTF-16", utf16(`\ufeff${token}`).swap16()],
  ["in UTF-16 without a BOM", utf16(token)],
  ["in a token endpoint's answer", JSON.stringify({ access_token: token, token_type: "Bearer" })],
])("a token is read %s", async (_, input) => {
  expect(JSON.parse((await run(["inspect", "--json"], { input })).stdout)).toEqual(decode(token));
});

test.each([
  ["", 2, "is empty"],
  [Buffer.of(0xff, 0xd8, 0xff), 2, "not text"],
  ["A".repeat(2 ** 21), 2, "larger than 1 MiB"],
  [token.slice(0, -60), 1, "malformed"],
  [`${token}\n${token}`, 1, "malformed"],
])("what is no token is refused with its cause (%#)", async (input, code, cause) => {
  const result = await run(["inspect"], { input });
  expect(result).toEqual({ code, stdout: "", stderr: expect.stringContaining(cause) });
});

async function extendWith(claims) {
  const cwd = cleanup.folder();
  const credentials = {
    issuer: keys.as.uri,
    client_id: "a",
    client_secret: "b",
    possessor_uri: client.uri,
    possessor_key: keys.client.key,
  };
  writeFileSync(join(cwd, "app.json"), utf16(`\ufeff${JSON.stringify(credentials)}`));
  writeFileSync(join(cwd, "claims.json"), claims);
  return run(["extend", "-c", "app.json", "--to", rs1.uri, "--claims", "claims.json"], { cwd, input: token });
}

test("claims and credentials files are read in the same ways", async () => {
  const text = '{\r\n  "name": "Zoë  名前 😀"\r\n}';
  for (const file of [`\ufeff${text}\n`, utf16(`\ufeff${text}\r\n`), `'${text}' \r\n`]) {
    expect(decode((await extendWith(file)).stdout.trim()).blocks[1].claims).toEqual([{ name: "Zoë  名前 😀" }]);
  }
});

test.each([
  ['{\n"pin": 1234,\n}', "not JSON (line 3)"],
  ["[1234]", "must hold a JSON object"],
  ['{"a": "99999999999999999",\n"id": 12345678901234567890}', "beyond 2^53 (line 2)"],
  ['{"exp": "1234"}', "exp is not a finite number"],
  [Buffer.from('{"name": "Zoë 1234"}', "latin1"), "not text in UTF-8"],
])("a claims file that would not be carried as written is refused, and not quoted (%#)", async (file, cause) => {
  const { code, stdout, stderr } = await extendWith(file);
  expect([code > 0, stdout, stderr, stderr.includes("1234")]).toEqual([
    true,
    "",
    expect.stringContaining(cause),
    false,
  ]);
});

test("claims cannot send control sequences to a terminal, and JSON output stays the same JSON", async () => {
  const text = "\u001b[2J\u009b31m\u0007\r\n\u007f\u202e\u2028\u{e0041}";
  const input = grant({ [text]: text });
  const [plain, json] = [await run(["inspect"], { input }), await run(["inspect", "--json"], { input })];
  expect(plain.stdout.split("\n")).toHaveLength(5);
  for (const { stdout } of [plain, json]) expect(stdout.replace(/[\n├└─│]/g, "")).toMatch(/^[ -~]+$/);
  expect(JSON.parse(json.stdout)).toEqual(decode(input));
});
