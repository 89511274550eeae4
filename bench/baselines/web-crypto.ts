// The standard job on WebCrypto. It is asynchronous, so it cannot be an Engine; it calls the token layer's parts.
import {
  checkRules,
  DEFAULT_SECONDS,
  NO_CLAIM_NAMES,
  tokenResult,
  type VerifierConfig,
} from "../../ts/token/checks.ts";
import { NONCE, TIME, URI } from "../../ts/token/format.ts";
import { Keyring } from "../../ts/token/keyring.ts";
import { type Layout, readLayout } from "../../ts/token/layout.ts";
import type { VerifiedToken } from "../../ts/token/types.ts";
import type { PossessorKey } from "../../ts/token/verifier.ts";
import { BINDS_MAC } from "../../ts/wasm/engine.ts";
import { nodeCrypto } from "./node-crypto.ts";
import { ScriptEngine } from "./script-engine.ts";

const importKey = (key: BufferSource) =>
  crypto.subtle.importKey("raw", key, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
const sign = async (key: CryptoKey, message: BufferSource) =>
  new Uint8Array(await crypto.subtle.sign("HMAC", key, message));
const tagged = (tag: number, value: Uint8Array) => Buffer.concat([Uint8Array.of(tag), value]);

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

/** Verifies one token at a time, with no sealed claims. */
export async function webCryptoVerifier(issuer: string, possessors: readonly PossessorKey[]) {
  const engine = new ScriptEngine(nodeCrypto);
  const keyring = new Keyring(engine);
  for (const { uri, key } of possessors) keyring.add(uri, key);
  const keys = await Promise.all(possessors.map(({ key }) => importKey(Buffer.from(key as string, "base64url"))));
  const config: VerifierConfig = {
    issuer,
    clockSkew: 1000 * DEFAULT_SECONDS.clockSkew,
    maxAge: 1000 * DEFAULT_SECONDS.maxAge,
    maxLifetime: 1000 * DEFAULT_SECONDS.maxLifetime,
    allowUnaddressed: false,
    allowAnyOrigin: false,
  };
  return async (token: string, caller: string): Promise<VerifiedToken> => {
    const bytes = engine.open();
    const layout = readLayout(engine, bytes, token, 0);
    for (const block of layout.blocks) keyring.identify(bytes, block);
    if (!(await macHolds(bytes, layout, keys))) throw new Error("the MAC does not match");
    const query = { token, kind: "token", caller, understands: NO_CLAIM_NAMES, now: Date.now(), config } as const;
    return tokenResult(bytes, layout, checkRules(bytes, layout, query));
  };
}
