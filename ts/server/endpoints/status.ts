// What the server says of itself, to anyone.
import { CHAIN_PROFILE, CLAIM_FORMATS, GRANT_TYPES } from "../../web/protocol.ts";
import { type Endpoint, json } from "../http/call.ts";
import { AUTH_METHODS } from "./client-metadata.ts";

/** RFC 8414 and UMA share one document. */
export const metadata: Endpoint = async (_, { settings, urlOf, deploymentId }) => {
  const { clientCredentials, umaTicket } = GRANT_TYPES;
  const knowsPeople = settings.providers.length > 0;
  return json(200, {
    issuer: settings.issuer,
    token_endpoint: urlOf("/token"),
    registration_endpoint: urlOf("/register"),
    introspection_endpoint: urlOf("/introspect"),
    revocation_endpoint: urlOf("/revoke"),
    resource_registration_endpoint: urlOf("/resources"),
    permission_endpoint: urlOf("/permissions"),
    policy_endpoint: urlOf("/policies"),
    access_request_endpoint: urlOf("/access-requests"),
    owner_audit_endpoint: urlOf("/audit"),
    admin_endpoint: urlOf("/admin"),
    deployment_id: deploymentId,
    response_types_supported: [],
    grant_types_supported: knowsPeople ? Object.values(GRANT_TYPES) : [clientCredentials, umaTicket],
    token_endpoint_auth_methods_supported: AUTH_METHODS,
    introspection_endpoint_auth_methods_supported: [...AUTH_METHODS, "Bearer"],
    revocation_endpoint_auth_methods_supported: AUTH_METHODS,
    claim_token_formats_supported: knowsPeople ? Object.values(CLAIM_FORMATS) : undefined,
    uma_profiles_supported: [CHAIN_PROFILE],
  });
};

export const health: Endpoint = async () => json(200, { status: "ok" });

/** A pause after a loss leaves a node ready: every node has it, and grants are still issued. */
export const readiness: Endpoint = async (_, { directory, writeCheck, settings: { spent, clockSkew, clock } }) => {
  const [, since = 0] = await Promise.all([directory.fresh(), spent?.check(), writeCheck.run()]);
  const pausedUntil = Math.max(since, directory.spentSince) + 1000 * clockSkew;
  return json(200, { status: "ok", paused_until: clock() < pausedUntil ? new Date(pausedUntil) : undefined });
};

export const metrics: Endpoint = async (_, services) => ({
  status: 200,
  headers: { "content-type": "text/plain; version=0.0.4; charset=utf-8" },
  body: services.metrics.toString(),
});
