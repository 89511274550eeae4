// Introspection (RFC 7662), its batched form, and revocation (RFC 7009).
import * as v from "valibot";
import { BATCH_LIMITS } from "../../protocol/batch.ts";
import { splitScope } from "../../token/narrowing.ts";
import { type Call, type Endpoint, json, type Reply } from "../http/call.ts";
import { jsonOf } from "../http/parameters.ts";
import type { Introspection, Terms } from "../operations/chains/introspection.ts";
import type { Revoker } from "../operations/grants/revoker.ts";
import { Unavailable } from "../support/errors.ts";
import type { Log } from "../support/log.ts";
import { invalidRequest } from "../support/refusal.ts";
import { list, sentObject } from "../support/schemas.ts";
import type { Authentication, Posted } from "./authentication.ts";
import { batchReply } from "./refusals.ts";
import { oauthFormOf } from "./requests.ts";

const BATCH = v.pipe(
  sentObject,
  v.object({
    tokens: v.pipe(list(v.string(), BATCH_LIMITS.tokens), v.nonEmpty("must have at least one token")),
    understands: v.optional(v.string()),
    purpose: v.optional(v.string()),
    explain: v.optional(v.string()),
    client_id: v.optional(v.string()),
    client_secret: v.optional(v.string()),
  }),
);

function termsIn(posted: Posted): Terms {
  const purpose = posted.get("purpose");
  if (purpose !== undefined && purpose !== "claims_request") throw invalidRequest("purpose must be claims_request");
  const understands = splitScope(posted.get("understands") ?? "");
  return { kind: purpose ? "request" : "token", understands, findsReplay: posted.get("explain") === "replayed" };
}

export const introspectionEndpoints = (auth: Authentication, introspection: Introspection, log: Log) => ({
  async introspect(call: Call): Promise<Reply> {
    const form = oauthFormOf(call);
    const caller = await auth.clientOrPat(call, form);
    const terms = termsIn(form);
    return json(200, await introspection.introspect(caller, form.require("token"), terms));
  },

  async introspectMany(call: Call): Promise<Reply> {
    const { tokens, ...members } = jsonOf(call, BATCH);
    const posted = new Map(Object.entries(members));
    const caller = await auth.clientOrPat(call, posted);
    const terms = termsIn(posted);
    // As many as fit are taken, so that a batch which is larger than the limit is not refused for ever.
    const places = call.takePlaces(tokens.length);
    const results = await introspection.introspectMany(caller, tokens.slice(0, places), terms);
    const crowded = places < tokens.length ? new Unavailable("too many requests are pending") : undefined;
    return batchReply([...results, ...Array(tokens.length - places).fill(crowded)], log);
  },
});

export const revocationEndpoint =
  (auth: Authentication, revoker: Revoker): Endpoint =>
  async (call) => {
    const form = oauthFormOf(call);
    const client = await auth.client(call, form);
    const [token, target] = [form.require("token"), form.get("target")];
    if (target !== undefined && target !== "grant") throw invalidRequest("target must be grant");
    await revoker.revokeOwn(client, token, target === "grant");
    // Clients are to ignore the body, but simple-oauth2 fails unless it is JSON.
    return json(200, {});
  };
