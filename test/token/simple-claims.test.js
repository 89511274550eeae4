// The quick path for claims must agree with JSON.parse on every group that it takes.
import fc from "fast-check";
import { expect, test } from "vitest";
import { readSimpleClaims } from "../../ts/token/simple-claims.ts";

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const USUAL = '{"sub":"user-1","scope":"read print","exp":1800000300,"n":7,"":""}';

/** Says whether the quick path took the group. The bytes around it would mislead a reader that left its bounds. */
function check(group, after = '"}') {
  const bytes = Buffer.concat([Buffer.from("{"), group, Buffer.from(after)]);
  const claims = readSimpleClaims(bytes, 1, 1 + group.length);
  if (claims === undefined) return false;
  const expected = JSON.parse(utf8.decode(group));
  expect(claims).toStrictEqual(expected);
  expect(Object.keys(claims)).toEqual(Object.keys(expected));
  return true;
}

test.each([
  USUAL,
  '{"htm":"GET","htu":"https://rs1.example/albums/42?a={b},c:[d]"}',
  '{"client_id":"a","scop":"b","scopes":"c"}',
  '{"b":1,"2":2,"1":3,"4294967295":4}',
  '{"n":999999999999999}',
])("%s takes the quick path", (text) => {
  expect(check(Buffer.from(text))).toBe(true);
});

test.each([
  ...["", "{", "}", "{}", '{"a"}', '{"a":}', '{"a":1,}', '{"a":1}}', '{"a":1}{"b":2}', '{"a":"}', '\ufeff{"a":1}'],
  ...["0", "01", "-1", "1.5", "1e3", "9007199254740993", "true", "[]", "{}", '"é"', '"\\n"', '"\n"', " 1"].map(
    (value) => `{"a":${value}}`,
  ),
  ...['{"a":1,"a":2}', '{"__proto__":"a"}', '{"toString":1}', `{"a":"${"x".repeat(200)}"}`],
])("%j is left to JSON.parse", (text) => {
  expect(check(Buffer.from(text))).toBe(false);
});

test("a usual group with any one byte changed, added or dropped, or cut short, is never read wrongly", () => {
  const usual = Buffer.from(USUAL);
  for (let at = 0; at <= usual.length; at++) {
    const [head, tail] = [usual.subarray(0, at), usual.subarray(at)];
    check(head, tail);
    check(Buffer.concat([head, tail.subarray(1)]));
    for (let byte = 0; byte < 256; byte++) {
      check(Buffer.concat([head, Buffer.of(byte), tail]));
      check(Buffer.concat([head, Buffer.of(byte), tail.subarray(1)]));
    }
  }
});

test("any flat object is read as JSON.parse reads it, or left to it", () => {
  const name = fc.oneof(fc.string({ maxLength: 5 }), fc.constantFrom("scope", "exp", "sub", "0", "__proto__"));
  const value = fc.oneof(fc.string(), fc.nat(), fc.maxSafeNat(), fc.jsonValue({ maxDepth: 0 }));
  let taken = 0;
  const property = fc.property(fc.array(fc.tuple(name, value), { maxLength: 4 }), (members) => {
    const texts = members.map((member) => member.map((part) => JSON.stringify(part)).join(":"));
    if (check(Buffer.from(`{${texts}}`))) taken++;
  });
  fc.assert(property, { seed: 20_260_101, numRuns: 5000 });
  expect(taken).toBeGreaterThan(500);
});
