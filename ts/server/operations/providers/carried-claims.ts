// The claims that a provider's entry has copied from an access token into its grant.
import { type ClaimValue, hasValue } from "../../../protocol/exchange.ts";
import type { Claims } from "../../../token/types.ts";
import { valueAt, valuesIn } from "./marks.ts";
import type { ClaimSource } from "./provider.ts";
import { refused, type SignedToken } from "./signed-tokens.ts";

/** As JSON. They go into every token of the chain, and many servers limit a header to 8 KB. */
const MAX_BYTES = 2048;
const MAX_DEPTH = 8;

function kept(value: unknown, keep: ClaimValue[]): unknown {
  const found = [...new Set(valuesIn(value).filter((it) => hasValue(keep, it)))];
  return typeof value === "object" && value !== null ? found : found[0];
}

function read(claims: Claims, { at, split, keep }: ClaimSource): unknown {
  const written = valueAt(claims, at);
  const value = split && typeof written === "string" ? written.split(split).filter(Boolean) : written;
  return keep ? kept(value, keep) : value;
}

/** Parsing has rounded a larger number, which could make two tenants one. */
function canCarry(value: unknown, depth = 0): boolean {
  if (typeof value === "number") return Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  if (typeof value !== "object" || value === null) return true;
  return depth < MAX_DEPTH && Object.values(value).every((it) => canCarry(it, depth + 1));
}

const sizeOf = (value: unknown): number => new TextEncoder().encode(JSON.stringify(value)).length;

/** Nothing is ever cut short, since a service may also refuse a person for a value. */
export function carriedClaims({ provider, claims }: SignedToken): Claims | undefined {
  const found = Object.entries(provider.claims ?? {}).flatMap(([name, source]): [string, unknown][] => {
    const value = read(claims, typeof source === "string" ? { at: source } : source);
    if (canCarry(value)) return value === undefined || value === null ? [] : [[name, value]];
    throw refused(`its claim ${name} has a number beyond 2^53, or is nested more than ${MAX_DEPTH} deep`);
  });
  const carried = Object.fromEntries(found);
  if (sizeOf(carried) <= MAX_BYTES) return found.length > 0 ? carried : undefined;
  const [[largest]] = found.sort(([, one], [, other]) => sizeOf(other) - sizeOf(one));
  throw refused(
    `its claims take ${sizeOf(carried)} bytes, and a grant holds ${MAX_BYTES}; ` +
      `list the values that matter in claims.${largest}.keep`,
  );
}
