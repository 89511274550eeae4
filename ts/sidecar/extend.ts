// Writing the service's block for an onward call.
import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import * as v from "valibot";
import type { Session } from "../client/grants/session.ts";
import { isUnsafeNumber, keepingNumbers } from "../client/support/json-text.ts";
import { bearerOf } from "../protocol/names.ts";
import { messageOf, type NameOf } from "../protocol/option-errors.ts";
import { GuardRefusal, refuse, respond } from "../resource/core/responses.ts";
import type { TokenReceiver } from "../resource/introspection/token-receiver.ts";
import { notArray, validate } from "../server/support/schemas.ts";
import { MacaroonError } from "../token/errors.ts";
import { isObject } from "../token/restrictions.ts";

export const SECRET_VARIABLE = "UMA_MACAROONS_SIDECAR_SECRET";
const MAX_BODY_BYTES = 256 * 1024;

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

export interface Extender {
  /** Without it, nothing is signed. */
  secret: string | undefined;
  /** Holds the service's own grant. */
  client: Session;
  tokens: TokenReceiver;
}

/** The caller names the members of its body, and the operator sets the one flag that bears on them. */
const nameOf: NameOf = (option) => (option === "allowHttp" ? "--allow-http" : option);

const hashOf = (text: string): Buffer => createHash("sha256").update(text).digest();

const hasSecret = ({ headers }: IncomingMessage, secret: string): boolean =>
  timingSafeEqual(hashOf(bearerOf(headers.authorization) ?? ""), hashOf(secret));

/** The body, or `undefined` if it is too long. */
async function readBody(message: IncomingMessage): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let length = 0;
  // Stopping early would close the connection before the answer. The server's time limit ends an endless body.
  for await (const chunk of message) {
    length += chunk.length;
    if (length <= MAX_BODY_BYTES) chunks.push(chunk);
  }
  return length > MAX_BODY_BYTES ? undefined : Buffer.concat(chunks);
}

function parse(body: Buffer): v.InferOutput<typeof BODY> {
  let value: unknown;
  try {
    value = JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(body), keepingNumbers);
  } catch (error) {
    if (isUnsafeNumber(error)) throw new TypeError("the body has a number beyond 2^53; write it as a string");
    throw new TypeError("the body is not JSON in UTF-8");
  }
  return validate(BODY, value, "the body", (message) => new TypeError(message));
}

function authorizationOf({ client, tokens }: Extender, body: Buffer): Promise<string | GuardRefusal> {
  const { token, method, url, renew, ...options } = parse(body);
  return token === undefined
    ? client.authorization(method, url, { ...options, renew })
    : tokens.authorizeOnward(token, method, url, options);
}

/** It rejects with an `OAuthError` if the server is needed and gives no grant. */
export async function extend(extender: Extender, message: IncomingMessage): Promise<Response> {
  if (extender.secret === undefined)
    return refuse(404, "not_found", `/extend is off, because ${SECRET_VARIABLE} is not set`);
  if (!hasSecret(message, extender.secret)) {
    return refuse(401, "invalid_token", `this needs the value of ${SECRET_VARIABLE} as its bearer token`, {
      "www-authenticate": 'Bearer realm="uma-macaroons sidecar"',
    });
  }
  if (message.method !== "POST") return refuse(405, "invalid_request", "the method must be POST", { allow: "POST" });
  const body = await readBody(message);
  if (!body) return refuse(413, "invalid_request", `the body is longer than ${MAX_BODY_BYTES} bytes`);
  try {
    const outcome = await authorizationOf(extender, body);
    return outcome instanceof GuardRefusal
      ? refuse(400, "invalid_request", `the token cannot be exchanged: ${outcome.reason}`)
      : respond(200, { token: bearerOf(outcome) });
  } catch (error) {
    if (error instanceof MacaroonError) return refuse(400, "invalid_request", `${error.code}: ${error.message}`);
    if (error instanceof TypeError) return refuse(400, "invalid_request", messageOf(error, nameOf));
    throw error;
  }
}
