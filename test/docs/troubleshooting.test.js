import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { page } from "../support/manual.js";

const source = readdirSync(new URL("../../ts/", import.meta.url), { recursive: true })
  .filter((name) => name.endsWith(".ts"))
  .map((name) => page(`ts/${name}`))
  .join("\n");
const troubleshooting = page("docs/troubleshooting.md");

const found = (text, ...patterns) => [
  ...new Set(patterns.flatMap((pattern) => [...text.matchAll(pattern)].map(([, it]) => it))),
];
const membersOf = (union) => found(found(source, union).join(), /"([a-z_]+)"/g);
const unexplained = (codes) => codes.filter((code) => !troubleshooting.includes(`\`${code}\``));

test("the troubleshooting page names every MacaroonError code", () => {
  const codes = membersOf(/type MacaroonErrorCode =(.*?");/gs);
  expect(codes).toEqual(expect.arrayContaining(["too_large", "bad_mac", "revoked"]));
  expect(unexplained(codes)).toEqual([]);
});

test("the troubleshooting page names every OAuth error code", () => {
  const codes = [
    ...membersOf(/type \w*(?:Error|Refusal)Code =([^;]*);/g),
    ...found(
      source,
      /\b(?:\w*Refusal|OAuthError|refuse)\(\s*(?:\d+,\s*)?"([a-z_]+)"/g,
      /\berror: "([a-z_]+)"/g,
      /"((?:invalid|unsupported|unauthorized|insufficient)_[a-z_]+)"/g,
    ),
  ];
  // One from each place that refuses, so that a pattern which has stopped matching is noticed.
  expect(codes).toEqual(expect.arrayContaining(["request_denied", "need_info", "unreachable", "access_denied"]));
  // The server answers these with another code, so no user sees them.
  const internal = found(source, /\b([a-z_]+): \[\d{3}, "[a-z_]+"\]/g);
  expect(unexplained(codes.filter((code) => !internal.includes(code)))).toEqual([]);
});

test("the troubleshooting page names every event in the server's log", () => {
  const events = found(
    source,
    /\(\s*"(?:info|warn|error)",\s*"([a-z_]+)"/g,
    /\bnote\(\s*"([a-z_]+)"/g,
    /\.seldom\([^,]+, "([a-z_]+)"/g,
  );
  expect(events).toEqual(expect.arrayContaining(["token_refused", "registered"]));
  expect(unexplained(events)).toEqual([]);
});
