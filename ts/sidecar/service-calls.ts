// The calls that only the service itself may make to its sidecar: each has the sidecar's secret, and a JSON body.
import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import type * as v from "valibot";
import { isUnsafeNumber, keepingNumbers } from "../client/support/json-text.ts";
import { bearerOf } from "../protocol/names.ts";
import { messageOf, type NameOf } from "../protocol/option-errors.ts";
import { GuardRefusal, refuse, respond } from "../resource/core/responses.ts";
import { validate } from "../server/support/schemas.ts";
import { MacaroonError } from "../token/errors.ts";

export const SECRET_VARIABLE = "UMA_MACAROONS_SIDECAR_SECRET";
const MAX_BODY_BYTES = 256 * 1024;

/** Gives the answer to a call's body. A `GuardRefusal` says that the provider's token in it cannot be exchanged. */
export type ServiceCall = (body: unknown) => Promise<object | GuardRefusal>;

export const membersOf = <Schema extends v.GenericSchema>(schema: Schema, body: unknown): v.InferOutput<Schema> =>
  validate(schema, body, "the body", (message) => new TypeError(message));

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

function parse(body: Buffer): unknown {
  try {
    return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(body), keepingNumbers);
  } catch (error) {
    if (isUnsafeNumber(error)) throw new TypeError("the body has a number beyond 2^53; write it as a string");
    throw new TypeError("the body is not JSON in UTF-8");
  }
}

/** Without a `secret`, all such calls are off. It rejects with an `OAuthError` if the server is needed and fails. */
export async function answerService(
  call: ServiceCall,
  secret: string | undefined,
  message: IncomingMessage,
): Promise<Response> {
  if (secret === undefined) return refuse(404, "not_found", `this is off, because ${SECRET_VARIABLE} is not set`);
  if (!hasSecret(message, secret)) {
    return refuse(401, "invalid_token", `this needs the value of ${SECRET_VARIABLE} as its bearer token`, {
      "www-authenticate": 'Bearer realm="uma-macaroons sidecar"',
    });
  }
  if (message.method !== "POST") return refuse(405, "invalid_request", "the method must be POST", { allow: "POST" });
  const body = await readBody(message);
  if (!body) return refuse(413, "invalid_request", `the body is longer than ${MAX_BODY_BYTES} bytes`);
  try {
    const outcome = await call(parse(body));
    return outcome instanceof GuardRefusal
      ? refuse(400, "invalid_request", `the token cannot be exchanged: ${outcome.reason}`)
      : respond(200, outcome);
  } catch (error) {
    if (error instanceof MacaroonError) return refuse(400, "invalid_request", `${error.code}: ${error.message}`);
    if (error instanceof TypeError) return refuse(400, "invalid_request", messageOf(error, nameOf));
    throw error;
  }
}
