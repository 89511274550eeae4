import { isObject } from "../token/restrictions.ts";
import { decodeText } from "./support/file-text.ts";
import { lineOfJsonError } from "./support/json-faults.ts";

/** What `register` gives, and what a credentials file holds. All of it is secret. */
export interface Credentials {
  issuer: string;
  client_id: string;
  client_secret: string;
  possessor_uri: string;
  possessor_key: string;
  registration_access_token?: string;
  registration_client_uri?: string;
  scope?: string;
  grant_types?: string[];
}

/** Credentials, or the text or bytes of a credentials file. */
export type CredentialsSource = Credentials | string | Uint8Array | ArrayBuffer;

/**
 * Gives the current credentials. It is called on first use, and again when the server refuses them or says that they
 * are about to end, at most once a second.
 */
export type CredentialsFunction = () => CredentialsSource | Promise<CredentialsSource>;

const REQUIRED = ["issuer", "client_id", "client_secret", "possessor_uri", "possessor_key"] as const;

const PASS_CONTENTS = "credentials look like a file's name or URL; pass the file's contents, not its name";

const looksLikePath = (text: string): boolean => /^[^{"\n]*(\.\w+|[/\\][^{"\n]*)$/.test(text);

function parse(source: string | Uint8Array): unknown {
  const file = typeof source === "string" ? source : decodeText(source);
  const text = file?.trim();
  if (text === undefined) throw new TypeError("credentials are not text in UTF-8 or UTF-16");
  if (text === "") throw new TypeError("credentials are empty");
  try {
    return JSON.parse(text);
  } catch {
    if (typeof source === "string" && text.length < 1024 && looksLikePath(text)) throw new TypeError(PASS_CONTENTS);
    throw new TypeError(`credentials are not valid JSON${lineOfJsonError(text, file)}`);
  }
}

export function readCredentials(source: CredentialsSource): Credentials {
  if (source === undefined || source === null) throw new TypeError("credentials are missing");
  if (source instanceof URL) throw new TypeError(PASS_CONTENTS);
  if (source instanceof Promise)
    throw new TypeError("credentials are a promise; await it first, or give a function that returns it");
  if (source instanceof ArrayBuffer) return readCredentials(new Uint8Array(source));
  const value = typeof source === "string" || ArrayBuffer.isView(source) ? parse(source) : source;
  if (!isObject(value))
    throw new TypeError("credentials must be what register gives, or a credentials file's contents");
  const missing = REQUIRED.find((name) => typeof value[name] !== "string" || value[name] === "");
  if (missing) throw new TypeError(`credentials have no ${missing}`);
  return { ...(value as unknown as Credentials) };
}
