// WWW-Authenticate (RFC 9110, section 11.6.1).
import { withoutFinalSlash } from "./urls.ts";

/** No value here needs a quote, a backslash or a control character, so any such is dropped. */
export function writeChallenge(scheme: string, parameters: Record<string, string | undefined>): string {
  const given = Object.entries(parameters).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return `${scheme} ${given.map(([name, value]) => `${name}="${value.replace(/[^ !#-[\]-~]/g, "")}"`).join(", ")}`;
}

const PART = /([\w!#$%&'*+.^`|~-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,"]*)))?/g;
const MAX_HEADER_LENGTH = 8192;

/** The parameters of a response's challenge in one scheme, among whatever others. */
export function readChallenge(response: Response, scheme: "uma" | "bearer"): Map<string, string> | undefined {
  const header = (response.headers.get("www-authenticate") ?? "").slice(0, MAX_HEADER_LENGTH);
  let parameters: Map<string, string> | undefined;
  for (const [, name, quoted, bare] of header.matchAll(PART)) {
    const value = quoted?.replace(/\\(.)/g, "$1") ?? bare;
    if (value !== undefined) parameters?.set(name.toLowerCase(), value);
    else if (parameters) break;
    else if (name.toLowerCase() === scheme) parameters = new Map();
  }
  return parameters;
}

/** The ticket of a UMA challenge, if it is from `issuer`. */
export function ticketIn(response: Response, issuer: string): string | undefined {
  const challenge = response.status === 401 ? readChallenge(response, "uma") : undefined;
  const named = challenge?.get("as_uri");
  return named && withoutFinalSlash(named) === withoutFinalSlash(issuer) ? challenge?.get("ticket") : undefined;
}

export const FORWARDED = 'forwarded="true"';

/** Marks a challenge as that of a service further on: a client that gets it knows that a handler has run. */
export const asForwarded = (challenge: string): string =>
  challenge.includes(FORWARDED) ? challenge : `${challenge}, ${FORWARDED}`;

export const isForwarded = ({ headers }: Response): boolean => !!headers.get("www-authenticate")?.includes(FORWARDED);

/** RFC 9110, section 9.2.2. Only such a request is sent again when its handler may have run. */
export const isIdempotent = (method: string): boolean => ["GET", "HEAD", "OPTIONS", "PUT", "DELETE"].includes(method);
