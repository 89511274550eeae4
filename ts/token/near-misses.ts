// For an object that may have members of others' beside ours, such as the `init` of `fetch`.
import { requireMembers, unknownOption } from "./arguments.ts";

/** An edit adds, drops or replaces a letter, or swaps two neighbours. */
function isWithinEdits(one: string, other: string, edits: number): boolean {
  if (one === other) return true;
  if (edits === 0 || Math.abs(one.length - other.length) > edits) return false;
  let at = 0;
  while (one[at] === other[at]) at++;
  const isRestWithin = (skipped: number, skippedInOther: number): boolean =>
    isWithinEdits(one.slice(at + skipped), other.slice(at + skippedInOther), edits - 1);
  const isSwap = one[at] === other[at + 1] && one[at + 1] === other[at];
  return isRestWithin(1, 0) || isRestWithin(0, 1) || isRestWithin(1, 1) || (isSwap && isRestWithin(2, 2));
}

const lettersOf = (name: string): string => name.toLowerCase().replace(/[_-]/g, "");

/** Case, separators and a plural make no difference. The shorter a name, the more other words are close to it. */
function isNear(given: string, name: string): boolean {
  const [one, other] = [lettersOf(given), lettersOf(name)];
  return one === `${other}s` || isWithinEdits(one, other, name.length < 5 ? 0 : name.length < 8 ? 1 : 2);
}

/** Refuses a name that looks like a misspelling of a `known` one, or like one that is `misplaced` here. */
export function refuseNearMisses<T extends object>(
  value: T,
  name: string,
  known: readonly string[],
  misplaced: readonly string[] = [],
): T {
  for (const given in requireMembers(value, name)) {
    const isNearGiven = (it: string): boolean => isNear(given, it);
    if (!known.includes(given) && (known.some(isNearGiven) || misplaced.some(isNearGiven)))
      throw unknownOption(given, known);
  }
  return value;
}
