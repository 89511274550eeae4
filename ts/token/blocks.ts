import { nonceOf } from "./fields.ts";
import { CLAIMS, PREVIOUS, SEALED } from "./format.ts";
import type { BlockLayout, Layout } from "./layout.ts";
import type { Block, Claims } from "./types.ts";

function emptyBlock(bytes: Uint8Array, block: BlockLayout): Block {
  const { uri, to, time: issuedAt } = block;
  const nonce = nonceOf(bytes, block);
  return to === undefined
    ? { uri, nonce, issuedAt, claims: [], sealed: [], nested: [] }
    : { uri, nonce, issuedAt, to, claims: [], sealed: [], nested: [] };
}

/** The top-level blocks as users see them. `groups` has one item for each CLAIMS and SEALED step, in order. */
export function buildBlocks(bytes: Uint8Array, layout: Layout, groups: readonly { claims: Claims | null }[]): Block[] {
  const all = layout.blocks.map((block) => emptyBlock(bytes, block));
  const topLevel = [all[0]];
  let nextGroup = 0;
  for (const step of layout.steps) {
    const block = all[step.block];
    if (step.tag === CLAIMS) {
      const claims = groups[nextGroup++].claims as Claims;
      // Most blocks have one group, and a first push makes room for seventeen.
      if (block.claims.length === 0) block.claims = [claims];
      else block.claims.push(claims);
    } else if (step.tag === SEALED) {
      block.sealed.push(groups[nextGroup++].claims);
    } else if (step.tag === PREVIOUS && layout.blocks[step.block].depth === 0) {
      topLevel.push(block);
    } else if (step.tag === PREVIOUS) {
      const asker = all[step.source];
      block.after = { claims: asker.claims.length, sealed: asker.sealed.length };
      asker.nested.push(block);
    }
  }
  return topLevel;
}
