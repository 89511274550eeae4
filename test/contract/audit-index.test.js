// The audit record's stored form, and the index that is built behind it.
import fc from "fast-check";
import { decode } from "uma-macaroons";
import { expect, test } from "vitest";
import { eventually } from "../../scripts/scratch.ts";
import { createAuditRecord } from "../../ts/server/operations/audit/audit-record.ts";
import { pack, unpack } from "../../ts/server/operations/audit/packing.ts";
import { fingerprintsOf } from "../../ts/server/operations/audit/subject-index.ts";
import { cleanupAfterEach, deploy, enrol, rowsOf } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const HOUR = 3_600_000;

test("packing keeps every entry as it is", () => {
  const text = fc.oneof(fc.constantFrom("", "a", "1", "null"), fc.string({ unit: "binary" }));
  const time = fc.oneof(fc.constantFrom(0, 1, 2 ** 48 - 1), fc.integer({ min: 0, max: 2 ** 48 - 1 }));
  const nonce = fc
    .uint8Array({ minLength: 16, maxLength: 16 })
    .map((bytes) => Buffer.from(bytes).toString("base64url"));
  const hop = fc.record(
    { uri: text, nonce, issuedAt: time, to: text, depth: fc.integer({ min: 1, max: 4 }) },
    { requiredKeys: ["uri", "nonce", "issuedAt"] },
  );
  const entry = fc
    .record(
      {
        ...{ time: fc.oneof(time, fc.constant(1.5)), caller: text, outcome: text, purpose: text, grant: text },
        ...{ client_id: text, sub: text, sub_iss: text, resources: fc.array(text), owners: fc.array(text) },
        chain: fc.array(hop, { minLength: 1 }),
      },
      { requiredKeys: ["time", "caller", "outcome", "chain"] },
    )
    .map((it) => ("grant" in it ? { ...it, grant: it.chain[0].nonce } : it));
  fc.assert(
    fc.property(
      fc.array(entry, { maxLength: 30, size: "max" }),
      (entries) => void expect(unpack(pack("", entries))).toEqual(entries),
    ),
    { numRuns: 30 },
  );
});

// What has been stored must stay readable, so these values never change.
test("the stored forms stay as they are", () => {
  const chain = [{ uri: "a:b", nonce: "AAECAwQFBgcICQoLDA0ODw", issuedAt: 900, to: "c:d", depth: 1 }];
  const entry = {
    time: 1000,
    caller: "c:d",
    outcome: "active",
    grant: chain[0].nonce,
    sub: "é",
    owners: ["a:b"],
    chain,
  };
  const packed = Buffer.from("010203000100040000020501" + "05000102030405060708090a0b0c0d0e0fc8010201", "hex");
  expect(unpack({ entries: '[null,1000,"c:d","active","é","a:b"]', packed })).toEqual([entry]);
  // FNV-1a's published values.
  expect(Buffer.from(fingerprintsOf(["a", "foobar"])).toString("hex")).toBe("e40c292cbf9cf968");
});

test("an entry is found at once, and again from a segment, until it is purged with its index", async () => {
  const server = await deploy(cleanup, { purgeInterval: 1 });
  const { rs1, send, grant } = await enrol(server);
  await server.receive(rs1, send());
  const found = async () => (await server.admin(`/admin/audit?grant=${decode(grant).blocks[0].nonce}`)).body.items;
  const counts = async () => {
    const tables = await Promise.all(
      ["audit_pending", "audit_segments", "audit_postings"].map((it) => rowsOf(server, it)),
    );
    return String(tables.map(({ length }) => length));
  };
  const atOnce = await found();
  expect([atOnce.length, await counts()]).toEqual([1, "1,0,0"]);
  server.advance(3601);
  await eventually(async () => (await counts()) === "0,1,256");
  expect(await found()).toEqual(atOnce);
  await server.letPass(8 * 86_400);
  await eventually(async () => (await counts()) === "0,0,0");
});

/** Writes straight to a store, at whatever time `clock.now` says. */
async function recordOnOwnClock() {
  const { store } = await deploy(cleanup, { purgeInterval: 86_400 });
  const clock = { now: Date.now() };
  const record = createAuditRecord(store, 365 * 86_400, () => clock.now);
  const entryOf = (caller, sub) => ({ time: clock.now, caller, outcome: "active", sub, chain: [] });
  async function subsAbout(uri, limit, betweenPages) {
    const subs = [];
    for (let cursor = ""; cursor !== undefined; await betweenPages?.()) {
      const { items, next } = await record.about(`possessor ${uri}`, { limit, cursor });
      subs.push(...items.map(({ sub }) => sub));
      cursor = next;
    }
    return subs;
  }
  return { store, clock, record, entryOf, subsAbout };
}

test("pages are whole and in order across the queue, overlapping segments and an older node's batches", async () => {
  const { store, clock, record, entryOf, subsAbout } = await recordOnOwnClock();
  const began = clock.now;
  const index = () => {
    clock.now = began + 2 * HOUR;
    return record.index();
  };
  const written = [];
  for (let count = 0; count < 150; count++) {
    // As from nodes whose clocks differ: each batch has a time of its own, up to 30 places out of order.
    clock.now = began + count + 30 * (count % 3) - (count % 3) * 15 * (count % 2) + 1000 * Math.floor(count / 50);
    if (written.some(({ time }) => time === clock.now)) continue;
    const entries = ["x:all", `x:${count % 7}`].map((caller) => entryOf(caller, String(count)));
    written.push(...entries);
    if (count % 5 === 0) {
      const id = clock.now.toString(16).padStart(12, "0").padEnd(32, "0");
      await store.db
        .insertInto("audit")
        .values({ id, entries: JSON.stringify(entries) })
        .execute();
      await store.db
        .insertInto("audit_subjects")
        .values(entries.map(({ caller }) => ({ subject: `possessor ${caller}`, batch: id })))
        .execute();
    } else {
      await record.append(store.db, entries);
    }
    if (count % 11 === 0 && count < 130) await index();
  }
  expect((await rowsOf({ store }, "audit_segments")).length).toBeGreaterThan(5);
  const expected = (uri) =>
    written
      .filter(({ caller }) => caller === uri)
      .sort((a, b) => b.time - a.time)
      .map(({ sub }) => sub);
  for (const [uri, limit] of [
    ["x:all", 1000],
    ["x:all", 9],
    ["x:3", 2],
    ["x:none", 5],
  ]) {
    expect(await subsAbout(uri, limit)).toEqual(expected(uri));
  }
  expect(await subsAbout("x:all", 7, index)).toEqual(expected("x:all"));
});

test("a full queue becomes a segment at once, and a search goes through more segments than one query probes", async () => {
  const { store, clock, record, entryOf, subsAbout } = await recordOnOwnClock();
  await record.append(store.db, [entryOf("x:rare", "oldest")]);
  expect(await record.index()).toBe(0);
  const crowd = { ...entryOf("x:a", "crowd"), owners: Array.from({ length: 2 ** 14 }, (_, at) => String(at)) };
  for (let count = 0; count < 16; count++) await record.append(store.db, [crowd]);
  expect([await record.index(), await record.index()]).toEqual([1, 0]);
  const later = Array.from({ length: 300 }, (_, at) =>
    (clock.now + 1 + at).toString(16).padStart(12, "0").padEnd(32, "0"),
  );
  await store.db
    .insertInto("audit_segments")
    .values(later.map((id) => ({ id, first: id, batches: id })))
    .execute();
  expect(await subsAbout("x:rare", 10)).toEqual(["oldest"]);
});
