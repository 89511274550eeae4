import { inspect } from "node:util";
import { runInNewContext } from "node:vm";
import { decode, generateKey, Possessor, Verifier } from "uma-macaroons";
import { describe, expect, test } from "vitest";
import { bytesOf, codeOf, NOW, parties, thrownBy } from "../support/parties.js";
import { ReferenceWriter } from "../support/reference.js";

const { as, client, rs1, rs2, third, fourth, keys, grant, verify, verifier } = parties();

test("a chain with nested and sealed claims reads back whole", () => {
  const request = client.extend(grant()).claims({ amount: 9 }).ask(third.uri);
  const inner = third.extend(request).claims({ member: true }).ask(fourth.uri);
  const innerReply = fourth
    .extend(inner)
    .seal({ born: "1990-01-31" }, { readers: [rs1.uri] })
    .finish();
  const reply = third.resume(inner, innerReply).claims({ checked: "é𝄞" }).finish();
  const sent = client.resume(request, reply).claims({ scope: "read" }).to(rs1.uri);

  expect(verifier.verifyRequest(inner, { caller: fourth.uri, now: NOW }).asker).toBe(third.uri);
  const result = verify(rs1.extend(sent).finish(), rs1);
  expect(result.scope).toEqual(["read"]);
  expect(result.blocks[1]).toMatchObject({
    claims: [{ amount: 9 }, { scope: "read" }],
    nested: [
      {
        uri: third.uri,
        after: { claims: 1, sealed: 0 },
        claims: [{ member: true }, { checked: "é𝄞" }],
        nested: [{ uri: fourth.uri, sealed: [{ born: "1990-01-31" }] }],
      },
    ],
  });
  expect(verify(rs1.extend(sent).to(rs2.uri), rs2).blocks[1].nested[0].nested[0].sealed).toEqual([null]);
});

test("the writer's bytes equal an independent writer's, at every length across the block boundaries", () => {
  const lengths = [...Array(330).keys(), 16_370, 16_371, 16_372, 16_373, 16_374, 16_375, 16_376, 16_377];
  for (const length of lengths) {
    const claims = { n: "x".repeat(length) };
    const token = client.extend(as.start().claims(claims).to(client.uri)).claims(claims).to(rs1.uri);
    const [first, second] = decode(token).blocks.map(({ nonce }) => ({ nonce: Buffer.from(nonce, "base64url") }));
    const reference = new ReferenceWriter().block(keys.as, first).claims(claims).to(client.uri);
    expect(token).toBe(reference.block(keys.client, second).claims(claims).to(rs1.uri).text);
  }
});

describe("drafts", () => {
  test("a claims object changed after it was added stays as it was", () => {
    const claims = { scope: "read", list: [1] };
    const readers = [rs1.uri];
    const draft = client.extend(grant()).claims(claims).seal(claims, { readers });
    claims.scope = "print";
    claims.list.push(2);
    readers[0] = rs2.uri;
    const block = verify(draft.to(rs1.uri), rs1).blocks[1];
    expect([...block.claims, ...block.sealed]).toEqual(Array(2).fill({ scope: "read", list: [1] }));
  });

  test("one draft continued twice gives two independent tokens", () => {
    const draft = client.extend(grant()).claims({ a: 1 });
    const left = verify(draft.claims({ b: 2 }).to(rs1.uri), rs1).blocks[1];
    const right = verify(draft.claims({ c: 3 }).to(rs2.uri), rs2).blocks[1];
    expect(left.claims).toEqual([{ a: 1 }, { b: 2 }]);
    expect(right.claims).toEqual([{ a: 1 }, { c: 3 }]);
    const nonces = Array.from({ length: 1000 }, () => decode(draft.to(rs1.uri)).blocks[1].nonce);
    expect(new Set(nonces).size).toBe(1000);
  });

  test("the time is taken when the block is written", () => {
    let now = NOW;
    const draft = new Possessor({ ...keys.as, clock: () => now }).start();
    now += 5;
    expect(decode(draft.finish()).blocks[0].issuedAt).toBe(NOW + 5);
  });

  test("a resumed draft keeps its nonce, and never reuses an IV", () => {
    const request = client.extend(grant()).ask(third.uri);
    const draft = client.resume(request, third.extend(request).finish()).seal({}, { readers: [] });
    const [left, right] = [draft.to(rs1.uri), draft.to(rs1.uri)];
    expect(left).not.toBe(right);
    expect(verify(left, rs1).blocks[1].nonce).toBe(verify(right, rs1).blocks[1].nonce);
  });

  test("a getter cannot show the check one value and the token another", () => {
    const values = ["read", 5];
    const claims = {
      get scope() {
        return values.shift();
      },
    };
    expect(verify(client.extend(grant()).claims(claims).to(rs1.uri), rs1).scope).toEqual(["read"]);
  });

  test("claims from another realm, without a prototype, or named __proto__ are data", () => {
    const groups = [runInNewContext("({ a: [{ b: 1 }] })"), Object.create(null), JSON.parse('{"__proto__":{"a":1}}')];
    const token = groups.reduce((draft, claims) => draft.claims(claims), as.start()).finish();
    expect(JSON.stringify(verify(token, as).blocks[0].claims)).toBe(JSON.stringify(groups));
  });
});

