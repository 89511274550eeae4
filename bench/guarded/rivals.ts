// The other ways to guard a route: each one's check, and the requests that pass it.
import { createHash, createSign, generateKeyPairSync, randomUUID } from "node:crypto";
import { createSigner, createVerifier } from "fast-jwt";
import { calculateJwkThumbprint, EmbeddedJWK, type JWK, jwtVerify } from "jose";
import { GRANT } from "../job.ts";
import { ALBUM, albumRequest, SCOPE } from "./job.ts";

export type RivalCheck = (
  method: string,
  url: string,
  header: (name: string) => string | undefined,
) => boolean | Promise<boolean>;

const tokenIn = (header: string | undefined): string => header?.slice(header.indexOf(" ") + 1) ?? "";
const hasScope = (scope: unknown): boolean => String(scope).split(" ").includes(SCOPE);
const hashOf = (text: string): string => createHash("sha256").update(text).digest("base64url");

export const CHECKS = {
  jwt(key: string): RivalCheck {
    const verify = createVerifier({ key, algorithms: ["HS256"] });
    return (_, __, header) => hasScope(verify(tokenIn(header("authorization"))).scope);
  },

  /** RFC 9449. The access token is checked as a bearer JWT is, and seen proofs are kept in memory. */
  dpop(key: string): RivalCheck {
    const verify = createVerifier({ key, algorithms: ["HS256"] });
    const seen = new Set<unknown>();
    const options = { typ: "dpop+jwt", algorithms: ["ES256"], maxTokenAge: 300 };
    return async (method, url, header) => {
      const token = tokenIn(header("authorization"));
      const { scope, cnf } = verify(token);
      const { payload, protectedHeader } = await jwtVerify(header("dpop") ?? "", EmbeddedJWK, options);
      const isHolder = cnf.jkt === (await calculateJwkThumbprint(protectedHeader.jwk as JWK));
      const isNew = seen.size < seen.add(payload.jti).size;
      const isBound = payload.htm === method && payload.htu === url && payload.ath === hashOf(token);
      return isHolder && isNew && isBound && hasScope(scope);
    };
  },

  introspection(endpoint: string, authorization: string): RivalCheck {
    const headers = { authorization, "content-type": "application/x-www-form-urlencoded" };
    return async (_, __, header) => {
      const body = `token=${encodeURIComponent(tokenIn(header("authorization")))}`;
      const { active, scope } = await (await fetch(endpoint, { method: "POST", headers, body })).json();
      return active === true && hasScope(scope);
    };
  },
};

export function jwtRequests(key: string): () => Buffer {
  const sign = createSigner({ key, algorithm: "HS256" });
  return () => albumRequest({ authorization: `Bearer ${sign({ ...GRANT, jti: randomUUID() })}` });
}

export async function dpopRequests(key: string): Promise<() => Buffer> {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const jwk = publicKey.export({ format: "jwk" });
  const token = createSigner({ key, algorithm: "HS256" })({
    ...GRANT,
    cnf: { jkt: await calculateJwkThumbprint(jwk as JWK) },
  });
  const encoded = (part: object): string => Buffer.from(JSON.stringify(part)).toString("base64url");
  const head = encoded({ typ: "dpop+jwt", alg: "ES256", jwk });
  return () => {
    const claims = {
      jti: randomUUID(),
      htm: "GET",
      htu: ALBUM,
      iat: Math.floor(Date.now() / 1000),
      ath: hashOf(token),
    };
    const signed = `${head}.${encoded(claims)}`;
    const signature = createSign("sha256")
      .update(signed)
      .sign({ key: privateKey, dsaEncoding: "ieee-p1363" }, "base64url");
    return albumRequest({ authorization: `DPoP ${token}`, dpop: `${signed}.${signature}` });
  };
}
