// The standard job and the writing job on WebCrypto. It is asynchronous, so it cannot be an Engine; it calls the token layer's parts.

import {
  checkRules,
  DEFAULT_SECONDS,
  NO_CLAIM_NAMES,
  tokenResult,
  type VerifierConfig,
} from "../../ts/token/checks.ts";
import type { Draft } from "../../ts/token/draft.ts";
import { NONCE, TIME, URI } from "../../ts/token/format.ts";
import { Keyring } from "../../ts/token/keyring.ts";
import { type Layout, readLayout } from "../../ts/token/layout.ts";
import type { VerifiedToken } from "../../ts/token/types.ts";
import type { PossessorKey } from "../../ts/token/verifier.ts";
import { BINDS_MAC, type Step } from "../../ts/wasm/engine.ts";
import { toBase64Url } from "./base64.ts";
import { extend, signerOn } from "./extend.ts";
import { noble } from "./noble.ts";
import { type Primitives, ScriptEngine } from "./script-engine.ts";

type Decoder = Primitives<unknown>["decode"];

const importKey = (key: BufferSource) =>
  crypto.subtle.importKey("raw", key, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
const sign = async (key: CryptoKey, message: BufferSource) =>
  new Uint8Array(await crypto.subtle.sign("HMAC", key, message));

function tagged(tag: number, value: Uint8Array): BufferSource {
  const message = new Uint8Array(1 + value.length);
  message[0] = tag;
  message.set(value, 1);
  return message;
}

function keyFrom({ key }: PossessorKey): Promise<CryptoKey> {
  const bytes = new Uint8Array(32);
  noble.decode(key as string, bytes, 0);
  return importKey(bytes);
}

async function dhmac(key: CryptoKey, mac: BufferSource, tag: number, value: Uint8Array) {
  return sign(key, await sign(await importKey(mac), tagged(tag, value)));
}

async function macHolds(bytes: Uint8Array, layout: Layout, keys: readonly CryptoKey[]): Promise<boolean> {
  const value = (at: number, length: number) => bytes.subarray(at, at + length);
  const macs = await Promise.all(
    layout.blocks.map(async ({ keySlot, nonceAt, timeAt, uriAt, uriLength }) => {
      const key = keys[keySlot];
      const opened = await sign(key, tagged(NONCE, value(nonceAt, 20)));
      return dhmac(key, await dhmac(key, opened, TIME, value(timeAt, 6)), URI, value(uriAt, uriLength));
    }),
  );
  for (const { tag, block, source, length } of layout.steps) {
    const message = length === BINDS_MAC ? macs[source] : value(source, length);
    macs[block] = await dhmac(keys[layout.blocks[block].keySlot], macs[block], tag, message);
  }
  return macs[layout.lastBlock].reduce((bits, byte, index) => bits | (byte ^ bytes[layout.macAt + index]), 0) === 0;
}

/** Verifies tokens that have no sealed claims. Many calls may be under way at once. */
export async function webCryptoVerifier(issuer: string, possessors: readonly PossessorKey[], decode: Decoder) {
  const engine = new ScriptEngine({ ...noble, decode });
  const keyring = new Keyring(engine);
  for (const { uri, key } of possessors) keyring.add(uri, key);
  const keys = await Promise.all(possessors.map(keyFrom));
  const config: VerifierConfig = {
    issuer,
    clockSkew: 1000 * DEFAULT_SECONDS.clockSkew,
    maxAge: 1000 * DEFAULT_SECONDS.maxAge,
    maxLifetime: 1000 * DEFAULT_SECONDS.maxLifetime,
    allowUnaddressed: false,
    allowAnyOrigin: false,
  };
  return async (token: string, caller: string): Promise<VerifiedToken> => {
    const layout = readLayout(engine, engine.open(), token, 0);
    const bytes = engine.open().slice(0, layout.macAt + 32);
    for (const block of layout.blocks) keyring.identify(bytes, block);
    if (!(await macHolds(bytes, layout, keys))) throw new Error("the MAC does not match");
    const query = { token, kind: "token", caller, understands: NO_CLAIM_NAMES, now: Date.now(), config } as const;
    return tokenResult(bytes, layout, checkRules(bytes, layout, query));
  };
}

/** Lets the library's writer lay a block out, and leaves its MAC and its text for later. */
class Deferring extends ScriptEngine<unknown> {
  steps: readonly Step[] = [];
  output = { at: 0, length: 0 };

  override write(_keySlot: number, steps: readonly Step[]): void {
    this.steps = steps;
  }

  override encode(at: number, length: number): string {
    this.output = { at, length };
    return "";
  }
}

/** Adds a block, which `finish` fills, to a token. Many calls may be under way at once. */
export async function webCryptoExtender(possessor: PossessorKey, finish: (draft: Draft) => string, decode: Decoder) {
  const engine = new Deferring({ ...noble, decode });
  const signer = signerOn(engine, possessor);
  const key = await keyFrom(possessor);
  return async (token: string): Promise<string> => {
    const head = finish(extend(signer, token));
    const { steps, output } = engine;
    const bytes = engine.open().slice(0, output.at + output.length);
    let mac = new Uint8Array();
    for (const { tag, source, length } of steps) {
      const value = bytes.subarray(source, source + length);
      mac = await (tag === NONCE ? sign(key, tagged(tag, value)) : dhmac(key, mac, tag, value));
    }
    bytes.set(mac, bytes.length - mac.length);
    return head + toBase64Url(bytes.subarray(output.at));
  };
}
