// Writing the service's block for an onward call.
import * as v from "valibot";
import type { Session } from "../client/grants/session.ts";
import { bearerOf } from "../protocol/names.ts";
import { GuardRefusal } from "../resource/core/responses.ts";
import type { TokenReceiver } from "../resource/introspection/token-receiver.ts";
import { notArray } from "../server/support/schemas.ts";
import { isObject } from "../token/restrictions.ts";
import { membersOf, type ServiceCall } from "./service-calls.ts";

const TOKEN = "must be the token that the service received; leave it out to begin with the service's own grant";
const claims = v.custom<object>(isObject, "must be an object");

/** There is no `ask`, with which a caller could make the sidecar send requests to any address. */
const BODY = v.pipe(
  notArray,
  v.strictObject({
    // A null or an empty text is what a missing header becomes, and must not give the service's own authority.
    token: v.optional(v.pipe(v.string(TOKEN), v.regex(/^\S+$/, TOKEN))),
    method: v.string(),
    url: v.string(),
    recipient: v.optional(v.string()),
    scope: v.optional(v.union([v.string(), v.array(v.string())], "must be a text or a list of texts")),
    lifetime: v.optional(v.number()),
    audience: v.optional(v.array(v.string())),
    claims: v.optional(claims),
    sealed: v.optional(v.strictObject({ claims, readers: v.array(v.string()) })),
    renew: v.optional(v.boolean()),
  }),
  v.check((it) => it.token === undefined || it.renew === undefined, "may have renew only without a token"),
);

/** `client` holds the service's own grant. */
export const extendCall =
  (client: Session, tokens: TokenReceiver): ServiceCall =>
  async (body) => {
    const { token, method, url, renew, ...options } = membersOf(BODY, body);
    const outcome = await (token === undefined
      ? client.authorization(method, url, { ...options, renew })
      : tokens.authorizeOnward(token, method, url, options));
    return outcome instanceof GuardRefusal ? outcome : { token: bearerOf(outcome) };
  };
