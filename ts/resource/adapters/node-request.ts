// A standard Request for a framework that is built on node:http.
import type { Access } from "../access.ts";
import type { Guard } from "../guard.ts";
import type { Requirement } from "../requirement.ts";
import { refuse } from "../responses.ts";

/** What Express's and Fastify's requests have in common. */
export interface NodeRequest {
  method: string;
  protocol: string;
  originalUrl: string;
  headers: Record<string, string | string[] | undefined>;
}

const converted = new WeakMap<NodeRequest, Request>();

/**
 * `undefined` unless the standard URL says what the framework routes by. Otherwise a Host with a path in it, or a path
 * with dot segments, would take a token that was made for one route to another.
 */
function convert({ method, protocol, originalUrl: target, headers }: NodeRequest): Request | undefined {
  const host = String(headers.host ?? headers[":authority"] ?? "");
  if (!/^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i.test(host) || !/^https?$/.test(protocol) || target.includes("#"))
    return undefined;
  try {
    const url = new URL(`${protocol}://${host}${target}`);
    if (url.pathname !== target.split("?")[0]) return undefined;
    const named = Object.entries(headers).filter(([name]) => !name.startsWith(":"));
    const pairs = named.flatMap(([name, values = []]) => [values].flat().map((it): [string, string] => [name, it]));
    return new Request(url, { method, headers: pairs });
  } catch {
    return undefined;
  }
}

export function standardRequest(native: NodeRequest): Request | undefined {
  const request = converted.get(native) ?? convert(native);
  if (request) converted.set(native, request);
  return request;
}

export async function checkNodeRequest(
  guard: Guard,
  native: NodeRequest,
  requirement: Requirement,
): Promise<Access | Response> {
  const request = standardRequest(native);
  return request
    ? guard.check(request, requirement)
    : refuse(400, "invalid_request", "the URL is not in its normal form");
}

/** Both frameworks take a falsy error, and Express the word "route", as leave to go on. */
export const asError = (thrown: unknown): Error =>
  thrown instanceof Error ? thrown : new Error("a guard's check or requirement failed", { cause: thrown });
