// The check that a request's body is the one that its hand-over names. The body stays there for the application.
import { BODY_CLAIM, digestOf } from "../../protocol/digest.ts";
import type { Access } from "../access.ts";
import { isUnbound } from "./binding.ts";
import type { RequestView } from "./request-view.ts";
import { GuardRefusal } from "./responses.ts";

export const DEFAULT_MAX_BODY_BYTES = 2 ** 20;

/** The hash that the hand-over names, unless it names none or several. */
export function boundHashOf(access: Access): string | undefined {
  const groups = isUnbound(access) ? [] : (access.chain.at(-2)?.claims ?? []);
  const hashes = groups.filter((group) => Object.hasOwn(group, BODY_CLAIM)).map((group) => group[BODY_CLAIM]);
  return typeof hashes[0] === "string" && hashes.every((it) => it === hashes[0]) ? hashes[0] : undefined;
}

export async function bodyFault(access: Access, request: RequestView, limit: number) {
  const bound = boundHashOf(access);
  if (bound === undefined)
    return new GuardRefusal("invalid_token", "the token names no body, so its sender must set bindBodies");
  const body = await request.peekBody(limit);
  if (body === "too long")
    return new GuardRefusal("invalid_request", `the body is longer than ${limit} bytes`, { status: 413 });
  if (body === "cut short") return new GuardRefusal("invalid_request", "the body did not arrive whole");
  return (await digestOf(body)) === bound
    ? undefined
    : new GuardRefusal("invalid_token", "the token was made for another body");
}
