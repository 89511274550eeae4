// The headers in which a gateway tells a service what the check found.
import type { Access } from "../resource/access.ts";
import { boundHashOf } from "../resource/core/bound-body.ts";

/** Anything else may mean something to a gateway's templates, a list parser, a form decoder or a page. */
const UNSAFE = /[^\w.~:/@-]/gu;

function bytesOf(character: string): number[] {
  const code = character.codePointAt(0) as number;
  const isLoneSurrogate = code >= 0xd800 && code <= 0xdfff;
  // UTF-8 would write the same replacement for each of these, and make two subjects one.
  return isLoneSurrogate ? [0xed, 0x80 | ((code >> 6) & 0x3f), 0x80 | (code & 0x3f)] : [...Buffer.from(character)];
}

const percentEscape = (byte: number): string => `%${byte.toString(16).toUpperCase().padStart(2, "0")}`;

const encode = (value = ""): string => value.replace(UNSAFE, (found) => bytesOf(found).map(percentEscape).join(""));

const encodeList = (values: string[]): string => values.map((value) => encode(value)).join(" ");

const HEADERS: Record<string, (access: Access, contentType?: string) => string> = {
  "Uma-Sub": ({ sub }) => encode(sub),
  "Uma-Sub-Iss": ({ sub_iss }) => encode(sub_iss),
  "Uma-Client": ({ client_id }) => encode(client_id),
  "Uma-Scope": ({ scope }) => encodeList(scope),
  "Uma-Claims": ({ claims }) => encode(JSON.stringify(claims)),
  "Uma-Via": ({ chain }) => encodeList(chain.slice(0, -1).map(({ uri }) => uri)),
  "Uma-Bearer": ({ bearer }) => String(bearer),
  "Uma-Deferred": ({ deferred }) => encode(JSON.stringify(deferred)),
  "Uma-Body-Hash": (access, contentType) => encode(boundHashOf(access, contentType)),
};

/** All of them, even the empty ones: for one that is left out, a gateway may pass on the sender's, or a placeholder. */
export const identityHeadersOf = (access: Access, contentType: string | undefined): Record<string, string> =>
  Object.fromEntries(Object.entries(HEADERS).map(([name, read]) => [name, read(access, contentType)]));

/** CGI, WSGI and PHP read `Uma_Sub` and `Uma.Sub` as `Uma-Sub`, so only letters and digits tell names apart. */
export const inAnySpelling = (name: string): string => name.toLowerCase().replace(/[^a-z\d]/g, "");

const NAMES = new Map(Object.keys(HEADERS).map((name) => [inAnySpelling(name), name]));

/** The identity header that a service could take `name` for. */
export const identityHeaderLike = (name: string): string | undefined => NAMES.get(inAnySpelling(name));
