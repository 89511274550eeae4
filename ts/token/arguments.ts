// Checks on what callers pass. A message names the argument and never shows it: it might be a misplaced key.
import { type Engine, KEY_LENGTH, KEY_TEXT_LENGTH, type Key, type KeyHandle } from "../wasm/engine.ts";
import { MAX_URI_LENGTH } from "./format.ts";

const URI_PATTERN = /^[A-Za-z][A-Za-z0-9+.-]*:[!-~]*$/;

export const isUri = (value: unknown): value is string =>
  typeof value === "string" && value.length <= MAX_URI_LENGTH && URI_PATTERN.test(value);

export function isStringArray(value: unknown): value is string[] {
  if (!Array.isArray(value)) return false;
  for (const item of value) if (typeof item !== "string") return false;
  return true;
}

export function requireUri(value: unknown, name: string): string {
  if (isUri(value)) return value;
  throw new TypeError(`${name} must be a URI with a scheme, of at most ${MAX_URI_LENGTH} printable ASCII characters`);
}

export function requireString(value: unknown, name: string): string {
  if (typeof value === "string") return value;
  throw new TypeError(`${name} must be a string`);
}

export function requireObject<T>(value: T, name: string): T {
  if (typeof value === "object" && value !== null) return value;
  throw new TypeError(`${name} must be an object`);
}

/** A promise or a Map has no members to list, and would pass for an object that sets no limit. */
export function requireMembers<T extends object>(value: T, name: string): T {
  if ("then" in requireObject(value, name)) throw new TypeError(`${name} must not be a promise; await it first`);
  if (Symbol.iterator in value) throw new TypeError(`${name} must be a plain object`);
  return value;
}

export const unknownOption = (name: string, known: readonly string[]): TypeError =>
  new TypeError(`${showName(name)} is not an option; the options are ${known.join(", ")}`);

/** Refuses unknown names, so that a misspelt limit is not silently the default. */
export function requireOptions<T extends object>(options: T, known: readonly (keyof T & string)[]): T {
  for (const name of Object.keys(requireMembers(options, "options"))) {
    if (!known.includes(name as keyof T & string)) throw unknownOption(name, known);
  }
  return options;
}

/** A member's name if it is too short to be a key or token, and safe to print. */
export const showName = (name: string): string => (/^[\w$:/.-]{1,40}$/.test(name) ? name : "(a member)");

export function optionalFlag(value: unknown, name: string): boolean {
  if (value === undefined || typeof value === "boolean") return value === true;
  throw new TypeError(`${name} must be true or false`);
}

export function optionalSeconds(value: unknown, name: string, fallback: number, least: "zero" | "positive"): number {
  if (value === undefined) return fallback;
  if (typeof value === "number" && Number.isFinite(value * 1000) && (least === "zero" ? value >= 0 : value > 0)) {
    return value;
  }
  throw new TypeError(`${name} must be a finite number of seconds, ${least === "zero" ? "0 or more" : "above 0"}`);
}

export function optionalFunction<T>(value: T | undefined, name: string): T | undefined {
  if (value === undefined || typeof value === "function") return value;
  throw new TypeError(`${name} must be a function`);
}

// Bytes from another realm fail `instanceof`.
const isBytes = (value: unknown): value is Uint8Array =>
  ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === "Uint8Array";

/** Gives the engine its own copy of a key. */
export function requireKey(engine: Engine, key: Key, name: string): KeyHandle {
  const fits = typeof key === "string" ? key.length === KEY_TEXT_LENGTH : isBytes(key) && key.length === KEY_LENGTH;
  const handle = fits ? engine.addKey(key) : undefined;
  if (handle) return handle;
  throw new TypeError(`${name} must be 32 bytes: a Uint8Array, or 43 base64url characters as generateKey() gives`);
}
