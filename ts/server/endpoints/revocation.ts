// RFC 7009. Whoever revokes need not be the token's recipient, so only the MAC is checked.
import { MacaroonError } from "../../token/errors.ts";
import type { Hop } from "../../web/audit.ts";
import { forgottenAt } from "../chains/grants.ts";
import { blockId, type Grant, hopsOf, readGrant } from "../chains/trail.ts";
import { type Endpoint, invalidRequest, json, Refusal, type Reply } from "../http/call.ts";
import { formOf } from "../http/parameters.ts";
import type { Services } from "../services.ts";
import { revokeRefreshToken } from "../uma/pat.ts";
import { authenticateClient } from "./authentication.ts";

/** Clients are to ignore the body, but simple-oauth2 fails unless it is JSON. */
const done = (): Reply => json(200, {});

export function readTrail(
  { reader, settings }: Services,
  token: string,
): Promise<{ hops: Hop[]; grant: Grant | undefined } | MacaroonError> {
  return reader.read(token, undefined, (bytes, layout) => ({
    hops: hopsOf(bytes, layout),
    grant: readGrant(bytes, layout, settings.issuer),
  }));
}

export async function revokeBlock(services: Services, hop: Hop, by: string): Promise<void> {
  await services.ledger.revoke(blockId(hop), forgottenAt(services, hop.issuedAt));
  services.log("info", "revoked", { possessor: hop.uri, nonce: hop.nonce, by });
}

/** Ends the caller's last block in the token or, if it has none or asks with `target=grant`, its grant. */
export const revoke: Endpoint = async (call, services) => {
  const form = formOf(call);
  const party = await authenticateClient(call, form, services);
  const [token, target] = [form.require("token"), form.get("target")];
  if (target !== undefined && target !== "grant") throw invalidRequest("target must be grant");
  const trail = await readTrail(services, token);
  if (trail instanceof MacaroonError) {
    await revokeRefreshToken(token, party, services);
    return done();
  }
  const own = target ? undefined : trail.hops.findLast(({ uri }) => uri === party.uri);
  const hop = own ?? (trail.grant?.client_id === party.id ? trail.hops[0] : undefined);
  if (!hop) throw new Refusal(400, "unauthorized_client", "only its client revokes a grant, and its possessor a block");
  await revokeBlock(services, hop, party.uri);
  return done();
};
