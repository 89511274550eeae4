// The answer to a gateway's forward-auth call.
import type { IncomingMessage } from "node:http";
import { type ClaimValue, isClaimValue } from "../protocol/exchange.ts";
import { splitTarget } from "../protocol/urls.ts";
import type { GuardCore, Outcome } from "../resource/core/guard-core.ts";
import { viewOfMessage } from "../resource/core/message-view.ts";
import type { Requirement } from "../resource/core/requirement.ts";
import { identityHeaderLike, inAnySpelling } from "./identity-headers.ts";
import { FORWARDED, type Naming } from "./naming.ts";

/** RFC 6749, section 3.3. */
const SCOPE = /^[!#-[\]-~]+$/;
const METHOD = /^[A-Z][A-Z-]*$/;
const TARGET = /^\/[!-~]*$/;
// Some frameworks route by these. A token does not cover them, and the gateway chose the scope by the real request.
const METHOD_OVERRIDES = ["X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"].map(inAnySpelling);
const TARGET_OVERRIDES = ["X-Original-URL", "X-Rewrite-URL"].map(inAnySpelling);

/** `name=text`, or `name:=json` for a number or a boolean. */
function claimIn(written: string): [string, ClaimValue] {
  const [, name, isJson, text] = /^([\w.-]+)(:?)=(.+)$/.exec(written) ?? [];
  const value = name && (isJson ? JSON.parse(decodeURIComponent(text)) : decodeURIComponent(text));
  if (isClaimValue(value)) return [name, value];
  throw new TypeError("not a claim");
}

/**
 * What follows `/check`: perhaps claims, each after a semicolon, and perhaps a slash and scopes. An empty part, as from
 * an unset variable, must open no route.
 */
function requirementIn(rest: string): Requirement | undefined {
  if (rest === "") return {};
  try {
    const [head, ...tail] = rest.split("/");
    const asked = head.split(";").slice(1).map(claimIn);
    const claims = Object.fromEntries(asked);
    const scope =
      tail.length > 0
        ? tail
            .join("/")
            .split(/[+,]|%20/)
            .map(decodeURIComponent)
        : undefined;
    if (Object.keys(claims).length < asked.length || scope?.some((it) => !SCOPE.test(it))) return undefined;
    return { ...(scope && { scope }), ...(asked.length > 0 && { claims }) };
  } catch {
    return undefined;
  }
}

/** Why the service could understand the request otherwise than the guard would. */
function faultIn({ headersDistinct: headers }: IncomingMessage, naming: Naming, method: string, target: string) {
  const { methodHeader, targetHeader, ambiguousPath } = naming;
  // Of two, the service might read another than the one that was checked.
  const repeated = ["Authorization", methodHeader, targetHeader].find(
    (name) => (headers[name.toLowerCase()]?.length ?? 0) > 1,
  );
  if (repeated) return `the request has more than one ${repeated} header`;
  if (!METHOD.test(method)) {
    const hint = naming === FORWARDED ? "; for ingress-nginx, start the sidecar with --ingress-nginx" : "";
    return `the gateway must send the request's method in ${methodHeader}${hint}`;
  }
  if (!TARGET.test(target)) return `the gateway must send the request's path and query, in ASCII, in ${targetHeader}`;
  if (ambiguousPath?.test(target.split("?", 1)[0])) return "the service might read the path as another";
  // After an upgrade the gateway passes bytes on unchecked, and in a protocol such as h2c those are further requests.
  if (headers.upgrade?.some((protocol) => protocol.toLowerCase() !== "websocket")) {
    return "the request asks for an upgrade to another protocol than WebSocket";
  }
  for (const [name, values = []] of Object.entries(headers)) {
    const imitated = identityHeaderLike(name);
    if (imitated) return `the request has its own ${imitated} header`;
    if (METHOD_OVERRIDES.includes(inAnySpelling(name)) && values.some((value) => value !== method)) {
      return "a header of the request names another method";
    }
    if (TARGET_OVERRIDES.includes(inAnySpelling(name)) && values.some((value) => splitTarget(value).rest !== target)) {
      return "a header of the request names another URL";
    }
  }
  return undefined;
}

/** The guard takes the origin from its publicUrl. The sender may have chosen any host that the gateway passes on. */
export const viewOf = (message: IncomingMessage, method: string, target: string) =>
  viewOfMessage(message, method, "http://sidecar.invalid", target, message.headers);

/** `rest`: what follows `/check` in the path. */
export function check(guard: GuardCore, naming: Naming, message: IncomingMessage, rest: string): Promise<Outcome> {
  const read = (name: string): string => String(message.headers[name.toLowerCase()] ?? "");
  const [method, target] = [read(naming.methodHeader), naming.targetIn(read(naming.targetHeader))];
  const requirement = requirementIn(rest);
  const fault = requirement
    ? faultIn(message, naming, method, target)
    : "what follows /check/ must be scopes, joined by +, and each claim after /check; must be name=value";
  return guard.check(
    fault ? { method, target: splitTarget(target).rest, fault } : viewOf(message, method, target),
    requirement ?? {},
  );
}
