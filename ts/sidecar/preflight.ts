// The answer to a browser's CORS preflight, which a gateway sends here instead of to the check and the service.
import type { IncomingMessage } from "node:http";
import type { GuardCore } from "../resource/core/guard-core.ts";
import { refuse } from "../resource/core/responses.ts";

export const PREFLIGHT_PATH = "/preflight";

/** Forward-auth calls are GETs, so a gateway that takes this path for the check gets no 2xx, and lets nothing through. */
export function preflight(guard: GuardCore, { method = "", headersDistinct }: IncomingMessage): Response {
  if (method !== "OPTIONS") return refuse(405, "invalid_request", "the method must be OPTIONS", { allow: "OPTIONS" });
  const headers = { get: (name: string) => headersDistinct[name]?.join(", ") ?? null };
  const answer = guard.cors.preflight({ method, headers });
  if (answer) return answer;
  const reason = "this is not a preflight from an origin that --cors-origin lists";
  guard.report?.({ status: 403, error: "access_denied", reason, method, path: PREFLIGHT_PATH, duration: 0 });
  return refuse(403, "access_denied", reason);
}
