// The one spelling in which a token's `htu` and a request's URL are compared.

/** An escape, a stray percent sign, or a character that RFC 3986 allows in neither a path nor a query. */
const RESPELT = /%[\dA-Fa-f]{2}|[^\w.~!$&'()*+,;=:@/?[\]-]/gu;
const UNRESERVED = /[\w.~-]/;

/**
 * RFC 3986, section 6.2.2: escapes are in upper case, and unreserved characters are not escaped. Characters such as
 * `^` and `|`, which some URL parsers escape and others do not, are escaped. A delimiter and its escape stay apart.
 */
export function withNormalEscapes(text: string): string {
  return text.replace(RESPELT, (found) => {
    // Doubling it keeps `%%32%46` from becoming the escape `%2F`.
    if (found === "%") return "%%";
    if (found[0] !== "%") return encodeURIComponent(found);
    const character = String.fromCharCode(Number.parseInt(found.slice(1), 16));
    return UNRESERVED.test(character) ? character : found.toUpperCase();
  });
}

/** A WebSocket opens with an HTTP request, so its URL is that request's. */
export const withHttpScheme = (url: string): string => url.replace(/^ws(s?):/i, "http$1:");

/**
 * For comparing only, never for sending. It has no fragment and no empty query, and is `undefined` for a text that is
 * not a URL.
 */
export function normalUrl(text: string): string | undefined {
  let url: URL;
  try {
    url = new URL(withHttpScheme(text));
  } catch {
    return undefined;
  }
  const { protocol, username, password, host, pathname, search } = url;
  if (username || password) return undefined;
  return `${protocol}//${host}${withNormalEscapes(pathname + search)}`;
}

/** As `normalUrl`, but of the query it keeps only each name's decoded values, in their order. */
export function withDecodedQuery(text: string): string | undefined {
  const [path] = normalUrl(text)?.split("?") ?? [];
  if (path === undefined) return undefined;
  const { searchParams } = new URL(text);
  searchParams.sort();
  return `${path}?${searchParams}`;
}
