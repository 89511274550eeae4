// The other ways to guard a route: each one's check, and the requests that pass it.
import { createHash, createSign, generateKeyPairSync, randomUUID } from "node:crypto";
import { createSigner, createVerifier } from "fast-jwt";
import { calculateJwkThumbprint, createLocalJWKSet, EmbeddedJWK, type JWK, jwtVerify } from "jose";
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

type Post = (url: string, init: { method: "POST"; headers: Record<string, string>; body: string }) => Promise<unknown>;

function introspection(endpoint: string, authorization: string, post: Post): RivalCheck {
  const headers = { authorization, "content-type": "application/x-www-form-urlencoded" };
  return async (_, __, header) => {
    const body = `token=${encodeURIComponent(tokenIn(header("authorization")))}`;
    const { active, scope } = (await post(endpoint, { method: "POST", headers, body })) as Record<string, unknown>;
    return active === true && hasScope(scope);
  };
}

export const CHECKS = {
  jwt(key: string): RivalCheck {
    const verify = createVerifier({ key, algorithms: ["HS256"] });
    return (_, __, header) => hasScope(verify(tokenIn(header("authorization"))).scope);
  },

  providersJwt(jwk: string): RivalCheck {
    const keys = createLocalJWKSet({ keys: [JSON.parse(jwk)] });
    return async (_, __, header) =>
      hasScope((await jwtVerify(tokenIn(header("authorization")), keys, { algorithms: ["RS256"] })).payload.scope);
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

  introspectionByFetch: (endpoint: string, authorization: string): RivalCheck =>
    introspection(endpoint, authorization, async (url, init) => (await fetch(url, init)).json()),

  /** This costs much less than `fetch`. It is imported late, because it replaces the dispatcher that `fetch` uses. */
  async introspection(endpoint: string, authorization: string): Promise<RivalCheck> {
    const { request } = await import("undici");
    return introspection(endpoint, authorization, async (url, init) => (await request(url, init)).body.json());
  },
};

export function jwtRequests(key: string): () => Buffer {
  const sign = createSigner({ key, algorithm: "HS256" });
  return () => albumRequest({ authorization: `Bearer ${sign({ ...GRANT, jti: randomUUID() })}` });
}

/** Signing is slow, and jose keeps no verdicts, so the requests go round a thousand tokens. */
export function providersJwtRequests(): { jwk: string; request(): Buffer } {
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const sign = createSigner({ key: privateKey.export({ type: "pkcs8", format: "pem" }), algorithm: "RS256" });
  const tokens = Array.from({ length: 1000 }, () => sign({ ...GRANT, jti: randomUUID() }));
  let at = 0;
  return {
    jwk: JSON.stringify(publicKey.export({ format: "jwk" })),
    request: () => albumRequest({ authorization: `Bearer ${tokens[at++ % tokens.length]}` }),
  };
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
