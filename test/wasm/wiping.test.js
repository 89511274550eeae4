import { sha256 } from "@noble/hashes/sha2.js";
import { decode, generateKey, Possessor, Verifier } from "uma-macaroons";
import { expect, test } from "vitest";
import { bytesOf, codeOf, NOW, parties, textOf } from "../support/parties.js";
import { ReferenceWriter } from "../support/reference.js";
import { interceptInstances } from "./instances.js";

let memory;
let pristine;
let beforeWipe = () => {};
interceptInstances((module, instantiate) => {
  const core = instantiate(module);
  memory = Buffer.from(core.memory.buffer);
  pristine = Buffer.from(memory);
  const wipe = (...counts) => {
    beforeWipe();
    core.wipe(...counts);
  };
  return { ...core, wipe };
});

const { keys, verifier, client, third, rs1, verify } = parties();
const PLAINTEXT = "born on the 31st of January";
const sealedGroup = { readers: [rs1.uri], claims: { note: PLAINTEXT } };
const begin = () => new ReferenceWriter().block(keys.as).claims({ scope: "read" }).to(client.uri);
const grant = begin().text;
const request = begin().block(keys.client).ask(third.uri).text;
const reply = third.extend(request).finish();
const writer = begin().block(keys.client).ask(third.uri).block(keys.third).sealed(sealedGroup).return().to(rs1.uri);
const sealedWith = (plaintext, options) => begin().block(keys.client).sealed(plaintext, options).to(rs1.uri).text;
const forged = textOf(Buffer.concat([bytesOf(writer.text).subarray(0, -32), Buffer.alloc(32)]));
const largest = sealedWith({ readers: [], claims: { note: "x".repeat(65_000) } });
const itemsOf = (tokens) => tokens.map((token) => ({ token, caller: rs1.uri, now: NOW }));

test.each([
  ["loading a key", "accepted", () => new Possessor(keys.as)],
  ["loading a key from bytes", "accepted", () => new Possessor({ uri: "a:b", key: new Uint8Array(32).fill(7) })],
  [
    "refusing a key",
    "accepted",
    () => expect(() => new Possessor({ uri: "a:b", key: `${"k".repeat(42)}é` })).toThrow(),
  ],
  ["removing a key", "accepted", () => new Verifier({ issuer: "a:b" }).remove("a:b", keys.as.key)],
  ["generating a key", "accepted", generateKey],
  ["starting", "accepted", () => client.start().claims({ note: PLAINTEXT }).to(rs1.uri)],
  ["extending", "accepted", () => client.extend(grant).finish()],
  ["extending a large token", "accepted", () => rs1.extend(largest).finish()],
  ["refusing to extend", "wrong_recipient", () => rs1.extend(grant)],
  ["sealing", "accepted", () => client.extend(grant).seal(sealedGroup.claims, { readers: [] }).finish()],
  [
    "sealing 60 KB",
    "accepted",
    () =>
      client
        .start()
        .seal({ note: "é".repeat(30_000) }, { readers: [] })
        .finish(),
  ],
  ["resuming", "accepted", () => client.resume(request, reply).finish()],
  ["decoding", "accepted", () => decode(writer.text)],
  ["verifying and opening", "accepted", () => verify(writer.text, rs1)],
  ["verifying a request", "accepted", () => verifier.verifyRequest(request, { caller: third.uri, now: NOW })],
  ["refusing a MAC", "bad_mac", () => verify(forged, rs1)],
  ["refusing a seal", "bad_seal", () => verify(sealedWith(sealedGroup, { spoil: true }), rs1)],
  ["refusing a plaintext", "bad_claims", () => verify(sealedWith(PLAINTEXT), rs1)],
  ["refusing a caller after opening", "wrong_recipient", () => verify(writer.text, client)],
  ["refusing a text", "malformed", () => verify(`${writer.text}${"€".repeat(40_000)}`, rs1)],
  [
    "a mixed batch",
    "accepted",
    () => verifier.verifyMany(itemsOf([writer.text, forged, "um_", grant, largest, reply])),
  ],
  ["a batch with a shared grant", "accepted", () => verifier.verifyMany(itemsOf([forged, writer.text, writer.text]))],
  ["a batch of several calls", "accepted", () => verifier.verifyMany(itemsOf(Array(9).fill([largest, forged]).flat()))],
])("after %s, memory is byte for byte that of a new instance", (_, code, call) => {
  expect(codeOf(call)).toBe(code);
  expect(memory.equals(pristine) ? -1 : memory.findIndex((byte, at) => byte !== pristine[at])).toBe(-1);
});

/** As bytes, and as the words that SHA-256 works on. */
const holds = (secret) =>
  memory.includes(secret) || (secret.length === 32 && memory.includes(Buffer.from(secret).swap32()));

function padState(key, pad) {
  const block = Buffer.concat([Buffer.from(key, "base64url"), Buffer.alloc(32)]).map((byte) => byte ^ pad);
  return Buffer.from(Int32Array.from(sha256.create().update(block).get()).buffer);
}

test("the memory that is compared is the one that held the secrets", () => {
  const secrets = [padState(keys.third.key, 0x36), padState(keys.third.key, 0x5c), Buffer.from(PLAINTEXT), writer.mac];
  let during;
  beforeWipe = () => {
    during = secrets.map(holds);
  };
  verify(writer.text, rs1);
  expect(during).toEqual([true, true, true, true]);
  expect(secrets.filter(holds)).toEqual([]);
});

test("no recomputed MAC or sealing key is left for JavaScript to read, even before the wipe", () => {
  let during;
  beforeWipe = () => {
    during = writer.secrets.filter(holds);
  };
  expect(codeOf(() => verify(forged, rs1))).toBe("bad_mac");
  expect(during).toEqual([]);
});
