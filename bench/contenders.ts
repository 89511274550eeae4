import { BASELINES } from "./baselines/index.ts";
import { nodeCrypto } from "./baselines/node-crypto.ts";
import { webCryptoVerifier } from "./baselines/web-crypto.ts";
import { ISSUER, isStandardResult, KEYS, standardToken } from "./job.ts";
import { extending, verifier, verifying, verifyingMany, verifyingUnderFourGrants } from "./library.ts";
import { type Contender, eachAwaited } from "./measure.ts";
import { biscuit } from "./peers/biscuit.ts";
import { fastJwtBearer, fastJwtFour, fastJwtSign, joseFour } from "./peers/jwt.ts";
import { macaroonsJs } from "./peers/macaroons.ts";

export interface Labelled extends Contender {
  label: string;
  kind: "library" | "baseline" | "peer";
  /** Where a peer proves less than a chain does. */
  lacks?: string;
}

const baseline = (label: string, name: keyof typeof BASELINES): Labelled => ({
  label,
  kind: "baseline",
  job: verifying(BASELINES[name]({ issuer: ISSUER, possessors: KEYS })),
});
const peer = (label: string, job: Labelled["job"], lacks: string): Labelled => ({ label, kind: "peer", job, lacks });

const onWebCrypto = await webCryptoVerifier(ISSUER, KEYS, nodeCrypto.decode);
const UNBOUND = "Nothing binds the four: any can be dropped or swapped";
const ANONYMOUS = "Does not show who added what, or who holds it";

export const VERIFYING = {
  verifyMany: { label: "verifyMany, 64 tokens", kind: "library", ...verifyingMany },
  sharedGrants: { label: "verifyMany, 4 shared grants", kind: "library", ...verifyingUnderFourGrants },
  verify: { label: "verify", kind: "library", job: verifying(verifier) },
  pureJs: baseline("Pure JS: noble, tuned", "pure JS"),
  plainPureJs: baseline("Pure JS: noble, hmac() a step", "plain pure JS"),
  nodeCrypto: baseline("node:crypto", "node:crypto"),
  webCrypto: {
    label: "WebCrypto",
    kind: "baseline",
    job: eachAwaited(
      () => standardToken(),
      async ({ token, caller }) => isStandardResult(await onWebCrypto(token, caller)),
    ),
  },
  bearerJwt: peer("fast-jwt, one HS256 JWT", fastJwtBearer, "A bearer token: no hops, no holder"),
  fourJwts: peer("fast-jwt, four HS256 JWTs", fastJwtFour, UNBOUND),
  macaroons: peer("macaroons.js, four caveats", macaroonsJs, ANONYMOUS),
  joseHs256: peer("jose, four HS256 JWTs", await joseFour("HS256"), UNBOUND),
  joseEs256: peer("jose, four ES256 JWTs", await joseFour("ES256"), UNBOUND),
  biscuit: peer("biscuit-wasm, four blocks", biscuit, `${ANONYMOUS}; no Datalog was run`),
} satisfies Record<string, Labelled>;

export const WRITING = {
  extend: { label: "extend by one block", kind: "library", job: extending },
  signJwt: { label: "fast-jwt, sign one HS256 JWT", kind: "peer", job: fastJwtSign },
} satisfies Record<string, Labelled>;
