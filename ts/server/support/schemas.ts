// Valibot, with messages that name the member and never quote its value.
import * as v from "valibot";
import { optionError } from "../../protocol/option-errors.ts";
import { isUri, showName } from "../../token/arguments.ts";
import { isObject } from "../../token/restrictions.ts";
import { canonicalMasterKey, MASTER_KEY_FORM } from "./master-key-text.ts";

function expectation({ type, expected, input, requirement }: v.BaseIssue<unknown>): string {
  if (expected === "never") return "is not known";
  if (input === undefined) return "is missing";
  if (type === "max_length") return `is longer than ${requirement}`;
  if (type === "min_length") return requirement === 1 ? "is empty" : `is shorter than ${requirement}`;
  return `must be ${expected ?? type}`.replaceAll('"', "'");
}

/** The valid value, or whatever `refuse` throws. */
export function validate<Schema extends v.GenericSchema>(
  schema: Schema,
  input: unknown,
  subject: string,
  refuse: (message: string) => Error,
): v.InferOutput<Schema> {
  const result = v.safeParse(schema, input, { abortEarly: true, message: expectation });
  if (result.success) return result.output;
  const [{ path = [], message }] = result.issues;
  const [first, ...rest] = path.map(({ key }) => (typeof key === "number" ? `[${key}]` : `.${showName(String(key))}`));
  const [option, place] = first?.startsWith(".") ? [first.slice(1), rest] : [subject, [first, ...rest]];
  throw optionError(refuse, (nameOf) => `${nameOf(option)}${place.join("")} ${message}`);
}

/** Valibot takes an array for an object. */
export const notArray = v.custom<unknown>(isObject, "must be an object");

export const isUnset = (value: unknown): boolean => value === null || value === "";

/** An object whose members are absent if they are null or empty, which is how many JSON libraries write "not set". */
export const sentObject = v.pipe(
  notArray,
  v.transform((object) => Object.fromEntries(Object.entries(object as object).filter(([, value]) => !isUnset(value)))),
);

export const text = (longest: number) => v.pipe(v.string(), v.minLength(1), v.maxLength(longest));

export const list = <Item extends v.GenericSchema>(item: Item, longest: number) =>
  v.pipe(v.array(item), v.maxLength(longest));

export const integer = (least: number, most: number) =>
  v.custom<number>(
    (value) => Number.isInteger(value) && (value as number) >= least && (value as number) <= most,
    `must be a whole number from ${least} to ${most}`,
  );

export const uri = v.custom<string>(isUri, "must be a URI with a scheme, of at most 512 printable ASCII characters");

export const urlWhere = (holds: (url: URL, written: string) => boolean, message: string) =>
  v.custom<string>(
    (value) => isUri(value) && URL.canParse(value) && /^https?:/.test(value) && holds(new URL(value), value),
    message,
  );

/** RFC 6749, section 3.3. */
export const scopeName = v.pipe(
  text(256),
  v.regex(/^[!#-[\]-~]+$/, "must be printable ASCII without spaces, quotes or backslashes"),
);

export const masterKey = v.pipe(v.unknown(), v.transform(canonicalMasterKey), v.string(MASTER_KEY_FORM));
