// What the admin token allows, beyond managing every registration.
import * as v from "valibot";
import { isUri } from "../../token/arguments.ts";
import { MacaroonError } from "../../token/errors.ts";
import type { Block } from "../../token/types.ts";
import { examine } from "../chains/examine.ts";
import { holderOf } from "../chains/trail.ts";
import { type Endpoint, invalidRequest, json } from "../http/call.ts";
import { pageOf, pageRequestOf } from "../http/paging.ts";
import { jsonOf, queryOf } from "../http/parameters.ts";
import { replaceKey } from "../parties/keys.ts";
import { masterIdOf } from "../parties/master-keys.ts";
import { ISSUER, MASTER } from "../parties/party.ts";
import { grace, list, masterKey, sentObject, uri } from "../schemas.ts";
import { requireAdmin } from "./authentication.ts";
import { activeAnswer, explained } from "./introspection.ts";
import { change } from "./management.ts";
import { describeParty } from "./registration.ts";
import { readTrail, revokeBlock } from "./revocation.ts";
import { ROTATION, tooManyKeys } from "./rotation.ts";

const forAdmin =
  (endpoint: Endpoint): Endpoint =>
  (call, services) => {
    requireAdmin(call, services);
    return endpoint(call, services);
  };

const GRANT_ID = v.pipe(v.string(), v.regex(/^[\w-]{22}$/, "must be a grant's id: its jti, of 22 characters"));

export const listClients = forAdmin(async (call, services) => {
  const page = pageRequestOf(call);
  const later = services.store.db.selectFrom("parties").selectAll().where("id", ">", page.cursor);
  const rows = await later
    .orderBy("id")
    .limit(page.limit + 1)
    .execute();
  return json(
    200,
    pageOf(rows, page, (row) => describeParty(row, services)),
  );
});

const VERIFICATION = v.pipe(
  sentObject,
  v.strictObject({
    token: v.string(),
    caller: v.optional(uri),
    understands: v.optional(list(v.string(), 1000), []),
  }),
);

function closeSeals(blocks: Block[]): void {
  for (const block of blocks) {
    block.sealed.fill(null);
    closeSeals(block.nested);
  }
}

/** The answer that the caller would get, with its reason. It spends nothing, and opens no sealed group. */
export const verify = forAdmin(async (call, services) => {
  const { token, understands, caller: named } = jsonOf(call, VERIFICATION);
  const found = await services.reader.read(token, undefined, (bytes, layout) => ({
    caller: named ?? holderOf(bytes, layout),
    kind: layout.kind === "request" ? layout.kind : ("token" as const),
  }));
  if (found instanceof MacaroonError) return json(200, explained(found));
  const party = await services.directory.byUri(found.caller);
  const outcome = await examine(services, { token, ...found, understands, accepts: party ?? {}, use: "peek" });
  if (outcome instanceof MacaroonError) return json(200, { ...explained(outcome), caller: found.caller });
  closeSeals(outcome.verified.blocks);
  return json(200, { ...activeAnswer(outcome, services.settings.issuer, party?.id), caller: found.caller });
});

const REVOCATION = v.pipe(
  sentObject,
  v.strictObject({ token: v.optional(v.string()), grant: v.optional(GRANT_ID) }),
  v.check(({ token, grant }) => (token === undefined) !== (grant === undefined), "must have either token or grant"),
);

/** Ends a token's first block, or a grant by its id. */
export const revokeGrant = forAdmin(async (call, services) => {
  const { token, grant: nonce = "" } = jsonOf(call, REVOCATION);
  const { issuer, clock } = services.settings;
  const trail = token === undefined ? undefined : await readTrail(services, token);
  if (trail instanceof MacaroonError) throw invalidRequest(`the token is not authentic (${trail.code})`);
  const chain = trail ?? { hops: [{ uri: issuer, nonce, issuedAt: clock() }], grant: undefined };
  const [hop] = chain.hops;
  await revokeBlock(services, chain, hop, "admin");
  return json(200, { uri: hop.uri, nonce: hop.nonce });
});

export const readAudit = forAdmin(async (call, { audit }) => {
  const query = queryOf(call);
  const [grant, possessor] = [query.get("grant"), query.get("possessor")];
  if (grant === undefined ? !isUri(possessor) : possessor !== undefined || !v.is(GRANT_ID, grant)) {
    throw invalidRequest("give either grant (its jti) or possessor (its URI)");
  }
  return json(200, await audit.about(grant ? `grant ${grant}` : `possessor ${possessor}`, pageRequestOf(call)));
});

export const rotateIssuerKey = forAdmin(async (call, services) => {
  const { grace: seconds } = jsonOf(call, ROTATION);
  const rotated = await change(services, ISSUER, (db, now) =>
    replaceKey(db, services.directory.masterKeys, { holder: ISSUER, uri: "" }, now, now + 1000 * seconds),
  );
  if (!rotated) throw tooManyKeys();
  services.log("info", "issuer_key_rotated", { grace: seconds });
  return json(200, { grace: seconds });
});

export const rotateMasterKey = forAdmin(async (call, services) => {
  const { key: next, grace: seconds } = jsonOf(call, v.pipe(sentObject, v.strictObject({ key: masterKey, grace })));
  await change(services, MASTER, async (db, now) => {
    if (await db.selectFrom("master_keys").select("id").where("id", "=", masterIdOf(next)).executeTakeFirst()) {
      throw invalidRequest("key is, or lately was, the master key");
    }
    await services.directory.masterKeys.rotate(db, next, now, 1000 * seconds);
  });
  services.log("info", "master_key_rotated", { grace: seconds });
  return json(200, { grace: seconds });
});
