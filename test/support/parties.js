import { generateKey, MacaroonError, Possessor, Verifier } from "uma-macaroons";

export const NOW = 1_800_000_000_000;

/** Six parties on one fixed clock, and a verifier that knows them all. */
export function parties(options = {}) {
  const names = ["as", "client", "rs1", "rs2", "third", "fourth"];
  const keys = Object.fromEntries(names.map((name) => [name, { uri: `https://${name}.example`, key: generateKey() }]));
  const possessors = Object.fromEntries(
    names.map((name) => [name, new Possessor({ ...keys[name], clock: () => NOW })]),
  );
  const verifier = new Verifier({ issuer: keys.as.uri, possessors: Object.values(keys), ...options });
  return {
    ...possessors,
    keys,
    verifier,
    grant: (claims = { sub: "user-1", scope: "read print" }) =>
      possessors.as.start().claims(claims).to(keys.client.uri),
    verify: (token, caller, more) => verifier.verify(token, { caller: caller.uri, now: NOW, ...more }),
  };
}

export function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  return undefined;
}

/** The code of the MacaroonError that `action` throws, or "accepted". Any other error goes through. */
export function codeOf(action) {
  const error = thrownBy(action);
  if (error === undefined) return "accepted";
  if (error instanceof MacaroonError) return error.code;
  throw error;
}

export const bytesOf = (token) => Buffer.from(token.slice(3), "base64url");
export const textOf = (bytes) => `um_${Buffer.from(bytes).toString("base64url")}`;
