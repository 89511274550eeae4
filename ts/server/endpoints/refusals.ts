// The one place where a refusal, an outage or a fault becomes an HTTP answer.
import type { NoVerdict } from "../../protocol/batch.ts";
import { type HttpRequest, json, type Reply } from "../http/call.ts";
import type { RateLimit } from "../http/rate-limit.ts";
import { Unavailable } from "../support/errors.ts";
import type { Log } from "../support/log.ts";
import { Refusal, type RefusalCode } from "../support/refusal.ts";
import { BEARER_CHALLENGE, bearerIn } from "./authentication.ts";

/** The status, and the error code where that is not the refusal's own. Any other refusal is a 400. */
const ANSWERS: Partial<Record<RefusalCode, [status: number, error?: string]>> = {
  token_refused: [400, "invalid_request"],
  invalid_client: [401],
  invalid_token: [401],
  insufficient_scope: [403],
  need_info: [403],
  request_submitted: [403],
  request_denied: [403],
  no_visit: [403, "request_denied"],
  foreign_form: [403, "request_denied"],
  not_found: [404],
  unsupported_method_type: [405],
  limit_reached: [409, "invalid_request"],
  storage_limit_reached: [409],
  body_too_large: [413, "invalid_request"],
  too_many_requests: [429],
};

function replyToRefusal({ code, message, details }: Refusal, request: HttpRequest): Reply {
  const [status, error = code] = ANSWERS[code] ?? [400];
  const reply = json(status, { error, error_description: message, ...details.members }, details.headers);
  // RFC 6750, section 3.1: the challenge has no error code if the request had no token.
  const named = bearerIn(request) ? ', error="invalid_token"' : "";
  if (code === "invalid_token") reply.headers["www-authenticate"] = BEARER_CHALLENGE + named;
  // Such a refusal may carry a new ticket, and so gets the header of a token response (RFC 6749, section 5.1).
  if (details.members) reply.headers.pragma = "no-cache";
  return reply;
}

/** A token without a verdict does not fail its neighbours. If none has one, the whole request fails. */
export function batchReply(outcomes: (object | Unavailable)[], log: Log): Reply {
  const failures = outcomes.filter((outcome) => outcome instanceof Unavailable);
  if (failures.length === outcomes.length) throw failures[0];
  if (failures.length === 0) return json(200, { results: outcomes });
  log("error", "unavailable", { endpoint: "introspection", cause: failures[0].message, tokens: failures.length });
  const noVerdict = ({ retryAfter }: Unavailable): NoVerdict => ({
    error: "temporarily_unavailable",
    retry_after: retryAfter,
  });
  return json(200, { results: outcomes.map((it) => (it instanceof Unavailable ? noVerdict(it) : it)) });
}

export const errorReplies = (failedAuthentications: RateLimit, log: Log) =>
  function replyTo(error: unknown, request: HttpRequest, endpoint: string): Reply {
    if (error instanceof Refusal) {
      const reply = replyToRefusal(error, request);
      if (reply.status !== 401) return reply;
      log("warn", "authentication_failed", {
        address: failedAuthentications.senderOf(request),
        client_id: error.details.clientId,
      });
      try {
        // Only failures count towards the limit and only failures meet it, so nobody can lock another caller out.
        failedAuthentications.count(request);
        return reply;
      } catch (tooMany) {
        return replyTo(tooMany, request, endpoint);
      }
    }
    if (error instanceof Unavailable) {
      log("error", "unavailable", { endpoint, cause: error.message });
      const answer = { error: "temporarily_unavailable", error_description: "the server cannot answer now" };
      return json(503, answer, { "retry-after": String(error.retryAfter) });
    }
    // The message is left out, since an unforeseen one might quote its input.
    const { name, stack } = error as Error;
    log("error", "internal_error", {
      endpoint,
      name,
      frames: stack?.split("\n").filter((it) => it.startsWith("    at ")),
    });
    return json(500, { error: "server_error" });
  };
