// The standard job: a chain through an authorization server, a client and two resource servers.
import { generateKey, Possessor, type PossessorKey, type VerifiedToken } from "uma-macaroons";

export const ISSUER = "https://as.example";
export const KEYS: PossessorKey[] = ["as", "client", "rs1", "rs2"].map((name) => ({
  uri: `https://${name}.example`,
  key: generateKey(),
}));
export const PARTIES = KEYS.map((key) => new Possessor(key));

export const GRANT = { sub: "user-4711", scope: "photos:read photos:print", exp: Math.floor(Date.now() / 1000) + 3600 };
export const REQUEST = { htm: "GET", htu: "https://rs1.example/albums/42" };
export const NARROWING = { scope: "photos:read" };

const [encoder, decoder] = [new TextEncoder(), new TextDecoder()];

/** A string in one piece, as it comes off the network. */
export const flat = (text: string): string => decoder.decode(encoder.encode(text));

export interface Presented {
  token: string;
  caller: string;
}

export const newGrant = ([as, client]: Possessor[] = PARTIES): string => flat(as.start().claims(GRANT).to(client.uri));

/** A new token: no block of it is in any other, unless `grant` is. */
export function standardToken(parties: Possessor[] = PARTIES, grant = newGrant(parties)): Presented {
  const [, client, rs1, rs2] = parties;
  const sent = client.extend(grant).claims(REQUEST).to(rs1.uri);
  const passed = rs1.extend(sent).claims(NARROWING).to(rs2.uri);
  return { token: flat(rs2.extend(passed).finish()), caller: rs2.uri };
}

export function isStandardResult(outcome: VerifiedToken | Error): boolean {
  if (outcome instanceof Error) return false;
  return outcome.blocks.length === 4 && outcome.scope.length === 1 && outcome.scope[0] === NARROWING.scope;
}
