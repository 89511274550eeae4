// The check of the server's `providers` setting.
import * as v from "valibot";
import { type ClaimValue, isClaimValue } from "../../../protocol/exchange.ts";
import { isLoopback } from "../../../protocol/urls.ts";
import { isUri } from "../../../token/arguments.ts";
import { list, notArray, scopeName, sentObject, text, uri, urlWhere } from "../../support/schemas.ts";
import { edgesOf } from "./description.ts";
import { PRESETS } from "./presets.ts";
import type { Provider } from "./provider.ts";

const PROVIDER_URL = "must be an https URL, or http on a loopback address or with allow_http";
const providerUrl = urlWhere(() => true, PROVIDER_URL);

const isSecure = (url: string | undefined): boolean =>
  url === undefined || url.startsWith("https:") || isLoopback(new URL(url));

const pointer = v.pipe(
  v.string(),
  v.regex(/^\/([^~]|~[01]){0,512}$/, "must be a JSON pointer such as /realm_access/roles, with ~1 for a / in a name"),
);

const oneOrMore = <Item>(isItem: (value: unknown) => value is Item, message: string) =>
  v.custom<Item | Item[]>((value) => [value].flat().every(isItem), `${message}, or a list of those`);

const VALUE = "must be a text, a number, true or false";
const patterns = v.optional(v.pipe(notArray, v.record(pointer, oneOrMore(isClaimValue, VALUE))));

const claimName = v.pipe(v.string(), v.regex(/^[A-Za-z][\w.-]{0,63}$/, "must be a name of letters, digits and _.-"));
const keptClaim = v.strictObject({
  at: pointer,
  split: v.optional(text(8)),
  keep: v.optional(v.array(v.custom<ClaimValue>(isClaimValue, VALUE))),
});
const claimSource = v.lazy((value) => (typeof value === "string" ? pointer : keptClaim));

const introspection = v.strictObject({
  // An error of `fetch` would quote a URL's password.
  endpoint: urlWhere(({ username, password }) => !username && !password, `${PROVIDER_URL}, with no user`),
  client_id: text(512),
  client_secret: text(4096),
  prefix: v.optional(v.string()),
});

const ENTRY = v.pipe(
  sentObject,
  v.strictObject({
    issuer: providerUrl,
    preset: v.optional(v.picklist(Object.keys(PRESETS), `must be one of ${Object.keys(PRESETS).join(", ")}`)),
    jwks_uri: v.optional(providerUrl),
    allow_http: v.optional(v.boolean()),
    clients: v.optional(v.record(text(512), uri)),
    access_tokens: v.optional(v.pipe(notArray, v.record(text(512), oneOrMore(isUri, "must be a URI with a scheme")))),
    services: v.optional(list(uri, 32)),
    claims: v.optional(v.pipe(notArray, v.record(claimName, claimSource))),
    audience_at: v.optional(pointer),
    scopes_at: v.optional(pointer),
    default_scopes: v.optional(v.array(scopeName, "must be a list of scopes")),
    must_have: patterns,
    must_not_have: patterns,
    access_token_if: patterns,
    program_if: patterns,
    allow_programs: v.optional(v.boolean()),
    exchange_id_tokens: v.optional(v.boolean()),
    introspection: v.optional(v.pipe(notArray, introspection)),
  }),
  v.forward(
    v.check((it) => it.allow_http || isSecure(it.issuer), PROVIDER_URL),
    ["issuer"],
  ),
  v.forward(
    v.check((it) => it.allow_http || isSecure(it.jwks_uri), PROVIDER_URL),
    ["jwks_uri"],
  ),
  v.forward(
    v.check((it) => it.allow_http || isSecure(it.introspection?.endpoint), PROVIDER_URL),
    ["introspection", "endpoint"],
  ),
);

/** Nothing in an opaque token says who issued it, and no provider may be sent another's token. */
function isAmbiguous(entry: Provider, all: Provider[]): boolean {
  const isShared = (uri: string): boolean => edgesOf(entry).includes(uri);
  const others = entry.introspection ? all.filter((it) => it !== entry) : [];
  if (others.some((it) => it.introspection && edgesOf(it).some(isShared))) return true;
  const served = others.flatMap((it) => [...edgesOf(it), ...Object.values(it.clients ?? {})]);
  return entry.introspection?.prefix === undefined && served.some(isShared);
}

export const PROVIDERS = v.pipe(
  list(ENTRY, 100),
  v.check((all) => new Set(all.map(({ issuer }) => issuer)).size === all.length, "lists an issuer twice"),
  v.checkItems(
    (entry, _, all) => !isAmbiguous(entry, all),
    "has introspection and shares an edge with another provider, whose opaque tokens it might be sent: " +
      "only one of an edge's providers may have introspection, and it needs a prefix",
  ),
);
