// What the guard reads of a request in a framework that is built on node:http.
import { RESOURCE_METADATA } from "../../protocol/names.ts";
import { withNormalEscapes } from "../../protocol/normal-url.ts";
import { splitTarget, withoutFinalSlash } from "../../protocol/urls.ts";
import type { Access } from "../access.ts";
import type { LazyRequest } from "../core/request-view.ts";
import type { Requirement } from "../core/requirement.ts";
import { refuse } from "../core/responses.ts";
import type { Guard } from "../guard.ts";

/** What Express's and Fastify's requests have in common. */
export interface NodeRequest {
  method: string;
  protocol: string;
  originalUrl: string;
  /** What the framework routes by: in Express, after `baseUrl`. */
  url?: string;
  baseUrl?: string;
  headers: Record<string, string | string[] | undefined>;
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
const HOST = /^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i;

class NodeHeaders {
  readonly #fields: NodeRequest["headers"];

  constructor(fields: NodeRequest["headers"]) {
    this.#fields = fields;
  }

  get(name: string): string | null {
    // Node's names are in lower case, but those that middleware adds need not be.
    const value = this.#fields[name] ?? Object.entries(this.#fields).find(([it]) => it.toLowerCase() === name)?.[1];
    return value === undefined ? null : (Array.isArray(value) ? value.join(", ") : String(value)).trim();
  }

  /** In HTTP/2, which has `:method`, a body needs neither header. */
  announceBody(): boolean {
    const length = this.get("content-length");
    return length === null ? "transfer-encoding" in this.#fields || ":method" in this.#fields : Number(length) > 0;
  }

  pairs(): [string, string][] {
    const fields = Object.entries(this.#fields).filter(([name]) => !name.startsWith(":"));
    return fields.flatMap(([name, values = []]) => [values].flat().map((it): [string, string] => [name, it]));
  }
}

/** The body is the framework's to read. A check that saw an empty one in its place would judge another request. */
const withheldBody = (): ReadableStream =>
  new ReadableStream({
    start: (controller) => controller.error(new TypeError("under Express and Fastify, a check cannot read the body")),
  });

class NodeRequestView implements LazyRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: NodeHeaders;
  #request: Request | undefined;

  constructor(method: string, url: string, headers: NodeHeaders) {
    this.method = method;
    this.url = url;
    this.headers = headers;
  }

  toRequest(): Request {
    const { method, url, headers } = this;
    const body = headers.announceBody() && !["GET", "HEAD"].includes(method) ? withheldBody() : undefined;
    this.#request ??= new Request(url, { method, headers: headers.pairs(), body, duplex: "half" } as RequestInit);
    return this.#request;
  }
}

const USUAL_METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];

/** A Request respells some methods, and throws for others. */
const standardMethod = (method: string): string =>
  USUAL_METHODS.includes(method) ? method : new Request("http://base.invalid", { method }).method;

/**
 * The request as it is now, after the middleware so far; or, as a string, why no standard URL says what the framework
 * routes by. A Host with a path in it, or a path with dot segments, would take one route's token to another.
 */
function viewOf(native: NodeRequest, method = native.method): LazyRequest | string {
  const { protocol, headers, originalUrl } = native;
  const [scheme, target] = [SCHEME.exec(String(protocol).toLowerCase()), targetOf(native)];
  const host = String(headers.host ?? headers[":authority"] ?? "");
  if (!scheme) return "the scheme, which may come from X-Forwarded-Proto, is not http, https, ws or wss";
  if (!HOST.test(host)) return "the Host header is not a host and a port";
  try {
    const named = splitTarget(originalUrl).origin;
    if (named && new URL(named).host !== new URL(`${named.split(":")[0]}://${host}`).host) {
      return "the target names another host than the Host header does";
    }
    const url = new URL(`http${scheme[1]}://${host}${target}`);
    if (target.includes("#") || withNormalEscapes(url.pathname) !== withNormalEscapes(target.split("?")[0])) {
      return "the target is not a path, or has a dot segment, a backslash or a fragment";
    }
    return new NodeRequestView(standardMethod(method), url.href, new NodeHeaders(headers));
  } catch {
    return "the method or the Host header is not valid in a standard Request";
  }
}

export function answerPublicNodeRequest(guard: Guard, native: NodeRequest): Response | undefined {
  const { method, originalUrl, url = "" } = native;
  // Nearly every request is neither a preflight nor for the metadata, and is not worth reading twice.
  const mayBePublic =
    /^options$/i.test(method) || originalUrl.includes(RESOURCE_METADATA) || url.includes(RESOURCE_METADATA);
  const request = mayBePublic ? viewOf(native) : undefined;
  return typeof request === "object" ? guard.answerPublicView(request) : undefined;
}

export function checkNodeRequest(
  guard: Guard,
  native: NodeRequest,
  requirement: Requirement,
  method = native.method,
): Response | Promise<Access | Response> {
  const request = viewOf(native, method);
  return typeof request === "string"
    ? refuseUnreadable(guard, { method, originalUrl: native.originalUrl }, request)
    : guard.checkCopy(native, request, requirement);
}

/** The answer to a request that cannot be compared with its token, which is left unspent. */
export function refuseUnreadable(
  guard: Guard,
  { method, originalUrl }: Pick<NodeRequest, "method" | "originalUrl">,
  reason: string,
): Response {
  const [path] = splitTarget(originalUrl).rest.split(/[?#]/);
  guard.report?.({ status: 400, error: "invalid_request", reason, method, path });
  return refuse(400, "invalid_request", reason);
}

/** Both frameworks go on to the handler if the error is falsy, and Express also if it is the word "route". */
export const asError = (thrown: unknown): Error =>
  thrown instanceof Error ? thrown : new Error("a guard's check or requirement failed", { cause: thrown });
