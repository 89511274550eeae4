import { wrongOption } from "./option-errors.ts";

export const isLoopback = ({ hostname }: URL): boolean =>
  hostname === "localhost" || hostname === "[::1]" || /^127(\.\d+){3}$/.test(hostname);

/** A Host with more in it, such as a path, would take a token to another route. */
export const isHostAndPort = (host: string): boolean => /^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i.test(host);

export const withoutFinalSlash = (url: string): string => (url.endsWith("/") ? url.slice(0, -1) : url);

/** RFC 8414 and RFC 9728 put the name between the host and the path. */
export function wellKnown(identifier: string, name: string): URL {
  const { origin, pathname } = new URL(identifier);
  return new URL(`${origin}/.well-known/${name}${withoutFinalSlash(pathname)}`);
}

/** A URL as it is sent, and as `htu` holds it. An empty query is left out, because only some runtimes would send it. */
export const targetOf = ({ origin, pathname, search }: URL): string => origin + pathname + search;

/** A request's target in absolute form (RFC 9112, section 3.2.2) has an origin before its path. */
export function splitTarget(target: string): { origin: string | undefined; rest: string } {
  const origin = target[0] === "/" ? undefined : /^https?:\/\/[^/?#]+(?=\/|$)/i.exec(target)?.[0];
  return { origin, rest: origin === undefined ? target : target.slice(origin.length) || "/" };
}

export const WEB_URL_FORM = "must be an absolute http or https URL without a user or password";

export function parseWebUrl(value: unknown): URL | undefined {
  try {
    const url = new URL(value as string);
    return /^https?:$/.test(url.protocol) && !url.username && !url.password ? url : undefined;
  } catch {
    // URL's own error quotes its input.
    return undefined;
  }
}

/** An http or https URL, or a TypeError that names it and does not quote it. */
export function requireWebUrl(value: unknown, name: string): URL {
  const url = parseWebUrl(value);
  if (!url) throw wrongOption(name, WEB_URL_FORM);
  return url;
}
