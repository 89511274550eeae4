// What runs inside each runtime: both jobs, on the library, on pure JS and on every kind of cryptography found there.
import type { Draft } from "../../ts/token/draft.ts";
import { EngineVerifier } from "../../ts/token/verifier.ts";
import { fromBase64Url as decode } from "../baselines/base64.ts";
import { extend, signerOn } from "../baselines/extend.ts";
import { noble } from "../baselines/noble.ts";
import { onOneShotHash } from "../baselines/one-shot.ts";
import { type Primitives, ScriptEngine } from "../baselines/script-engine.ts";
import { webCryptoExtender, webCryptoVerifier } from "../baselines/web-crypto.ts";
import { ISSUER, isStandardResult, KEYS, type Presented, REQUEST, standardToken } from "../job.ts";
import { extending, verifier, verifying, verifyingMany, writing, writingAwaited } from "../library.ts";
import { type Contender, eachAwaited, race, type Timing } from "../measure.ts";

declare const Bun: { SHA256: { hash(input: Uint8Array, output: Uint8Array): void } } | undefined;

export interface Row extends Timing {
  task: "Verifying" | "Writing";
  kind: "batch" | "single" | "script" | "native";
  label: string;
}
type Entrant = Omit<Row, keyof Timing> & Contender;

/** workerd's clock counts whole milliseconds. */
const SLICE_MS = 40;
const IN_FLIGHT = 64;
const [, client, rs1] = KEYS;
const addRequest = (draft: Draft) => draft.claims(REQUEST).to(rs1.uri);

function synchronous<Prepared>(kind: Row["kind"], label: string, primitives: Primitives<Prepared>): Entrant[] {
  const engine = () => new ScriptEngine({ ...primitives, decode });
  const signer = signerOn(engine(), client);
  return [
    {
      task: "Verifying",
      kind,
      label,
      job: verifying(new EngineVerifier({ issuer: ISSUER, possessors: KEYS }, engine())),
    },
    { task: "Writing", kind, label, job: writing((grant) => addRequest(extend(signer, grant))) },
  ];
}

async function onWebCrypto(inFlight: number): Promise<Entrant[]> {
  const verify = await webCryptoVerifier(ISSUER, KEYS, decode);
  const isRight = async ({ token, caller }: Presented) => isStandardResult(await verify(token, caller));
  const common = { kind: "native", label: `WebCrypto, ${inFlight} at a time`, batch: inFlight } as const;
  return [
    { ...common, task: "Verifying", job: eachAwaited(() => standardToken(), isRight, inFlight) },
    { ...common, task: "Writing", job: writingAwaited(await webCryptoExtender(client, addRequest, decode), inFlight) },
  ];
}

async function onServerCrypto(): Promise<Entrant[]> {
  if ("document" in globalThis) return [];
  const { nodeCrypto, nodeHash } = await import("../baselines/node-crypto.ts");
  return [
    ...synchronous("native", "node:crypto, createHmac", nodeCrypto),
    ...synchronous("native", "node:crypto, hash", nodeHash),
    ...(typeof Bun === "undefined" ? [] : synchronous("native", "Bun.SHA256", onOneShotHash(Bun.SHA256.hash))),
  ];
}

export default async function raceJobs(rounds: number): Promise<Row[]> {
  const entrants: Entrant[] = [
    { task: "Verifying", kind: "batch", label: "verifyMany, 64 tokens", ...verifyingMany },
    { task: "Verifying", kind: "single", label: "verify", job: verifying(verifier) },
    { task: "Writing", kind: "single", label: "extend", job: extending },
    ...synchronous("script", "noble, tuned", noble),
    ...(await onWebCrypto(1)),
    ...(await onWebCrypto(IN_FLIGHT)),
    ...(await onServerCrypto()),
  ];
  const named = Object.fromEntries(entrants.map((it) => [`${it.task}: ${it.label}`, it]));
  return Object.values(await race(named, rounds, SLICE_MS));
}
