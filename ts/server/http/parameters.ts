import type * as v from "valibot";
import { validate } from "../schemas.ts";
import { type Call, invalidRequest, Refusal } from "./call.ts";

const utf8 = new TextDecoder("utf-8", { fatal: true });
const MOST_PARAMETERS = 200;

export function formDecode(text: string): string | undefined {
  if (!text.includes("%") && !text.includes("+")) return text;
  try {
    return decodeURIComponent(text.replaceAll("+", " "));
  } catch {
    return undefined;
  }
}

/** By RFC 6749, section 3.2: an empty parameter is absent, an unknown one ignored, a repeated one refused. */
export class Parameters {
  readonly #values = new Map<string, string[]>();

  constructor(encoded: string) {
    const pairs = encoded.split("&", MOST_PARAMETERS + 1);
    if (pairs.length > MOST_PARAMETERS) throw invalidRequest(`there are more than ${MOST_PARAMETERS} parameters`);
    for (const pair of pairs) {
      const equals = pair.indexOf("=");
      if (equals < 0 || equals === pair.length - 1) continue;
      const name = formDecode(pair.slice(0, equals));
      const value = formDecode(pair.slice(equals + 1));
      if (name === undefined || value === undefined) throw invalidRequest("a parameter is not percent-encoded UTF-8");
      const before = this.all(name);
      if (before.length > 0 && name !== "resource") throw invalidRequest("a parameter is repeated");
      this.#values.set(name, [...before, value]);
    }
  }

  all(name: string): string[] {
    return this.#values.get(name) ?? [];
  }

  get(name: string): string | undefined {
    return this.#values.get(name)?.[0];
  }

  require(name: string): string {
    const value = this.get(name);
    if (value === undefined) throw invalidRequest(`${name} is missing`);
    return value;
  }
}

function textOf({ request, body }: Call, type: string, error: string): string {
  const given = request.header("content-type") ?? "";
  if (given !== type && given.split(";")[0].trim().toLowerCase() !== type) {
    throw new Refusal(400, error, `the Content-Type must be ${type}`);
  }
  try {
    return utf8.decode(body);
  } catch {
    throw new Refusal(400, error, "the body is not UTF-8");
  }
}

export const formOf = (call: Call): Parameters =>
  new Parameters(textOf(call, "application/x-www-form-urlencoded", "invalid_request"));

export const queryOf = ({ request }: Call): Parameters => new Parameters(request.query);

/** An empty body stands for `{}`. */
export function jsonOf<Schema extends v.GenericSchema>(
  call: Call,
  schema: Schema,
  error = "invalid_request",
): v.InferOutput<Schema> {
  const text = call.body.length === 0 ? "{}" : textOf(call, "application/json", error);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new Refusal(400, error, "the body is not JSON");
  }
  return validate(schema, value, "the body", (message) => new Refusal(400, error, message));
}
