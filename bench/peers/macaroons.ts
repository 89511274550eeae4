// A classic macaroon with four first-party caveats. Whoever holds it may have added any of them.
import { randomBytes } from "node:crypto";
import { createRequire } from "node:module";
import type Builder from "macaroons.js/lib/MacaroonsBuilder.js";
import type Checker from "macaroons.js/lib/MacaroonsVerifier.js";
import { flat, GRANT, ISSUER, NARROWING, REQUEST } from "../job.ts";
import { each, type Job } from "../measure.ts";

const { MacaroonsBuilder, MacaroonsVerifier }: { MacaroonsBuilder: typeof Builder; MacaroonsVerifier: typeof Checker } =
  createRequire(import.meta.url)("macaroons.js");

const KEY = randomBytes(32);
const CAVEATS = [`sub = ${GRANT.sub}`, `scope = ${GRANT.scope}`, `htu = ${REQUEST.htu}`, `scope = ${NARROWING.scope}`];

function make(): string {
  const builder = new MacaroonsBuilder(ISSUER, KEY, randomBytes(16).toString("base64url"));
  for (const caveat of CAVEATS) builder.add_first_party_caveat(caveat);
  return flat(builder.getMacaroon().serialize());
}

export const macaroonsJs: Job = each(make, (token) => {
  const verifier = new MacaroonsVerifier(MacaroonsBuilder.deserialize(token));
  for (const caveat of CAVEATS) verifier.satisfyExact(caveat);
  return verifier.isValid(KEY);
});