describe("claims that JSON cannot carry are refused", () => {
  const cycle = { list: [] };
  cycle.list.push(cycle);
  test.each([
    [{ scope: undefined }, "claims.scope is undefined"],
    [{ exp: Number.NaN }, "claims.exp is NaN"],
    [{ a: [1, Number.POSITIVE_INFINITY] }, "claims.a[1] is Infinity"],
    [{ a: { b: 1n } }, "claims.a.b is a bigint"],
    [cycle, "claims.list[0] is a cycle"],
    [{ toJSON: () => ({}) }, "claims.toJSON is a function"],
    [{ a: new Array(2) }, "claims.a[0] is undefined"],
    [{ a: Object.assign([], { b: 1 }) }, "named members"],
    [{ a: new Date() }, "claims.a is an instance"],
    [{ aud: new Set() }, "claims.aud is an instance"],
    [{ [Symbol()]: 1 }, "symbol"],
    [Object.create({ scope: "" }), "plain object"],
    [Object.create(Object.assign(Object.create(null), { scope: "" })), "plain object"],
    [[], "plain object"],
    [null, "plain object"],
  ])("%#: %2$s", (claims, message) => {
    for (const add of [() => as.start().claims(claims), () => as.start().seal(claims, { readers: [] })]) {
      expect(add).toThrow(TypeError);
      expect(add).toThrow(message);
    }
  });

  test("a member named with a secret is not shown", () => {
    expect(thrownBy(() => as.start().claims({ [keys.as.key]: undefined })).message).not.toContain(keys.as.key);
  });
});

