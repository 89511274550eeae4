import { wellKnown, withoutFinalSlash } from "../web/urls.ts";
import * as admin from "./endpoints/admin.ts";
import { introspect } from "./endpoints/introspection.ts";
import * as registration from "./endpoints/registration.ts";
import { revoke } from "./endpoints/revocation.ts";
import * as rotation from "./endpoints/rotation.ts";
import * as status from "./endpoints/status.ts";
import { token } from "./endpoints/token.ts";
import { BODY_LIMIT, type Route } from "./http/pipeline.ts";
import * as requests from "./uma/access-requests.ts";
import * as policies from "./uma/policies.ts";
import * as resources from "./uma/resources.ts";

export function routesOf(issuer: string): Route[] {
  const base = withoutFinalSlash(new URL(issuer).pathname);
  const route = (name: string, path: string, methods: Route["methods"]): Route => ({
    name,
    paths: [base + path],
    methods,
  });
  const vital = (name: string, path: string, methods: Route["methods"]): Route => ({
    name,
    paths: [path, base + path],
    methods,
    vital: true,
  });
  const documents = [
    // At the root too, for the admin who knows only the inner address.
    "/.well-known/oauth-authorization-server",
    wellKnown(issuer, "oauth-authorization-server").pathname,
    `${base}/.well-known/oauth-authorization-server`,
    `${base}/.well-known/uma2-configuration`,
  ];
  return [
    { name: "metadata", paths: documents, methods: { GET: status.metadata } },
    vital("health", "/healthz", { GET: status.health }),
    vital("metrics", "/metrics", { GET: status.metrics }),
    { name: "readiness", paths: ["/readyz", `${base}/readyz`], methods: { GET: status.readiness } },

    // The UMA grant can carry two tokens.
    { ...route("token", "/token", { POST: token }), bodyLimit: 2 * BODY_LIMIT },
    route("introspection", "/introspect", { POST: introspect }),
    route("revocation", "/revoke", { POST: revoke }),
    route("registration", "/register", { POST: registration.register }),
    route("registration", "/register/:id", {
      GET: registration.readRegistration,
      PUT: registration.replaceRegistration,
      DELETE: registration.deleteRegistration,
    }),
    route("registration", "/register/:id/key", { POST: rotation.rotatePartyKey }),
    route("registration", "/register/:id/secret", { POST: rotation.rotatePartySecrets }),

    route("resources", "/resources", { GET: resources.listResources, POST: resources.createResource }),
    route("resources", "/resources/:id", {
      GET: resources.readResource,
      PUT: resources.replaceResource,
      DELETE: resources.deleteResource,
    }),
    route("permissions", "/permissions", { POST: resources.requestPermission }),
    route("policies", "/policies", { GET: policies.listPolicies, POST: policies.createPolicy }),
    route("policies", "/policies/:id", { GET: policies.readPolicy, DELETE: policies.withdrawPolicy }),
    route("access_requests", "/access-requests", { GET: requests.listAccessRequests }),
    route("access_requests", "/access-requests/:id/approve", { POST: requests.approveAccessRequest }),
    route("access_requests", "/access-requests/:id/deny", { POST: requests.denyAccessRequest }),
    route("owner_audit", "/audit", { GET: policies.readOwnAudit }),

    route("admin", "/admin/clients", { GET: admin.listClients }),
    route("admin", "/admin/verify", { POST: admin.verify }),
    route("admin", "/admin/revoke", { POST: admin.revokeGrant }),
    route("admin", "/admin/audit", { GET: admin.readAudit }),
    route("admin", "/admin/issuer-key", { POST: admin.rotateIssuerKey }),
    route("admin", "/admin/master-key", { POST: admin.rotateMasterKey }),
  ];
}
