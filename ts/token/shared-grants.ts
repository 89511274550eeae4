// Many tokens of a batch begin with the same grant, whose MAC need be computed only once.
import { KEY_ID_LENGTH, PREVIOUS, SEALED } from "./format.ts";
import type { Layout } from "./layout.ts";

/** Marks each token whose first block equals that of an earlier one. It reads no key and no MAC. */
export function findSharedGrants(bytes: Uint8Array, layouts: readonly Layout[]): void {
  // One candidate for each nonce keeps the work linear, whatever a sender chooses.
  const lenders = new Map<number, number>();
  for (let index = 0; index < layouts.length; index++) {
    const layout = layouts[index];
    if (!hasPlainGrant(layout)) continue;
    const at = layout.blocks[0].nonceAt + KEY_ID_LENGTH;
    const nonceStart = (bytes[at] << 16) | (bytes[at + 1] << 8) | bytes[at + 2];
    const lender = lenders.get(nonceStart);
    if (lender !== undefined && sameGrant(bytes, layouts[lender], layout)) layout.lender = lender;
    else lenders.set(nonceStart, index);
  }
}

/** Whether the first block ends where the second begins, and has nothing to decrypt. */
function hasPlainGrant({ blocks, steps }: Layout): boolean {
  if (blocks.length < 2 || blocks[1].depth > 0) return false;
  for (let index = 0; steps[index].tag !== PREVIOUS; index++) if (steps[index].tag === SEALED) return false;
  return true;
}

/** It has no early exit, so that its time does not tell a sender how much of another's grant it has guessed. */
function sameGrant(bytes: Uint8Array, one: Layout, other: Layout): boolean {
  const [at, otherAt] = [one.start, other.start];
  const length = one.blocks[1].nonceAt - at;
  if (other.blocks[1].nonceAt - otherAt !== length || other.blocks[0].keySlot !== one.blocks[0].keySlot) return false;
  let difference = 0;
  for (let index = 0; index < length; index++) difference |= bytes[at + index] ^ bytes[otherAt + index];
  return difference === 0;
}
