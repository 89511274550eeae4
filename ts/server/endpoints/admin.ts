// What the admin token allows, beyond managing every registration.
import * as v from "valibot";
import { isUri } from "../../token/arguments.ts";
import { json } from "../http/call.ts";
import { jsonOf } from "../http/parameters.ts";
import type { AuditRecord } from "../operations/audit/audit-record.ts";
import type { Introspection } from "../operations/chains/introspection.ts";
import type { ServerKeys } from "../operations/clients/server-keys.ts";
import type { Revoker } from "../operations/grants/revoker.ts";
import { invalidRequest } from "../support/refusal.ts";
import { list, masterKey, sentObject, uri } from "../support/schemas.ts";
import { isId } from "../support/secrets.ts";
import type { Authentication } from "./authentication.ts";
import { GRACE, oauthQueryOf, pageRequestOf, ROTATION } from "./requests.ts";

const GRANT_ID = v.pipe(v.string(), v.regex(/^[\w-]{22}$/, "must be a grant's id: its jti, of 22 characters"));

const VERIFICATION = v.pipe(
  sentObject,
  v.strictObject({ token: v.string(), caller: v.optional(uri), understands: v.optional(list(v.string(), 1000)) }),
);

const LOGGED_TIME = v.pipe(
  v.string(),
  v.transform((text) => (new Date(text).toJSON() === text ? Date.parse(text) : undefined)),
  v.number("must be a time as the log writes it, such as 2030-01-31T12:00:00.000Z"),
);

const REVOCATION = v.pipe(
  sentObject,
  v.strictObject({
    token: v.optional(v.string()),
    grant: v.optional(GRANT_ID),
    sid: v.optional(v.custom<string>(isId, "must be the sid of a line in the log, of 32 hexadecimal digits")),
    until: v.optional(LOGGED_TIME),
  }),
  v.check(
    ({ token, grant, sid }) => [token, grant, sid].filter(Boolean).length === 1,
    "must have one of token, grant and sid",
  ),
  v.check(({ sid, until }) => sid !== undefined || until === undefined, "may have until only with sid"),
);

export const adminEndpoints = (
  { forAdmin }: Authentication,
  introspection: Introspection,
  revoker: Revoker,
  audit: AuditRecord,
  serverKeys: ServerKeys,
) => ({
  explainToken: forAdmin(async (call) => json(200, await introspection.explain(jsonOf(call, VERIFICATION)))),
  revokeGrant: forAdmin(async (call) => json(200, await revoker.revokeAsAdmin(jsonOf(call, REVOCATION)))),
  readAudit: forAdmin(async (call) => {
    const query = oauthQueryOf(call);
    const [grant, possessor] = [query.get("grant"), query.get("possessor")];
    if (grant === undefined ? !isUri(possessor) : possessor !== undefined || !v.is(GRANT_ID, grant)) {
      throw invalidRequest("give either grant (its jti) or possessor (its URI)");
    }
    return json(200, await audit.about(grant ? `grant ${grant}` : `possessor ${possessor}`, pageRequestOf(call)));
  }),
  rotateIssuerKey: forAdmin(async (call) => {
    const { grace } = jsonOf(call, ROTATION);
    await serverKeys.rotateIssuerKey(grace);
    return json(200, { grace });
  }),
  rotateMasterKey: forAdmin(async (call) => {
    const { key, grace } = jsonOf(call, v.pipe(sentObject, v.strictObject({ key: masterKey, grace: GRACE })));
    await serverKeys.rotateMasterKey(key, grace);
    return json(200, { grace });
  }),
});
