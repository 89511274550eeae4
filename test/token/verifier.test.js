import fc from "fast-check";
import { generateKey, MacaroonError, Possessor, Verifier } from "uma-macaroons";
import { describe, expect, test } from "vitest";
import { codeOf, NOW, parties, thrownBy } from "../support/parties.js";
import { ReferenceWriter } from "../support/reference.js";

const { as, client, rs1, rs2, keys, grant, verify, verifier } = parties();

describe("options", () => {
  test.each(["clockSkew", "maxAge", "maxLifetime"])("%s must be a finite duration", (name) => {
    for (const value of [Number.POSITIVE_INFINITY, Number.NaN, Number.MAX_VALUE, -1, "60", null]) {
      const create = () => new Verifier({ issuer: as.uri, [name]: value });
      expect(create).toThrow(TypeError);
      expect(create).toThrow(name);
    }
  });

  test("a misspelt option is refused", () => {
    expect(() => new Verifier({ issuer: as.uri, maxage: 5 })).toThrow("maxage is not an option");
  });

  test.each([
    [{ now: Number.NaN }, "now"],
    [{ now: Number.NEGATIVE_INFINITY }, "now"],
    [{ now: new Date() }, "now"],
    [{ understands: "limit" }, "understands"],
    [{ caller: undefined }, "caller"],
  ])("verify refuses %o", (options, name) => {
    expect(() => verify(grant(), client, options)).toThrow(TypeError);
    expect(() => verifier.verifyMany([{ token: grant(), caller: client.uri, ...options }])).toThrow(
      `items[0]: ${name}`,
    );
  });

  test("durations are seconds", () => {
    const strict = parties({ maxAge: 10, maxLifetime: 20, clockSkew: 0 });
    expect(strict.verify(strict.grant(), strict.client).expiresAt).toBe(NOW + 10_000);
    expect(strict.verify(strict.grant({ exp: 1e308 }), strict.client).expiresAt).toBe(NOW + 20_000);
    expect(codeOf(() => strict.verify(strict.grant(), strict.client, { now: NOW - 1 }))).toBe("not_yet_valid");
  });
});

test("a possessor may have several keys, removed singly or together", () => {
  const own = parties();
  const second = { uri: client.uri, key: generateKey() };
  const tokens = [own.client, new Possessor({ ...second, clock: () => NOW })].map((it) =>
    it.extend(own.grant()).to(rs1.uri),
  );
  const codes = () => tokens.map((token) => codeOf(() => own.verify(token, rs1)));
  expect(codes()).toEqual(["accepted", "unknown_possessor"]);
  own.verifier.add(second);
  own.verifier.add(second);
  expect(codes()).toEqual(["accepted", "accepted"]);
  expect(own.verifier.remove(client.uri, own.keys.client.key)).toBe(true);
  expect(codes()).toEqual(["unknown_possessor", "accepted"]);
  expect(own.verifier.remove(client.uri)).toBe(true);
  expect(own.verifier.remove(client.uri)).toBe(false);
  expect(codes()).toEqual(["unknown_possessor", "unknown_possessor"]);
});

