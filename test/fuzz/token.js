// The token parser and the checks behind it. An input's first byte says how the rest becomes a token.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { BASELINES } from "../../bench/baselines/index.ts";
import { bytesOf, textOf } from "../support/parties.js";
import { ReferenceWriter, TAG } from "../support/reference.js";
import { coveredLibrary } from "./coverage.js";
import { elementsOf, kindOf } from "./grammar.js";

export const { library, counters } = await coveredLibrary();
const { decode, Possessor, Verifier } = library;
const { issuer, possessors, cases } = JSON.parse(readFileSync(new URL("../fixtures/v1.json", import.meta.url)));
const URIS = [...new Set(possessors.map(({ uri }) => uri))];
const NOW = cases[0].now;
const verifiers = [false, true]
  .map((lenient) => ({ issuer, possessors, allowUnaddressed: lenient, allowAnyOrigin: lenient }))
  .map((options) => [new Verifier(options), BASELINES["node:crypto"](options)]);
const parties = new Map(possessors.map((party) => [party.uri, new Possessor({ ...party, clock: () => NOW })]));

const [AS_TEXT, AS_BYTES, AS_SCRIPT] = [0, 1, 2];
const partyOf = (byte = 0) => possessors[byte % possessors.length];

/**
 * Nothing behind the MAC is reached by mutation alone, so a script is signed. It has a line for each element: a
 * letter, then JSON, or a party's number and, for a block, a signed byte of tens of seconds from now.
 */
function sign(script) {
  const writer = new ReferenceWriter();
  let depth = 0;
  for (const line of script.toString("latin1").split("\n")) {
    const value = Buffer.from(line.slice(1), "latin1");
    const time = NOW + 10_000 * ((value[1] << 24) >> 24);
    if (line[0] === "B") writer.block(partyOf(value[0]), { time, nonce: Buffer.alloc(16) });
    else if (!writer.mac) continue;
    else if (line[0] === "C") writer.element(TAG.CLAIMS, value);
    else if (line[0] === "S") writer.sealed(value.toString(), { iv: Buffer.alloc(12) });
    else if (line[0] === "T") writer.to(partyOf(value[0]).uri);
    else if (line[0] === "A" && ++depth) writer.ask(partyOf(value[0]).uri);
    else if (line[0] === "R" && depth > 0 && depth--) writer.return();
  }
  return writer.mac ? writer.text : "um_";
}

function scriptOf(token) {
  const party = (uri) => String.fromCharCode(8 * possessors.length + possessors.findIndex((it) => it.uri === `${uri}`));
  const line = {
    [TAG.URI]: (uri) => `B${party(uri)}`,
    [TAG.CLAIMS]: (json) => `C${json.toString("latin1")}`,
    [TAG.SEALED]: () => `S${JSON.stringify({ readers: URIS.slice(2, 3), claims: { scope: "read", crit: ["a"] } })}`,
    [TAG.TO]: (uri) => `T${party(uri)}`,
    [TAG.ASK]: (uri) => `A${party(uri)}`,
    [TAG.RETURN]: () => "R",
  };
  const lines = elementsOf(bytesOf(token))?.flatMap(({ tag, value }) => line[tag]?.(value) ?? []) ?? [];
  return Buffer.from(lines.join("\n"), "latin1");
}

const TOKENS = [...new Set(cases.map(({ token }) => token))].filter((token) => token.length < 4000);
export const SEEDS = [
  Buffer.of(AS_TEXT, ...Buffer.from(TOKENS[0])),
  ...TOKENS.map((token) => Buffer.of(AS_BYTES, ...bytesOf(token))),
  ...TOKENS.map((token) => Buffer.of(AS_SCRIPT, ...scriptOf(token))),
];

