// What accepting a chain spends: its hand-over, a request to a third party, or that party's reply.
import type { Hop } from "../../../protocol/audit.ts";
import type { CheckedToken, Verification, VerifierConfig } from "../../../token/checks.ts";
import { ASK } from "../../../token/format.ts";
import type { BlockLayout, Layout } from "../../../token/layout.ts";
import { hashOf } from "../../support/secrets.ts";
import { blockId, type DatedId, type Spendable } from "./chain.ts";

function handOverOf({ blocks, lastBlock, addressedBy }: Layout): BlockLayout {
  const last = blocks[lastBlock];
  return addressedBy ? last : (last.previous ?? last);
}

/** The id under which a hand-over is spent. One block can make several requests, so theirs count its ASKs too. */
export const spentIdOf = (hop: Hop, caller: string, asks = 0): string =>
  hashOf(`${blockId(hop)} ${caller} ${asks}`).slice(0, 32);

/** What an earlier use of a complete token by this caller would have spent. */
export function earlierUseOf(layout: Layout, hops: Hop[], caller: string): DatedId {
  const hop = hops[handOverOf(layout).index];
  return { id: spentIdOf(hop, caller), datedAt: hop.issuedAt };
}

/** The issuer's own first block is the grant, and is never spent. */
export function spendablesOf(
  layout: Layout,
  hops: Hop[],
  { expiries }: CheckedToken,
  { caller, config }: Verification,
): Spendable[] {
  const block = handOverOf(layout);
  const hop = hops[block.index];
  const isRequest = layout.kind === "request";
  if (!isRequest && block.index === 0 && hop.uri === config.issuer) return [];
  const asks = isRequest ? layout.steps.filter((step) => step.tag === ASK && step.block === block.index).length : 0;
  // The caller's own block must not count: with a short-lived one, it could have the hand-over forgotten early.
  const covered = block.index === layout.lastBlock ? expiries : expiries.slice(0, layout.lastBlock);
  const until = Math.ceil(Math.min(...covered) + config.clockSkew);
  return [{ id: spentIdOf(hop, caller, asks), datedAt: hop.issuedAt, until }];
}

export const isReplyTo = ({ depth, previous }: BlockLayout, asker: string): boolean =>
  depth > 0 && previous?.uri === asker;

/** Each reply to `asker` is remembered until its own expiry, since the asker can change all that follows it. */
export const spendableRepliesOf = (
  layout: Layout,
  hops: Hop[],
  checked: CheckedToken,
  config: VerifierConfig,
  asker: string,
): Spendable[] =>
  layout.blocks
    .filter((block) => isReplyTo(block, asker))
    .map(({ index }) => ({
      id: hashOf(`reply ${blockId(hops[index])}`).slice(0, 32),
      datedAt: hops[index].issuedAt,
      until: Math.ceil(checked.expiries[index] + config.clockSkew),
    }));
