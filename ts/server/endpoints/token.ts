// The token endpoint (RFC 6749, section 3.2), with one handler for each grant type.
import { GRANT_TYPES, PROTECTION_SCOPE, TOKEN_TYPES } from "../../protocol/names.ts";
import { splitScope } from "../../token/narrowing.ts";
import { type Endpoint, json } from "../http/call.ts";
import type { Parameters } from "../http/parameters.ts";
import type { AuthenticatedClient } from "../operations/clients/client.ts";
import type { Exchange, ExchangeRequest } from "../operations/grants/exchange.ts";
import type { GrantIssuer } from "../operations/grants/issuer.ts";
import type { PatRequest, Pats } from "../operations/grants/pats.ts";
import type { RedeemTicket } from "../operations/uma/redemption.ts";
import type { Metrics } from "../support/metrics.ts";
import { invalidRequest, Refusal } from "../support/refusal.ts";
import type { Authentication } from "./authentication.ts";
import { oauthFormOf } from "./requests.ts";

type GrantTypeHandler = (form: Parameters, client: AuthenticatedClient) => Promise<object>;

const scopesIn = (form: Parameters): string[] => splitScope(form.get("scope") ?? "");

const patRequestOf = (form: Parameters, client: AuthenticatedClient): PatRequest => ({
  client,
  scope: form.get("scope"),
  hasTarget: (form.get("resource") ?? form.get("audience")) !== undefined,
});

/** The type of an exchange's subject token (RFC 8693), if this server makes such an exchange. */
function subjectTypeIn(form: Parameters): string {
  const type = form.require("subject_token_type");
  if (type !== TOKEN_TYPES.idToken && type !== TOKEN_TYPES.accessToken) {
    throw invalidRequest("only ID tokens and access tokens are exchanged");
  }
  if ((form.get("requested_token_type") ?? TOKEN_TYPES.accessToken) !== TOKEN_TYPES.accessToken) {
    throw invalidRequest("only access tokens are issued");
  }
  if (form.get("actor_token")) throw invalidRequest("actor_token is not supported");
  return type;
}

const exchangeRequestOf = (form: Parameters): ExchangeRequest => ({
  token: form.require("subject_token"),
  scopes: scopesIn(form),
  resources: [...new Set([...form.all("resource"), ...form.all("audience")])],
});

interface GrantSources {
  grants: GrantIssuer;
  pats: Pats;
  exchange: Exchange;
  redeemTicket: RedeemTicket;
}

export function tokenEndpoint(
  auth: Authentication,
  { grants, pats, exchange, redeemTicket }: GrantSources,
  metrics: Metrics,
): Endpoint {
  const handlers: Record<string, GrantTypeHandler> = {
    [GRANT_TYPES.clientCredentials]: (form, client) =>
      scopesIn(form).includes(PROTECTION_SCOPE)
        ? pats.forClientItself(patRequestOf(form, client))
        : grants.forClientItself(client, scopesIn(form), [...new Set(form.all("resource"))]),
    [GRANT_TYPES.umaTicket](form, client) {
      const pushed = { token: form.get("claim_token"), format: form.get("claim_token_format") };
      return redeemTicket(client, {
        ticket: form.require("ticket"),
        scopes: scopesIn(form),
        pushed,
        rpt: form.get("rpt"),
        accessToken: form.get("subject_token"),
      });
    },
    [GRANT_TYPES.tokenExchange]: (form, client) =>
      subjectTypeIn(form) === TOKEN_TYPES.idToken
        ? pats.forIdToken(patRequestOf(form, client), form.get("subject_token"))
        : exchange.forAccessToken(client, exchangeRequestOf(form)),
    [GRANT_TYPES.refresh]: (form, client) =>
      pats.forRefreshToken(patRequestOf(form, client), form.require("refresh_token")),
  };
  return async (call) => {
    const form = oauthFormOf(call);
    const client = await auth.client(call, form);
    const type = form.require("grant_type");
    if (!Object.hasOwn(handlers, type))
      throw new Refusal("unsupported_grant_type", "the server's metadata lists the grant types");
    if (!client.grantTypes.includes(type))
      throw new Refusal("unauthorized_client", "the client is not registered for this grant type");
    const response = await handlers[type](form, client);
    metrics.count("grants_total", `type="${type}"`);
    return auth.withExpiry(client, form, json(200, response, { pragma: "no-cache" }));
  };
}