describe("writers refuse what verifiers would", () => {
  const nest = (depth) => (depth === 1 ? {} : { a: nest(depth - 1) });

  test("claims of the wrong type or place", () => {
    const request = client.extend(grant()).ask(third.uri);
    expect(codeOf(() => as.start().claims({ exp: "never" }))).toBe("bad_claims");
    expect(codeOf(() => as.start().seal({ htm: "GET" }, { readers: [] }))).toBe("bad_claims");
    expect(codeOf(() => third.extend(request).claims({ htu: "https://a.example" }))).toBe("bad_claims");
    expect(codeOf(() => third.extend(request).to(rs1.uri))).toBe("malformed");
  });

  test("JSON depth", () => {
    expect(verify(as.start().claims(nest(32)).seal(nest(32), { readers: [] }).finish(), as).grant).toEqual(nest(32));
    expect(codeOf(() => as.start().claims(nest(33)))).toBe("too_large");
    expect(codeOf(() => as.start().seal(nest(33), { readers: [] }))).toBe("too_large");
  });

  test("size, to the byte", () => {
    const padded = (length) =>
      as
        .start()
        .claims({ a: "x".repeat(length) })
        .finish();
    const room = 65_536 - bytesOf(padded(20_000)).length + 20_000;
    expect(bytesOf(padded(room))).toHaveLength(65_536);
    expect(verify(padded(room), as).grant.a).toHaveLength(room);
    expect(codeOf(() => padded(room + 1))).toBe("too_large");
    expect(
      codeOf(() => verify(new ReferenceWriter().block(keys.as).claims({ a: "x".repeat(room + 1) }).text, as)),
    ).toBe("too_large");
  });

  test("shared references that would take for ever to write out", () => {
    let wide = [];
    for (let level = 0; level < 30; level++) wide = [wide, wide, wide];
    expect(codeOf(() => as.start().claims({ wide }))).toBe("too_large");
  });

  test("blocks and nesting", () => {
    let token = grant();
    for (let count = 1; count < 64; count++) token = client.extend(token).to(client.uri);
    expect(verify(token, client).blocks).toHaveLength(64);
    expect(codeOf(() => client.extend(token))).toBe("too_large");

    let request = client.extend(grant()).ask(third.uri);
    for (let depth = 1; depth < 4; depth++) request = third.extend(request).ask(third.uri);
    expect(codeOf(() => third.extend(request).ask(third.uri))).toBe("too_large");
  });
});

describe("extend and resume", () => {
  const request = client.extend(grant()).ask(third.uri);
  const reply = third.extend(request).finish();

  test("extend takes only what is addressed to this party", () => {
    const finished = client.extend(grant()).finish();
    expect(codeOf(() => rs1.extend(grant()))).toBe("wrong_recipient");
    expect(codeOf(() => rs1.extend(grant(), { allowUnaddressed: true }))).toBe("wrong_recipient");
    expect(codeOf(() => rs1.extend(request))).toBe("wrong_recipient");
    expect(codeOf(() => third.extend(reply, { allowUnaddressed: true }))).toBe("incomplete");
    expect(codeOf(() => rs1.extend(finished))).toBe("unaddressed");
    expect(codeOf(() => verify(rs1.extend(finished, { allowUnaddressed: true }).finish(), rs1))).toBe("unaddressed");
  });

  test("resume takes only the answer to this party's request", () => {
    const otherRequest = client.extend(grant()).ask(third.uri);
    const rekeyed = new Possessor({ uri: client.uri, key: generateKey() });
    expect(codeOf(() => client.resume(otherRequest, reply))).toBe("malformed");
    expect(codeOf(() => client.resume(request, request))).toBe("malformed");
    expect(codeOf(() => client.resume(request, third.extend(request).ask(fourth.uri)))).toBe("malformed");
    expect(codeOf(() => client.resume(grant(), reply))).toBe("not_a_request");
    expect(codeOf(() => rs1.resume(request, reply))).toBe("wrong_recipient");
    expect(codeOf(() => rekeyed.resume(request, reply))).toBe("unknown_possessor");
  });

  test("a reply cannot write in the asker's block, or come from another party", () => {
    const asked = () => new ReferenceWriter().block(keys.client, { nonce: Buffer.alloc(16) }).ask(third.uri);
    const smuggled = asked().block(keys.third).return().claims({ pay: 100 }).ask(third.uri).block(keys.third);
    expect(codeOf(() => client.resume(asked().text, asked().block(keys.third).text))).toBe("accepted");
    expect(codeOf(() => client.resume(asked().text, smuggled.text))).toBe("malformed");
    expect(codeOf(() => client.resume(asked().text, asked().block(keys.fourth).text))).toBe("wrong_recipient");
  });
});

