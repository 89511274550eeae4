import { isObject } from "../token/restrictions.ts";
import { decodeText } from "../web/text.ts";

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
export type CredentialsSource = Credentials | string | Uint8Array;

const REQUIRED = ["issuer", "client_id", "client_secret", "possessor_uri", "possessor_key"] as const;

function parse(text: string | undefined): unknown {
  try {
    return JSON.parse(text?.trim() ?? "");
  } catch {
    // The parser's message would quote the secrets.
    throw new TypeError("credentials are not JSON; pass the file's contents, not its name");
  }
}

export function readCredentials(source: CredentialsSource): Credentials {
  const isFile = typeof source === "string" || ArrayBuffer.isView(source);
  const value = isFile ? parse(typeof source === "string" ? source : decodeText(source)) : source;
  if (!isObject(value))
    throw new TypeError("credentials must be what register gives, or a credentials file's contents");
  const missing = REQUIRED.find((name) => typeof value[name] !== "string" || value[name] === "");
  if (missing) throw new TypeError(`credentials have no ${missing}`);
  return { ...(value as unknown as Credentials) };
}
