// What the guard reads of a request in a framework that is built on node:http.
import { RESOURCE_METADATA } from "../../protocol/names.ts";
import { isHostAndPort, splitTarget, withoutFinalSlash } from "../../protocol/urls.ts";
import { type Fields, viewOfMessage } from "../core/message-view.ts";
import type { RequestView, Unreadable } from "../core/request-view.ts";
import type { Guard } from "../guard.ts";

/** What Express's and Fastify's requests have in common. */
export interface NodeRequest {
  method: string;
  protocol: string;
  originalUrl: string;
  /** What the framework routes by: in Express, after `baseUrl`. */
  url?: string;
  baseUrl?: string;
  headers: Fields;
}

/** Such as X-Rewrite-URL, X-Original-URI and X-Forwarded-Path. */
const TARGET_HEADER = /-(url|uri|path)$/;

/** In one spelling, whether the target is a path or a whole URL. */
function partsOf(target: string): [path: string, query: string] {
  const base = "http://base.invalid";
  const { pathname, search } = URL.canParse(target, base) ? new URL(target, base) : { pathname: target, search: "" };
  // Under a mounted router, Express adds a final slash.
  return [withoutFinalSlash(pathname), search];
}

/**
 * The target that the token must name. A rewrite that follows from the URL is the application's own routing. But one
 * that was taken from a header is the sender's choice, and the token does not cover headers.
 */
function targetOf({ originalUrl, url = originalUrl, baseUrl = "", headers }: NodeRequest): string {
  const [sent, routed] = [splitTarget(originalUrl).rest, baseUrl + splitTarget(url).rest];
  if (routed === sent) return sent;
  const [[sentPath, sentQuery], [path, query]] = [partsOf(sent), partsOf(routed)];
  if (path === sentPath && query === sentQuery) return sent;
  const isFromHeader = Object.entries(headers).some(([name, value]) => {
    if (!TARGET_HEADER.test(name)) return false;
    const [namedPath, namedQuery] = partsOf(String(value));
    return [namedPath, baseUrl + namedPath].includes(path) && (path !== sentPath || namedQuery === query);
  });
  return isFromHeader ? routed : sent;
}

/** Traefik names the WebSocket scheme in X-Forwarded-Proto, which frameworks pass on as it is. */
const SCHEME = /^(?:http|ws)(s?)$/;

const hostOf = (origin: string): string | undefined => (URL.canParse(origin) ? new URL(origin).host : undefined);

/** The request as it is now, after the middleware so far. */
export function viewOf(native: NodeRequest, method = native.method): RequestView | Unreadable {
  const { protocol, headers, originalUrl } = native;
  const { origin: named, rest: target } = splitTarget(originalUrl);
  const scheme = SCHEME.exec(String(protocol).toLowerCase());
  const host = String(headers.host ?? headers[":authority"] ?? "");
  const unreadable = (fault: string): Unreadable => ({ method, target, fault });
  if (!scheme) return unreadable("the scheme, which may come from X-Forwarded-Proto, is not http, https, ws or wss");
  if (!isHostAndPort(host)) return unreadable("the Host header is not a host and a port");
  if (named && hostOf(named) !== hostOf(`${named.split(":")[0]}://${host}`)) {
    return unreadable("the target names another host than the Host header does");
  }
  return viewOfMessage(native, method, `http${scheme[1]}://${host}`, targetOf(native), headers);
}

export function answerPublic(guard: Guard, native: NodeRequest): Promise<Response> | undefined {
  const { method, originalUrl, url = "" } = native;
  // Nearly every request is neither a preflight nor for the metadata, and is not worth reading twice.
  const mayBePublic =
    /^options$/i.test(method) || originalUrl.includes(RESOURCE_METADATA) || url.includes(RESOURCE_METADATA);
  const answer = mayBePublic ? guard.core.answerPublic(viewOf(native)) : undefined;
  return answer && Promise.resolve(answer);
}

/** Both frameworks go on to the handler if the error is falsy, and Express also if it is the word "route". */
export const asError = (thrown: unknown): Error =>
  thrown instanceof Error ? thrown : new Error("a guard's check or requirement failed", { cause: thrown });
