// Introspection (RFC 7662) and revocation (RFC 7009).
import { splitScope } from "../../token/narrowing.ts";
import { type Endpoint, json } from "../http/call.ts";
import type { Introspection } from "../operations/chains/introspection.ts";
import type { Revoker } from "../operations/grants/revoker.ts";
import { invalidRequest } from "../support/refusal.ts";
import type { Authentication } from "./authentication.ts";
import { oauthFormOf } from "./requests.ts";

export const introspectionEndpoint =
  (auth: Authentication, introspection: Introspection): Endpoint =>
  async (call) => {
    const form = oauthFormOf(call);
    const caller = await auth.clientOrPat(call, form);
    const purpose = form.get("purpose");
    if (purpose !== undefined && purpose !== "claims_request") throw invalidRequest("purpose must be claims_request");
    const [token, understands] = [form.require("token"), splitScope(form.get("understands") ?? "")];
    return json(
      200,
      await introspection.introspect(caller, { token, kind: purpose ? "request" : "token", understands }),
    );
  };

export const revocationEndpoint =
  (auth: Authentication, revoker: Revoker): Endpoint =>
  async (call) => {
    const form = oauthFormOf(call);
    const client = await auth.client(call, form);
    // A token that was read from a file with its line end would otherwise pass for an unknown one.
    const [token, target] = [form.require("token").trim(), form.get("target")];
    if (target !== undefined && target !== "grant") throw invalidRequest("target must be grant");
    await revoker.revokeOwn(client, token, target === "grant");
    // Clients are to ignore the body, but simple-oauth2 fails unless it is JSON.
    return json(200, {});
  };
