// The check that a request's body is the one that its hand-over names. The body stays there for the application.
import { BODY_CLAIM, BODY_TYPE_CLAIM, digestOf } from "../../protocol/digest.ts";
import type { Access } from "../access.ts";
import { isUnbound } from "./binding.ts";
import type { RequestView } from "./request-view.ts";
import { GuardRefusal } from "./responses.ts";

export const DEFAULT_MAX_BODY_BYTES = 2 ** 20;

const OTHER_CHARSET = /charset\s*=(?!\s*"?utf-8"?\s*(;|$))/i;

/** A proxy may respell a media type so far. */
const normalType = (type: unknown): string => String(type).toLowerCase().replace(/[ \t]/g, "");

/** The hash that the hand-over names for a body of this type, unless it names none or several. */
export function boundHashOf(access: Access, contentType: string | null | undefined): string | undefined {
  const groups = isUnbound(access) ? [] : (access.chain.at(-2)?.claims ?? []);
  const all = (name: string) => groups.filter((group) => Object.hasOwn(group, name)).map((group) => group[name]);
  const [hash, ...others] = all(BODY_CLAIM);
  if (typeof hash !== "string" || others.some((it) => it !== hash)) return undefined;
  const [types, sent] = [all(BODY_TYPE_CLAIM), contentType ?? ""];
  const isOfType =
    types.length > 0 ? types.every((it) => normalType(it) === normalType(sent)) : !OTHER_CHARSET.test(sent);
  return isOfType ? hash : undefined;
}

export async function bodyFault(access: Access, request: RequestView, limit: number) {
  const bound = boundHashOf(access, request.headers.get("content-type"));
  if (bound === undefined)
    return new GuardRefusal("invalid_token", "the token names no body of this type; its sender needs bindBodies");
  const body = await request.peekBody(limit);
  if (body === "too long")
    return new GuardRefusal("invalid_request", `the body is longer than ${limit} bytes`, { status: 413 });
  if (body === "cut short") return new GuardRefusal("invalid_request", "the body did not arrive whole");
  return (await digestOf(body)) === bound
    ? undefined
    : new GuardRefusal("invalid_token", "the token was made for another body");
}
