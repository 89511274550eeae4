// Runs each kind of call with different secrets of equal length, on the shipped module with probes put in.
import { createHash } from "node:crypto";
import { describe, expect, test, vi } from "vitest";
import { withEarlyExit, withSelect, withTableLookUp } from "../../bench/timing/controls.ts";
import { bytesOf, NOW, textOf } from "../support/parties.js";
import { ReferenceWriter } from "../support/reference.js";
import { interceptInstances } from "./instances.js";
import { instrument, SHIPPED, timingInputs } from "./instrument.js";

/** A new copy of the library on an instrumented module, and a recorder of what that module does. */
async function traced(bytes) {
  const { module, sites } = instrument(bytes, timingInputs);
  const trace = [];
  const observe = (site, value) => {
    trace.push(site, value);
    return value;
  };
  interceptInstances((_, instantiate) => instantiate(module, { probe: { observe } }));
  vi.resetModules();
  const library = await import("../../ts/token/index.ts");
  library.generateKey();
  const record = (call) => {
    trace.length = 0;
    call();
    return trace.slice();
  };
  return { library, record, sites };
}

const VARIANTS = 32;
const noise = (label, length) => createHash("shake256", { outputLength: length }).update(label).digest();

/** Variants 0 and 1 are the extremes. */
function secrets(variant) {
  const bytes = (label, length) =>
    variant < 2 ? Buffer.alloc(length, 0xff * variant) : noise(`${label} ${variant}`, length);
  const [as, client, third, rs] = ["as", "client", "third", "rs"].map((name) => ({
    uri: `https://${name}.example`,
    key: bytes(name, 32).toString("base64url"),
  }));
  return { as, client, third, rs, variant, claims: (length) => ({ x: bytes("text", length).toString("base64url") }) };
}

/** Every kind of step, with messages of one and of several SHA-256 blocks. */
function chain({ as, client, third, rs, claims }, { length = 100, spoil = false } = {}) {
  const writer = new ReferenceWriter().block(as).claims(claims(9)).to(client.uri).block(client).claims(claims(length));
  writer.ask(third.uri).block(third);
  return writer
    .sealed({ readers: [], claims: claims(length) }, { spoil })
    .return()
    .to(rs.uri).text;
}

function withWrongByte(token, position) {
  const bytes = bytesOf(token);
  bytes[bytes.length - 32 + position] ^= 1 << (position % 8);
  return textOf(bytes);
}

function verifying(tokensOf, codes) {
  return ({ Verifier }, world) => {
    const verifier = new Verifier({ issuer: world.as.uri, possessors: [world.as, world.client, world.third] });
    const items = tokensOf(world).map((token) => ({ token, caller: world.rs.uri, now: NOW }));
    return () => expect(verifier.verifyMany(items).map((it) => it.code ?? "valid")).toEqual(codes);
  };
}

function writing(add) {
  return ({ Possessor }, world) => {
    const client = new Possessor(world.client);
    const grant = new ReferenceWriter().block(world.as).to(client.uri).text;
    return () => add(client.extend(grant), world, client);
  };
}

const mixedBatch = (world) => [
  ...[0, 30, 200, 200, 77].map((length) => chain(world, { length })),
  withWrongByte(chain(world), world.variant),
  chain(world, { spoil: true }),
];

/** Tokens under `count` grants in turn. The first has a wrong MAC, and so has the last. */
function underGrants(world, count) {
  const { as, client, rs, claims, variant } = world;
  const grants = Array.from({ length: count }, () => new ReferenceWriter().block(as).claims(claims(9)).to(client.uri));
  return Array.from({ length: 6 }, (_, index) => {
    const writer = new ReferenceWriter(grants[index % count].text).block(client);
    const { text } = writer.sealed({ readers: [], claims: claims(9) }).to(rs.uri);
    return index % 5 ? text : withWrongByte(text, variant);
  });
}
const sharing = (count) =>
  verifying((world) => underGrants(world, count), ["bad_mac", ...Array(4).fill("valid"), "bad_mac"]);

/** Each prepares a call, untraced, for one variant of the secrets. */
const CALLS = {
  "decoding a key":
    (library, { as }) =>
    () =>
      new library.Possessor(as),
  "loading a key from bytes":
    (library, { as }) =>
    () =>
      new library.Possessor({ ...as, key: bytesOf(`um_${as.key}`) }),
  "generating a key": (library) => library.generateKey,
  chaining: writing((draft, { claims, rs }) => draft.claims(claims(100)).to(rs.uri)),
  sealing: writing((draft, { claims }) =>
    draft.seal(claims(1), { readers: [] }).seal(claims(300), { readers: [] }).finish(),
  ),
  resuming: ({ Possessor }, { client, third }) => {
    const writer = new ReferenceWriter().block(client).ask(third.uri);
    const [possessor, request, reply] = [new Possessor(client), writer.text, writer.block(third).text];
    return () => possessor.resume(request, reply).finish();
  },
  "verifying and opening": verifying((world) => [chain(world)], ["valid"]),
  "refusing a wrong MAC byte": verifying((world) => [withWrongByte(chain(world), world.variant)], ["bad_mac"]),
  "refusing a seal": verifying((world) => [chain(world, { spoil: true })], ["bad_seal"]),
  "a mixed batch": verifying(mixedBatch, [...Array(5).fill("valid"), "bad_mac", "bad_seal"]),
  "a batch with shared grants": sharing(2),
};

/** The instruction at which some variant's trace first leaves that of variant 0, if any does. */
function firstLeak({ library, record, sites }, prepare) {
  const expected = record(prepare(library, secrets(0)));
  expect(expected.length).toBeGreaterThan(20);
  for (let variant = 1; variant < VARIANTS; variant++) {
    const trace = record(prepare(library, secrets(variant)));
    const at = expected.findIndex((value, index) => value !== trace[index]);
    if (at >= 0) return sites[expected[at - (at % 2)]];
    if (trace.length !== expected.length) return sites[trace[expected.length]];
  }
  return undefined;
}

describe("branches, selects and addresses do not depend on secrets", async () => {
  const shipped = await traced(SHIPPED);
  test.each(Object.entries(CALLS))("%s", (_, prepare) => {
    expect(firstLeak(shipped, prepare)).toBeUndefined();
  });

  test("and the batch with shared grants does take the shorter path", () => {
    const [shared, distinct] = [2, 6].map(
      (count) => shipped.record(sharing(count)(shipped.library, secrets(2))).length,
    );
    expect(shared).toBeLessThan(0.95 * distinct);
  });
});

describe("the same check fails", () => {
  test("a comparison that stops at the first wrong byte", async () => {
    const control = await traced(withEarlyExit(SHIPPED));
    expect(firstLeak(control, CALLS["refusing a wrong MAC byte"])).toBe("if");
    expect(firstLeak(control, CALLS["a mixed batch"])).toBe("if");
    expect(firstLeak(control, CALLS["a batch with shared grants"])).toBe("if");
  });

  test.each([
    ["a table look-up", withTableLookUp, "i32.load8_u"],
    ["a select", withSelect, "select"],
  ])("%s by a secret, in every kind of call", async (_, spoil, instruction) => {
    const control = await traced(spoil(SHIPPED));
    for (const [name, prepare] of Object.entries(CALLS)) expect(firstLeak(control, prepare), name).toBe(instruction);
  });
});
