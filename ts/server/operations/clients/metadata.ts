// What a registration may say (RFC 7591, section 2), and what the server makes of it.
import * as v from "valibot";
import { MAX_DEFERRAL_SECONDS } from "../../../protocol/jobs.ts";
import { GRANT_TYPES } from "../../../protocol/names.ts";
import { splitScope } from "../../../token/narrowing.ts";
import { integer, list, scopeName, sentObject, text, uri } from "../../support/schemas.ts";
import type { Ceiling, Privileges, StoredMetadata } from "./client.ts";

export const AUTH_METHODS = ["client_secret_basic", "client_secret_post"];
const FLAGS = ["accept_any_origin", "accept_unaddressed", "allow_bearer"] as const;
const SUPPORTED: string[] = Object.values(GRANT_TYPES);

/** The `software_id` with which `apply` marks a client whose key has not been given out. Only the admin can set it. */
export const UNFINISHED = "uma-macaroons apply: unfinished";

const webPage = v.optional(v.pipe(uri, v.startsWith("http", "must be an http or https URL")));

export const METADATA_REQUEST = v.pipe(
  sentObject,
  v.object({
    client_id: v.optional(v.string()),
    client_secret: v.optional(v.string()),
    possessor_uri: v.optional(uri),
    scope: v.optional(v.pipe(text(8192), v.transform(splitScope), list(scopeName, 200))),
    accept_any_origin: v.optional(v.boolean()),
    accept_unaddressed: v.optional(v.boolean()),
    allow_bearer: v.optional(v.boolean()),
    max_deferral: v.optional(integer(0, MAX_DEFERRAL_SECONDS)),
    grant_types: v.optional(list(v.string(), 20), []),
    token_endpoint_auth_method: v.optional(v.string(), ""),
    client_name: v.optional(text(200)),
    client_uri: webPage,
    logo_uri: webPage,
    tos_uri: webPage,
    policy_uri: webPage,
    contacts: v.optional(list(text(200), 10)),
    software_id: v.optional(text(200)),
    software_version: v.optional(text(200)),
  }),
);

export type MetadataRequest = v.InferOutput<typeof METADATA_REQUEST>;

/** What open registration allows. */
export const OPEN_CEILING: Ceiling = { grant_types: SUPPORTED };

/** The ceiling that the admin sets by sending `request`. If that names no grant type, those of `before` stay. */
export const ceilingOf = (request: MetadataRequest, before = OPEN_CEILING): Ceiling => ({
  ...privilegesOf(request),
  grant_types: grantTypesOf(request, SUPPORTED) ?? before.grant_types,
});

/** The privileges asked for, as far as `ceiling` allows. Without one, as for the admin, all are allowed. */
function privilegesOf(request: MetadataRequest, ceiling?: Privileges): Privileges {
  const allowed = ceiling && splitScope(ceiling.scope ?? "");
  const privileges: Privileges = {};
  privileges.scope = request.scope?.filter((scope) => allowed?.includes(scope) ?? true).join(" ") || undefined;
  for (const flag of FLAGS) if (request[flag] && (!ceiling || ceiling[flag])) privileges[flag] = true;
  const mostDeferral = ceiling ? (ceiling.max_deferral ?? 0) : MAX_DEFERRAL_SECONDS;
  privileges.max_deferral = Math.min(request.max_deferral ?? 0, mostDeferral) || undefined;
  return privileges;
}

/** `undefined` if no usable type is left. That is not refused, since libraries ask for the code flow by default. */
function grantTypesOf(request: MetadataRequest, allowed: string[]): string[] | undefined {
  const asked = allowed.filter((type) => request.grant_types.includes(type));
  return asked.some((type) => type !== GRANT_TYPES.refresh) ? asked : undefined;
}

/** What the request asks for, as far as `ceiling` allows. */
export function metadataOf(request: MetadataRequest, ceiling: Ceiling): StoredMetadata {
  const { client_name, client_uri, logo_uri, tos_uri, policy_uri, contacts, software_id, software_version } = request;
  const method = request.token_endpoint_auth_method;
  return {
    ...{ client_name, client_uri, logo_uri, tos_uri, policy_uri, contacts, software_id, software_version },
    grant_types: grantTypesOf(request, ceiling.grant_types) ?? ceiling.grant_types,
    token_endpoint_auth_method: AUTH_METHODS.includes(method) ? method : AUTH_METHODS[0],
    ...privilegesOf(request, ceiling),
  };
}
