// What the server says of itself, to anyone.
import { BATCH_ENDPOINT } from "../../protocol/batch.ts";
import { EDGE_ENDPOINT } from "../../protocol/exchange.ts";
import { JOB_ENDPOINT } from "../../protocol/jobs.ts";
import { CHAIN_PROFILE, CLAIM_FORMATS, GRANT_TYPES } from "../../protocol/names.ts";
import { withoutFinalSlash } from "../../protocol/urls.ts";
import { type Endpoint, json } from "../http/call.ts";
import type { Draining } from "../http/draining.ts";
import type { ReadinessCheck } from "../operations/chains/readiness.ts";
import { AUTH_METHODS } from "../operations/clients/metadata.ts";
import { type Metrics, PROMETHEUS_TEXT } from "../support/metrics.ts";
import { Refusal } from "../support/refusal.ts";

/** RFC 8414 and UMA share this one document. Without a provider, it leaves out all that needs a person. */
export function metadataEndpoint(issuer: string, deploymentId: string, hasProviders: boolean): Endpoint {
  const { clientCredentials, umaTicket } = GRANT_TYPES;
  const base = withoutFinalSlash(issuer);
  const metadata = {
    issuer,
    authorization_endpoint: `${base}/authorize`,
    token_endpoint: `${base}/token`,
    registration_endpoint: `${base}/register`,
    introspection_endpoint: `${base}/introspect`,
    [BATCH_ENDPOINT]: `${base}/introspect/batch`,
    revocation_endpoint: `${base}/revoke`,
    resource_registration_endpoint: `${base}/resources`,
    permission_endpoint: `${base}/permissions`,
    policy_endpoint: `${base}/policies`,
    access_request_endpoint: `${base}/access-requests`,
    owner_audit_endpoint: `${base}/audit`,
    page_link_endpoint: `${base}/page-links`,
    [EDGE_ENDPOINT]: `${base}/edge`,
    [JOB_ENDPOINT]: `${base}/jobs`,
    admin_endpoint: `${base}/admin`,
    deployment_id: deploymentId,
    response_types_supported: [],
    grant_types_supported: hasProviders ? Object.values(GRANT_TYPES) : [clientCredentials, umaTicket],
    token_endpoint_auth_methods_supported: AUTH_METHODS,
    introspection_endpoint_auth_methods_supported: [...AUTH_METHODS, "Bearer"],
    revocation_endpoint_auth_methods_supported: AUTH_METHODS,
    claim_token_formats_supported: hasProviders ? Object.values(CLAIM_FORMATS) : undefined,
    uma_profiles_supported: [CHAIN_PROFILE],
  };
  return async () => json(200, metadata);
}

/**
 * RFC 8414 lets a server like this one have none, but the MCP SDK refuses metadata without it. It never redirects,
 * because no client has a registered redirection URI (RFC 6749, section 4.1.2.1).
 */
export const authorizationEndpoint: Endpoint = async () => {
  throw new Refusal("unsupported_response_type", "this server supports no response type; use its token endpoint");
};

export const monitoringEndpoints = (checkReadiness: ReadinessCheck, draining: Draining, metrics: Metrics) => ({
  health: async () => json(200, { status: "ok" }),
  // A pause after a loss leaves a node ready, since every node has the pause and grants are still issued.
  readiness: async () => json(200, { status: "ok", paused_until: await draining.check(checkReadiness) }),
  metrics: async () => ({ status: 200, headers: { "content-type": PROMETHEUS_TEXT }, body: metrics.toString() }),
});