test("possessors that share a key, and so a key id, come and go separately", () => {
  const shared = [generateKey(), generateKey()];
  const all = ["a:1", "a:2", "a:3"].flatMap((uri) => shared.map((key) => ({ uri, key })));
  const items = all.map((it) => ({ token: new Possessor(it).start().finish(), caller: it.uri }));
  const change = fc.tuple(fc.constantFrom("add", "remove", "remove all"), fc.constantFrom(...all));
  const property = fc.property(fc.array(change, { maxLength: 30, size: "max" }), (changes) => {
    const own = new Verifier({ issuer: as.uri, allowAnyOrigin: true });
    const known = new Set();
    for (const [action, party] of changes) {
      if (action === "add") {
        own.add(party);
        known.add(party);
      } else {
        const named = action === "remove" ? [party] : all.filter(({ uri }) => uri === party.uri);
        const any = named.filter((it) => known.delete(it)).length > 0;
        expect(own.remove(party.uri, action === "remove" ? party.key : undefined)).toBe(any);
      }
      expect(own.verifyMany(items).map((it) => !it.code)).toEqual(all.map((it) => known.has(it)));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test("among 100,000 possessors, each keeps its own key as others come and go", () => {
  const all = Array.from({ length: 100_000 }, (_, index) => ({ uri: `urn:party:${index}`, key: generateKey() }));
  const many = new Verifier({ issuer: as.uri, possessors: all, allowAnyOrigin: true });
  for (let index = 0; index < all.length; index += 2) many.remove(all[index].uri);
  for (let index = 0; index < all.length; index += 4) many.add(all[index]);
  const outcomes = many.verifyMany(all.map((it) => ({ token: new Possessor(it).start().finish(), caller: it.uri })));
  const wrong = outcomes.filter(
    (outcome, index) => outcome.code !== (index % 4 === 2 ? "unknown_possessor" : undefined),
  );
  expect(wrong).toEqual([]);
});

test("every message length across the block boundaries verifies, alone and beside other lengths", () => {
  const items = Array.from({ length: 330 }, (_, length) => {
    const party = { uri: `a:${"u".repeat(length)}`, key: generateKey() };
    verifier.add(party);
    const sealed = { readers: [], claims: { s: "y".repeat(length) } };
    const writer = new ReferenceWriter()
      .block(keys.as)
      .claims(`{}${" ".repeat(length)}`)
      .to(party.uri);
    return { token: writer.block(party).sealed(sealed).text, caller: party.uri, now: NOW, sealed: [sealed.claims] };
  });
  const shuffled = items.map((_, index) => items[(index * 137) % items.length]);
  for (const item of items) expect(verifier.verify(item.token, item).blocks[1].sealed).toEqual(item.sealed);
  for (const batch of [items, shuffled]) {
    expect(verifier.verifyMany(batch).map((it) => it.blocks[1].sealed)).toEqual(batch.map((it) => it.sealed));
  }
});

test("a batch may be empty, or larger than the module's workspace", () => {
  expect(verifier.verifyMany([])).toEqual([]);
  const manyGroups = Array.from({ length: 16_000 }).reduce(
    (it) => it.claims("{}"),
    new ReferenceWriter().block(keys.as),
  );
  const tokens = [
    manyGroups.to(client.uri).text,
    grant({ a: "x".repeat(65_000) }),
    `um_${"A".repeat(200_000)}`,
    grant(),
  ];
  const items = Array.from({ length: 41 }, (_, index) => ({ token: tokens[index % 4], caller: client.uri, now: NOW }));
  const outcomes = verifier.verifyMany(items).map((it) => it.code ?? it.blocks[0].claims.length);
  expect(outcomes).toEqual(items.map((_, index) => [16_000, 1, "too_large", 1][index % 4]));
});

test("a full workspace of the smallest blocks, steps and tokens is verified", () => {
  const tiny = { uri: "a:", key: generateKey() };
  const small = new Verifier({ issuer: tiny.uri, possessors: [tiny], allowUnaddressed: true });
  const repeat = (count, add) => Array.from({ length: count }).reduce(add, new ReferenceWriter().block(tiny)).text;
  for (const [token, copies, code] of [
    [repeat(0, (it) => it), 5000, undefined],
    [repeat(63, (it) => it.block(tiny)), 150, undefined],
    [repeat(32_734, (it) => it.claims("")), 5, "bad_claims"],
    [repeat(2182, (it) => it.sealed("")), 5, "bad_claims"],
  ]) {
    const outcomes = small.verifyMany(Array(copies).fill({ token, caller: tiny.uri, now: NOW }));
    expect(outcomes.map((it) => it.code)).toEqual(Array(copies).fill(code));
  }
});

test("Object.prototype cannot grant or reveal anything", () => {
  const token = new ReferenceWriter().block(keys.as).claims({}).to(rs1.uri).text;
  const withoutReaders = new ReferenceWriter().block(keys.as).sealed({ claims: {} }).to(rs1.uri).text;
  Object.assign(Object.prototype, { scope: "admin", readers: [rs1.uri] });
  const outcomes = verifier.verifyMany([token, withoutReaders].map((it) => ({ token: it, caller: rs1.uri, now: NOW })));
  delete Object.prototype.scope;
  delete Object.prototype.readers;
  expect(outcomes[0].scope).toEqual([]);
  expect(outcomes[1].code).toBe("bad_claims");
});

test("a setter on Object.prototype cannot swallow a restriction", () => {
  const token = grant({ nbf: NOW / 1000 + 3600 });
  Object.defineProperty(Object.prototype, "nbf", { configurable: true, set() {} });
  const error = thrownBy(() => verify(token, client));
  delete Object.prototype.nbf;
  expect(error?.code).toBe("not_yet_valid");
});

test("errors name the block, and tell nothing of a sealed group", () => {
  const sealed = (plaintext, options) =>
    new ReferenceWriter().block(keys.as).to(client.uri).block(keys.client).sealed(plaintext, options).to(rs2.uri).text;
  for (const [token, code] of [
    [sealed('{"diagnosis": flu}'), "bad_claims"],
    [sealed({ readers: [], claims: { crit: ["diagnosis"] } }), "not_understood"],
    [sealed({ readers: [], claims: { aud: "urn:diagnosis", exp: 1 } }), "expired"],
    [sealed({ readers: [], claims: { diagnosis: 1 } }, { spoil: true }), "bad_seal"],
  ]) {
    const error = thrownBy(() => verify(token, rs2));
    expect(error).toBeInstanceOf(MacaroonError);
    expect(error).toMatchObject({ code, message: expect.stringContaining(`block 2 (${client.uri})`) });
    expect(error.stack + error.cause).not.toContain("diagnosis");
  }
});

test("a sealed group before the grant narrows it and is not the grant", () => {
  const token = as.start().seal({ scope: "read admin" }, { readers: [] }).claims({ scope: "read print" }).to(rs1.uri);
  expect(verify(token, rs1)).toMatchObject({ grant: { scope: "read print" }, scope: ["read"] });
});

test("long scopes keep their order and lose their repeats", () => {
  const words = Array.from({ length: 40 }, (_, index) => `s${index}`);
  const listed = words.filter((_, index) => index % 2);
  const narrowing = { scope: listed.toReversed().join(" ") };
  const token = client
    .extend(grant({ scope: [...words, ...words].join(" ") }))
    .claims(narrowing)
    .to(rs1.uri);
  expect(verify(token, rs1).scope).toEqual(listed);
});
