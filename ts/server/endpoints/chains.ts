// Introspection (RFC 7662), its batched form, and revocation (RFC 7009).
import * as v from "valibot";
import { BATCH_LIMITS } from "../../protocol/batch.ts";
import { splitScope } from "../../token/narrowing.ts";
import { type Call, type Endpoint, json, type Reply } from "../http/call.ts";
import { jsonOf } from "../http/parameters.ts";
import { crowded } from "../http/places.ts";
import type { Introspection, Question, Terms } from "../operations/chains/introspection.ts";
import type { Revoker } from "../operations/grants/revoker.ts";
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
    attempts: v.optional(list(v.string(), BATCH_LIMITS.tokens)),
    key_id: v.optional(v.string()),
    understands: v.optional(v.string()),
    purpose: v.optional(v.string()),
    explain: v.optional(v.string()),
    client_id: v.optional(v.string()),
    client_secret: v.optional(v.string()),
  }),
);

/** A short id would hardly be a random one, and a replay that came with the same id would be accepted. */
function questionOf(token: string, attempt: string | undefined): Question {
  if (attempt === undefined || /^[\w-]{16,64}$/.test(attempt)) return { token, attempt };
  throw invalidRequest("an attempt id must be 16 to 64 random letters, digits, - or _");
}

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
    const question = questionOf(form.require("token"), form.get("attempt"));
    return auth.withExpiry(caller, form, json(200, await introspection.introspect(caller, question, terms)));
  },

  async introspectMany(call: Call): Promise<Reply> {
    const { tokens, attempts, ...members } = jsonOf(call, BATCH);
    const posted = new Map(Object.entries(members));
    const caller = await auth.clientOrPat(call, posted);
    const terms = termsIn(posted);
    if (attempts && attempts.length !== tokens.length) throw invalidRequest("attempts must have one id for each token");
    const questions = tokens.map((token, index) => questionOf(token, attempts?.[index]));
    // As many as fit are taken, so that a batch which is larger than the limit is not refused for ever.
    const places = call.seat.widen(tokens.length);
    const results = await introspection.introspectMany(caller, questions.slice(0, places), terms);
    const shed = places < tokens.length ? Array(tokens.length - places).fill(crowded()) : [];
    return auth.withExpiry(caller, posted, batchReply([...results, ...shed], log));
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
    return auth.withExpiry(client, form, json(200, {}));
  };