const NAMES = ["exp", "nbf", "scope", "permissions", "aud", "crit", "htm", "htu", "readers", "claims", "__proto__"];
const PERMISSION = { resource_id: "a", resource_scopes: ["read"] };
const VALUES = [null, 0, NOW / 1000, "", "read a b c d e f g h i", URIS[2], [], ["a"], URIS, {}, [PERMISSION]];
export const WORDS = [
  ...NAMES.flatMap((name) => VALUES.map((value) => `,"${name}":${JSON.stringify(value)}`)),
  ...["1e999", '\\"', "[", "\x09\x00", "\x05\x02{}", "\x08\x02a:"],
  ...['\nC{"a":1}', "\nA0\nB0", "\nA4\nB4\nR", "\nR", "\nT1\nB1", '\nS{"readers":[],"claims":{"a":1}}'],
];

/** The result, or the refusal's code. Any other error is a finding. */
function outcomeOf(action) {
  try {
    return action();
  } catch (error) {
    if (error.name === "MacaroonError") return error.code;
    throw error;
  }
}

const GRAMMAR_CODES = ["malformed", "unsupported_version", "too_large"];

function checkGrammar(token, kind) {
  const decoded = outcomeOf(() => decode(token));
  if (!kind) assert(GRAMMAR_CODES.includes(decoded), "the parser took what the grammar forbids");
  else if (typeof decoded === "object") assert.equal(decoded.kind, kind);
  else assert(["bad_claims", "too_large"].includes(decoded), "the parser refused what the grammar allows");
  return decoded;
}

const groupsOf = (blocks) => blocks.flatMap((it) => [...it.claims, ...it.sealed, ...groupsOf(it.nested)]);

const TYPES = { exp: "number", nbf: "number", scope: "string", htm: "string", htu: "string" };

function checkAuthority({ blocks, scope, expiresAt }) {
  assert(expiresAt > NOW);
  assert(scope.length === 0 || (blocks[0].uri === issuer && typeof blocks[0].claims[0].scope === "string"));
  for (const group of groupsOf(blocks)) {
    for (const [name, type] of Object.entries(TYPES)) assert([type, "undefined"].includes(typeof group?.[name]));
    if (group?.scope !== undefined) assert(scope.every((word) => group.scope.split(" ").includes(word)));
    if (group?.exp !== undefined) assert(expiresAt <= 1000 * group.exp);
  }
}

function checkExtending(token, kind, party) {
  const longer = outcomeOf(() => party.extend(token, { allowUnaddressed: true }).finish());
  if (longer.startsWith("um_")) assert.equal(kindOf(longer), { token: "token", request: "reply" }[kind] ?? "none");
}

export function fuzz(input) {
  const [form, rest] = [(input[0] & 0x3f) % 3, input.subarray(1)];
  const token = form === AS_TEXT ? rest.toString() : form === AS_BYTES ? textOf(rest) : sign(rest);
  const kind = kindOf(token);
  const decoded = checkGrammar(token, kind);
  // Every call below parses with the same code, so most inputs that it refuses can stop here.
  if (!kind && input.length % 8 !== 0) return;
  const last = decoded.blocks?.at(-1);
  const recipient = decoded.asked ?? last?.to ?? last?.uri;
  const caller = input[0] & 0x40 || !parties.has(recipient) ? URIS[1] : recipient;
  const [verifier, onNodeCrypto] = verifiers[input[0] >> 7];
  const item = { token, caller, now: NOW, understands: ["a"] };

  const result = outcomeOf(() => verifier.verify(token, item));
  const request = outcomeOf(() => verifier.verifyRequest(token, item));
  if (typeof result === "object") checkAuthority(result);
  if (typeof result === "object") assert.equal(kind, "token");
  if (typeof request === "object") assert.equal(kind, "request");
  if (kind) {
    const [call, outcome] = kind === "token" ? ["verify", result] : ["verifyRequest", request];
    assert.deepEqual(
      outcomeOf(() => onNodeCrypto[call](token, item)),
      outcome,
    );
  }
  if (form === AS_SCRIPT && kind) assert(![result, request].includes("bad_mac"), "a sound MAC was refused");

  const [before, together, after] = verifier.verifyMany([cases[0], item, cases[0]]);
  assert(before.blocks && after.blocks, "a neighbour was refused");
  assert.deepEqual(together.code ?? together, result);
  checkExtending(token, kind, parties.get(caller));
}