describe("keys", () => {
  const bytes = Buffer.from(keys.as.key, "base64url");
  const larger = new Uint8Array(100).fill(7);
  larger.set(bytes, 33);

  test.each([
    ["a Buffer", bytes],
    ["a view into a larger buffer", larger.subarray(33, 65)],
    ["bytes from another realm", runInNewContext("Uint8Array.from(source)", { source: [...bytes] })],
  ])("%s is the same key as its text", (_, key) => {
    expect(codeOf(() => verify(new Possessor({ uri: as.uri, key, clock: () => NOW }).start().finish(), as))).toBe(
      "accepted",
    );
    const other = new Verifier({ issuer: as.uri, possessors: [{ uri: as.uri, key }] });
    expect(other.verify(grant(), { caller: client.uri, now: NOW }).scope).toEqual(["read", "print"]);
  });

  test.each([
    ["empty text", ""],
    ["no bytes", new Uint8Array()],
    ["short text", keys.as.key.slice(1)],
    ["31 bytes", bytes.subarray(1)],
    ["33 bytes", new Uint8Array(33)],
    ["padded text", `${keys.as.key}=`],
    ["the other alphabet", `+${keys.as.key.slice(1)}`],
    ["spare bits", `${keys.as.key.slice(0, 42)}B`],
    ["non-ASCII text", `é${keys.as.key.slice(1)}`],
    ["wider elements", new Uint16Array(32)],
    ["an array", [...bytes]],
    ["nothing", undefined],
  ])("%s is refused, and not shown", (_, key) => {
    for (const use of [() => new Possessor({ uri: as.uri, key }), () => verifier.add({ uri: as.uri, key })]) {
      expect(use).toThrow(TypeError);
      expect(use).toThrow(/^key must be 32 bytes/);
      expect(use).not.toThrow(keys.as.key.slice(2, 20));
    }
  });

  test("a key is copied, and stays out of logs", () => {
    const key = Uint8Array.from(bytes);
    const possessor = new Possessor({ uri: as.uri, key, clock: () => NOW });
    key.fill(0);
    expect(codeOf(() => verify(possessor.start().finish(), as))).toBe("accepted");
    const shown = [possessor, verifier, possessor.start()].map((it) => inspect(it, { depth: 9 }));
    expect(shown).toEqual(["Possessor {}", "Verifier {}", "Draft {}"]);
  });

  test("generateKey gives 32 new bytes in their one spelling", () => {
    const generated = Array.from({ length: 200 }, generateKey);
    expect(new Set(generated).size).toBe(200);
    for (const key of generated) expect(Buffer.from(key, "base64url").toString("base64url", 0, 32)).toBe(key);
  });
});

test.each([
  [() => new Possessor({ uri: "client", key: keys.as.key }), "uri"],
  [() => new Possessor({ uri: `a:${"b".repeat(511)}`, key: keys.as.key }), "uri"],
  [() => new Possessor({ ...keys.as, clock: () => Number.NaN }).start().finish(), "clock"],
  [() => new Possessor(), "options"],
  [() => as.start().to("https://a.example/ b"), "recipient"],
  [() => as.start().ask(undefined), "thirdParty"],
  [() => as.start().seal({}, { readers: rs1.uri }), "readers"],
  [() => as.start().seal({}, { readers: ["rs1"] }), "readers[0]"],
  [() => client.extend(null), "token"],
  [() => client.extend(grant(), { allowUnaddressed: "false" }), "allowUnaddressed"],
  [() => decode(5), "token"],
])("a wrong argument is a TypeError that names it: %#", (action, name) => {
  expect(action).toThrow(TypeError);
  expect(action).toThrow(`${name} must`);
});

test("decode shows the chain without a key, and says that it is unverified", () => {
  const request = client.extend(grant()).seal({ a: 1 }, { readers: [] }).ask(third.uri);
  expect(decode(request)).toMatchObject({
    verified: false,
    kind: "request",
    asked: third.uri,
    blocks: [
      { uri: as.uri, to: client.uri, claims: [{ sub: "user-1" }] },
      { uri: client.uri, sealed: [null] },
    ],
  });
  expect(decode(request)).not.toHaveProperty("scope");
  expect(decode(third.extend(request).finish()).kind).toBe("reply");
  expect(decode(grant()).kind).toBe("token");
});
