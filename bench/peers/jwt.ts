// The nearest job in JWTs: one for each block, under that party's key. Nothing binds them to each other.
import { randomBytes } from "node:crypto";
import { createSigner, createVerifier } from "fast-jwt";
import { generateKeyPair, jwtVerify, SignJWT } from "jose";
import { flat, GRANT, NARROWING, REQUEST } from "../job.ts";
import { each, eachAwaited, type Job } from "../measure.ts";

const PAYLOADS = [GRANT, REQUEST, NARROWING, {}];

let serial = 0;
/** A short `jti` makes every token different, as the nonce does in a block. */
const unique = (claims: object) => ({ ...claims, jti: String(serial++) });

const fast = PAYLOADS.map((claims) => {
  const key = randomBytes(32);
  const sign = createSigner({ key, algorithm: "HS256" });
  return { sign, verify: createVerifier({ key, algorithms: ["HS256"] }), make: () => flat(sign(unique(claims))) };
});

export const fastJwtBearer: Job = each(fast[0].make, (token) => fast[0].verify(token).sub === GRANT.sub);

export const fastJwtFour: Job = each(
  () => fast.map(({ make }) => make()),
  (tokens) => tokens.map((token, index) => fast[index].verify(token))[2].scope === NARROWING.scope,
);

const SIGNED_LENGTH = fast[1].sign(REQUEST).length;
export const fastJwtSign: Job = each(
  () => REQUEST,
  (claims) => fast[1].sign(claims).length === SIGNED_LENGTH,
);

async function joseKeys(alg: "HS256" | "ES256") {
  if (alg === "ES256") return generateKeyPair(alg);
  const key = await crypto.subtle.generateKey({ name: "HMAC", hash: "SHA-256" }, false, ["sign", "verify"]);
  return { privateKey: key, publicKey: key };
}

export async function joseFour(alg: "HS256" | "ES256"): Promise<Job> {
  const keys = await Promise.all(PAYLOADS.map(() => joseKeys(alg)));
  const sign = async (claims: object, index: number) =>
    flat(await new SignJWT(unique(claims)).setProtectedHeader({ alg }).setIssuedAt().sign(keys[index].privateKey));
  return eachAwaited(
    () => Promise.all(PAYLOADS.map(sign)),
    async (tokens) => {
      const results = await Promise.all(tokens.map((token, index) => jwtVerify(token, keys[index].publicKey)));
      return results[2].payload.scope === NARROWING.scope;
    },
  );
}
