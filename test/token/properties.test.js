import fc from "fast-check";
import { decode, MacaroonError } from "uma-macaroons";
import { expect, test } from "vitest";
import { bytesOf, codeOf, NOW, parties, textOf } from "../support/parties.js";

const world = parties({ allowAnyOrigin: true });
const { verifier } = world;
const seeded = (numRuns) => ({ seed: 20_260_101, numRuns });

const party = fc.constantFrom("as", "client", "rs1", "rs2", "third");
const claims = fc
  .dictionary(
    fc.string({ unit: "binary" }).map((name) => `_${name}`),
    fc.jsonValue({ maxDepth: 2 }),
    { maxKeys: 3 },
  )
  .map((value) => JSON.parse(JSON.stringify(value)));
const blockAt = (depth) =>
  fc.record({
    party,
    entries: fc.array(
      fc.oneof(
        fc.record({ claims }),
        fc.record({ sealed: claims, readers: fc.array(party, { maxLength: 2 }) }),
        ...(depth < 2 ? [fc.record({ nested: blockAt(depth + 1) })] : []),
      ),
      { maxLength: 3 },
    ),
  });
const plan = fc.record({ blocks: fc.array(blockAt(0), { minLength: 1, maxLength: 4 }), caller: party });

function writeEntries(start, block) {
  return block.entries.reduce((draft, entry) => {
    if (entry.claims) return draft.claims(entry.claims);
    if (entry.sealed) return draft.seal(entry.sealed, { readers: entry.readers.map((name) => world[name].uri) });
    const asked = world[entry.nested.party];
    const request = draft.ask(asked.uri);
    return world[block.party].resume(request, writeEntries(asked.extend(request), entry.nested).finish());
  }, start);
}

function write({ blocks, caller }) {
  const token = blocks.reduce((before, block, index) => {
    const draft = before ? world[block.party].extend(before) : world[block.party].start();
    return writeEntries(draft, block).to(world[blocks[index + 1]?.party ?? caller].uri);
  }, undefined);
  return { token, caller: world[caller].uri, now: NOW };
}

const planned = (block, caller) => ({
  uri: world[block.party].uri,
  claims: block.entries.flatMap((entry) => entry.claims ?? []),
  sealed: block.entries
    .filter((entry) => entry.sealed)
    .map((entry) => (["as", block.party, ...entry.readers].includes(caller) ? entry.sealed : null)),
  nested: block.entries.flatMap((entry) => (entry.nested ? planned(entry.nested, caller) : [])),
});
const seen = ({ uri, claims, sealed, nested }) => ({ uri, claims, sealed, nested: nested.map(seen) });

test("what is written verifies, and reads back as written", () => {
  const property = fc.property(plan, (chain) => {
    const item = write(chain);
    const { blocks } = verifier.verify(item.token, item);
    expect(blocks.map(seen)).toEqual(chain.blocks.map((block) => planned(block, chain.caller)));
  });
  fc.assert(property, seeded(400));
});

test("every changed bit is refused", () => {
  const property = fc.property(plan, (chain) => {
    const item = write(chain);
    const bytes = bytesOf(item.token);
    fc.pre(bytes.length < 900);
    const changed = Array.from({ length: 8 * bytes.length }, (_, bit) => {
      const copy = Buffer.from(bytes);
      copy[bit >> 3] ^= 1 << (bit & 7);
      return { ...item, token: textOf(copy) };
    });
    expect(verifier.verifyMany(changed).filter((it) => !(it instanceof MacaroonError))).toEqual([]);
  });
  fc.assert(property, seeded(25));
});

test("a token has one spelling: every other character in any place is refused", () => {
  const token = world.grant();
  const characters = [...Array(256).keys(), 0x141, 0xd800].map((code) => String.fromCharCode(code));
  const changed = [...token].flatMap((original, at) =>
    characters.filter((it) => it !== original).map((it) => token.slice(0, at) + it + token.slice(at + 1)),
  );
  const outcomes = verifier.verifyMany(changed.map((it) => ({ token: it, caller: world.client.uri, now: NOW })));
  expect(outcomes.filter((it) => !(it instanceof MacaroonError))).toEqual([]);
});

const spliced = fc.tuple(plan, fc.nat(), fc.nat(40), fc.uint8Array({ maxLength: 8 })).map(([chain, at, drop, add]) => {
  const bytes = bytesOf(write(chain).token);
  const from = at % bytes.length;
  return textOf(Buffer.concat([bytes.subarray(0, from), add, bytes.subarray(from + drop)]));
});
const anyText = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.string({ unit: "binary" }).map((text) => `um_${text}`),
  fc.uint8Array({ maxLength: 200, size: "max" }).map((bytes) => textOf([1, ...bytes])),
  spliced,
);

test("any string gives a result or a MacaroonError", () => {
  const options = { caller: world.rs1.uri, now: NOW };
  const property = fc.property(anyText, (text) => {
    for (const use of [
      () => verifier.verify(text, options),
      () => verifier.verifyRequest(text, options),
      () => decode(text),
      () => world.rs1.extend(text, { allowUnaddressed: true }).finish(),
      () => world.rs1.resume(text, text),
    ]) {
      expect(codeOf(use)).toMatch(/^[a-z_]+$/);
    }
  });
  fc.assert(property, seeded(2000));
});

test("a batch of any size and mix gives each token the outcome that it has alone", () => {
  const item = fc.oneof(
    plan.map(write),
    anyText.map((token) => ({ token, caller: world.rs1.uri, now: NOW })),
  );
  const alone = (it) => {
    const code = codeOf(() => verifier.verify(it.token, it));
    return code === "accepted" ? verifier.verify(it.token, it) : code;
  };
  const property = fc.property(fc.array(item, { maxLength: 23, size: "max" }), (items) => {
    expect(verifier.verifyMany(items).map((it) => it.code ?? it)).toEqual(items.map(alone));
  });
  fc.assert(property, seeded(80));
});
