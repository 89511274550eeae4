// The claims that a block lists in `crit`, which only the service can judge.
import { isStringArray, requireObject } from "../../token/arguments.ts";
import { ownMember } from "../../token/restrictions.ts";
import type { Block, Claims } from "../../token/types.ts";
import type { RequestView } from "./request-view.ts";
import { GuardRefusal } from "./responses.ts";

/** Judges a claim that a group lists in `crit`. `value` is `undefined` if the group lacks it. Only `true` passes. */
export type Check = (
  value: unknown,
  context: { request: Request; block: Block; group: Claims },
) => boolean | Promise<boolean>;

type Checks = ReadonlyMap<string, Check>;
type CriticalClaim = [name: string, block: Block, group: Claims];

export function readChecks(checks: Record<string, Check>): Map<string, Check> {
  const entries = Object.entries(requireObject(checks, "checks"));
  if (entries.every(([name, check]) => /^[^ ]+$/.test(name) && typeof check === "function")) return new Map(entries);
  throw new TypeError("checks must map claim names without spaces to functions");
}

/** In the order written, with each block's nested blocks after it. */
function criticalClaimsIn(blocks: Block[], found: CriticalClaim[] = []): CriticalClaim[] {
  for (const block of blocks) {
    // The server refuses a chain with `crit` in a group that this service may not read.
    for (const group of [...block.claims, ...block.sealed]) {
      const names = group && ownMember(group, "crit");
      if (group && isStringArray(names)) for (const name of new Set(names)) found.push([name, block, group]);
    }
    criticalClaimsIn(block.nested, found);
  }
  return found;
}

async function firstFault(claims: CriticalClaim[], checks: Checks, view: RequestView) {
  for (const [name, block, group] of claims) {
    const context = {
      get request() {
        return view.toRequest();
      },
      block,
      group,
    };
    if ((await checks.get(name)?.(ownMember(group, name), context)) === true) continue;
    const reason = `the check of ${name} refused the block of ${block.uri}`;
    return new GuardRefusal("invalid_token", "a critical claim does not hold", { reason });
  }
  return undefined;
}

/** The refusal, if a critical claim does not pass its check. A chain without any costs no promise. */
export function criticalClaimFault(chain: Block[], checks: Checks, view: RequestView) {
  const claims = criticalClaimsIn(chain);
  return claims.length > 0 ? firstFault(claims, checks, view) : undefined;
}
