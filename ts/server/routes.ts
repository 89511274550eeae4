// Which endpoint answers which path and method. The endpoints' names are those of wiring.ts.
import { BATCH_LIMITS } from "../protocol/batch.ts";
import { wellKnown, withoutFinalSlash } from "../protocol/urls.ts";
import { BODY_LIMIT, type Route } from "./http/pipeline.ts";
import type { Wired } from "./wiring.ts";

type ServerRoute = Route<keyof Wired["endpoints"]>;

export function routesOf(issuer: string): ServerRoute[] {
  const base = withoutFinalSlash(new URL(issuer).pathname);
  const route = (name: string, path: string, methods: ServerRoute["methods"]) => ({
    name,
    paths: [base + path],
    methods,
    isSharedByAddress: name === "registration" || name === "owner_page" || undefined,
  });
  const alsoAtRoot = (path: string): string[] => [path, base + path];
  const documents = [
    // The admin may know only the server's inner address, and not the issuer's path.
    ...alsoAtRoot("/.well-known/oauth-authorization-server"),
    wellKnown(issuer, "oauth-authorization-server").pathname,
    `${base}/.well-known/uma2-configuration`,
  ];
  return [
    { name: "metadata", paths: documents, methods: { GET: "metadata" } },
    { name: "health", paths: alsoAtRoot("/healthz"), methods: { GET: "health" } },
    { name: "metrics", paths: alsoAtRoot("/metrics"), methods: { GET: "metrics" } },
    { name: "readiness", paths: alsoAtRoot("/readyz"), methods: { GET: "readiness" } },

    route("authorization", "/authorize", { GET: "authorize", POST: "authorize" }),
    // A request with the UMA grant type can carry two tokens.
    { ...route("token", "/token", { POST: "token" }), bodyLimit: 2 * BODY_LIMIT },
    route("introspection", "/introspect", { POST: "introspect" }),
    { ...route("introspection", "/introspect/batch", { POST: "introspectMany" }), bodyLimit: BATCH_LIMITS.bytes },
    route("revocation", "/revoke", { POST: "revoke" }),
    route("jobs", "/jobs", { POST: "deferJob" }),
    route("jobs", "/jobs/resume", { POST: "resumeJob" }),
    route("jobs", "/jobs/finish", { POST: "finishJob" }),
    route("edge", "/edge", { POST: "describeEdge" }),
    route("registration", "/register", { POST: "register" }),
    route("registration", "/register/:id", { GET: "readClient", PUT: "replaceClient", DELETE: "deleteClient" }),
    route("registration", "/register/:id/key", { POST: "rotateClientKey" }),
    route("registration", "/register/:id/secret", { POST: "rotateClientSecrets" }),

    route("resources", "/resources", { GET: "listResources", POST: "createResource" }),
    route("resources", "/resources/:id", { GET: "readResource", PUT: "replaceResource", DELETE: "deleteResource" }),
    route("permissions", "/permissions", { POST: "createTicket" }),
    route("policies", "/policies", { GET: "listPolicies", POST: "createPolicy" }),
    route("policies", "/policies/:id", { GET: "readPolicy", DELETE: "withdrawPolicy" }),
    route("access_requests", "/access-requests", { GET: "listRequests" }),
    route("access_requests", "/access-requests/:id/approve", { POST: "approveRequest" }),
    route("access_requests", "/access-requests/:id/deny", { POST: "denyRequest" }),
    route("owner_audit", "/audit", { GET: "readOwnAudit" }),
    route("page_links", "/page-links", { POST: "createPageLink" }),

    route("owner_page", "/owner", { GET: "showResources" }),
    route("owner_page", "/owner/open", { GET: "openVisit" }),
    route("owner_page", "/owner/end", { POST: "endVisit" }),
    route("owner_page", "/owner/resources/:id", { GET: "showResource", POST: "shareResource" }),
    route("owner_page", "/owner/policies/:id/withdraw", { POST: "withdrawShare" }),
    route("owner_page", "/owner/requests", { GET: "showRequests" }),
    route("owner_page", "/owner/requests/:id/approve", { POST: "approveOnPage" }),
    route("owner_page", "/owner/requests/:id/deny", { POST: "denyOnPage" }),
    route("owner_page", "/owner/uses", { GET: "showUses" }),

    route("admin", "/admin/clients", { GET: "listClients" }),
    route("admin", "/admin/verify", { POST: "explainToken" }),
    route("admin", "/admin/providers/check", { POST: "checkProviderToken" }),
    route("admin", "/admin/revoke", { POST: "revokeGrant" }),
    route("admin", "/admin/audit", { GET: "readAudit" }),
    route("admin", "/admin/issuer-key", { POST: "rotateIssuerKey" }),
    route("admin", "/admin/master-key", { POST: "rotateMasterKey" }),
  ];
}
