// A batch hashes equal first blocks once. Each token must still get the answer that it would get alone.
import { generateKey } from "uma-macaroons";
import { expect, test } from "vitest";
import { bytesOf, NOW, parties, textOf, thrownBy } from "../support/parties.js";
import { ReferenceWriter } from "../support/reference.js";

const { keys, verifier, client, rs1, third, verify } = parties({ allowUnaddressed: true, allowAnyOrigin: true });
const nonce = Buffer.alloc(16, 7);
const begin = (key = keys.as) => new ReferenceWriter().block(key, { nonce });
const grantOf = (scope, key) => begin(key).claims({ scope }).to(client.uri).text;
const sent = (grant, claims = {}) => new ReferenceWriter(grant).block(keys.client).claims(claims).to(rs1.uri).text;
const withMac = (token, mac) => textOf(Buffer.concat([bytesOf(token).subarray(0, -32), mac]));
const macOf = (token) => bytesOf(token).subarray(-32);

function codesInBatch(tokens) {
  const outcomes = verifier.verifyMany(tokens.map((token) => ({ token, caller: rs1.uri, now: NOW })));
  expect(outcomes).toEqual(tokens.map((token) => thrownBy(() => verify(token, rs1)) ?? verify(token, rs1)));
  return outcomes.map((outcome) => outcome.code ?? "valid");
}

function expectRefusedBeside(genuine, forged, code = "bad_mac") {
  expect(codesInBatch([genuine, forged, genuine])).toEqual(["valid", code, "valid"]);
  expect(codesInBatch([forged, genuine, forged, genuine])).toEqual([code, "valid", code, "valid"]);
}

const GRANTS = {
  "a usual grant": grantOf("read"),
  "no entries": begin().text,
  "many entries": begin()
    .claims({ scope: "read" })
    .claims({ a: 1 })
    .claims({ b: "x".repeat(300) })
    .to(client.uri).text,
  "a sealed group": begin()
    .sealed({ readers: [rs1.uri], claims: { a: 1 } })
    .to(client.uri).text,
  "a nested block": begin().ask(third.uri).block(keys.third).claims({ a: 1 }).return().to(client.uri).text,
};

test.each(Object.entries(GRANTS))("tokens that share a first block with %s are all accepted", (_, grant) => {
  for (let size = 2; size <= 9; size++) {
    const tokens = Array.from({ length: size }, (_, index) => sent(grant, { index }));
    expect(codesInBatch(tokens)).toEqual(Array(size).fill("valid"));
  }
});

test("grants may alternate, among malformed tokens, and over more than one call holds", () => {
  const grants = ["a", "b", "c"].map((scope) => new ReferenceWriter().block(keys.as).claims({ scope }).text);
  const tokens = Array.from({ length: 40 }, (_, index) =>
    index % 4 ? sent(grants[index % 3], { filler: "x".repeat(20_000) }) : "um_",
  );
  expect(codesInBatch(tokens)).toEqual(tokens.map((_, index) => (index % 4 ? "valid" : "malformed")));
});

test("a first block that differs in any byte borrows nothing", () => {
  const grant = GRANTS["many entries"];
  const genuine = sent(grant);
  for (let at = 0; at < bytesOf(grant).length - 32; at++) {
    const bytes = bytesOf(genuine);
    bytes[at] ^= 1;
    expectRefusedBeside(genuine, textOf(bytes), thrownBy(() => verify(textOf(bytes), rs1)).code);
  }
});

test("nor does one with the same nonce that is longer, shorter or under another key", () => {
  const otherKey = { uri: keys.as.uri, key: generateKey() };
  verifier.add(otherKey);
  const short = begin().claims({ scope: "read" }).text;
  const others = [short, grantOf("read"), grantOf("read write"), grantOf("read", otherKey), grantOf("read", keys.rs2)];
  for (const grant of others) {
    for (const other of others.filter((it) => it !== grant)) {
      expect(codesInBatch([sent(grant), sent(other)])).toEqual(["valid", "valid"]);
      expectRefusedBeside(sent(grant), sent(withMac(other, macOf(grant))));
    }
  }
});

test("nor does the same block in a later position", () => {
  const grant = grantOf("read");
  const before = new ReferenceWriter().block(keys.rs2, { nonce }).to(keys.as.uri).text;
  const moved = textOf(Buffer.concat([bytesOf(before).subarray(0, -32), bytesOf(grant).subarray(1)]));
  expectRefusedBeside(sent(grant), sent(moved));
});

test("a token cannot bind the MAC of an unfinished grant", () => {
  const writer = begin().claims({ scope: "read" }).claims({ a: 1 }).to(client.uri);
  for (const mac of writer.secrets.slice(0, -1))
    expectRefusedBeside(sent(writer.text), sent(withMac(writer.text, mac)));
});

test("a wrong MAC refuses only its own token", () => {
  const genuine = sent(grantOf("read"));
  expectRefusedBeside(genuine, withMac(genuine, Buffer.alloc(32)));
});

test("a sealed group that does not decrypt is blamed on its own block", () => {
  const grant = grantOf("read");
  const spoilt = new ReferenceWriter(grant).block(keys.client).sealed({ readers: [], claims: {} }, { spoil: true });
  expectRefusedBeside(sent(grant), spoilt.to(rs1.uri).text, "bad_seal");
});

test("results share no object", () => {
  const item = { token: sent(grantOf("read")), caller: rs1.uri, now: NOW };
  const [first, second] = verifier.verifyMany([item, item]);
  first.grant.scope = "write";
  expect(second.grant).toEqual({ scope: "read" });
});
