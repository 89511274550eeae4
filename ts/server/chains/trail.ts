// What the server notes of an authentic chain: who held it, and what to spend.
import type { Checked, Query } from "../../token/checks.ts";
import { asciiAt, nonceOf, timeOf } from "../../token/fields.ts";
import { ASK, CLAIMS, TO } from "../../token/format.ts";
import { parseObject } from "../../token/groups.ts";
import type { BlockLayout, Layout } from "../../token/layout.ts";
import type { Hop } from "../../web/audit.ts";
import { hashOf } from "../secrets.ts";

/** The claims of a grant, as this server writes them. */
export interface Grant {
  client_id: string;
  exp: number;
  sub?: string;
  sub_iss?: string;
  scope?: string;
  aud?: string[];
  bearer?: true;
  permissions?: { resource_id: string; resource_scopes: string[] }[];
  /** In an RPT: the resource of each policy that gave it, and who owns those. */
  policies?: Record<string, string>;
  owners?: string[];
  /** In a PAT: its refresh token's id. */
  sid?: string;
}

export interface Spend {
  id: string;
  datedAt: number;
  until: number;
}

/** A block is its URI and nonce together. */
export const blockId = ({ uri, nonce }: Pick<Hop, "uri" | "nonce">): string => `${nonce} ${uri}`;

/** In the order written, nested blocks included. */
export function hopsOf(bytes: Uint8Array, { blocks, steps }: Layout): Hop[] {
  const hops = blocks.map(
    (block): Hop => ({
      uri: block.uri,
      nonce: nonceOf(bytes, block),
      issuedAt: timeOf(bytes, block),
      to: block.to,
      depth: block.depth || undefined,
    }),
  );
  for (const { tag, block, source, length } of steps) if (tag === TO) hops[block].to ??= asciiAt(bytes, source, length);
  return hops;
}

/** Reads the grant alone, whatever is wrong with the later blocks. */
export function readGrant(bytes: Uint8Array, { blocks: [first], steps }: Layout, issuer: string): Grant | undefined {
  const step = first.uri === issuer ? steps.find(({ tag, block }) => tag === CLAIMS && block === 0) : undefined;
  return step && (parseObject(bytes, step.source, step.source + step.length, first) as unknown as Grant);
}

/** The party that a token is left with: its recipient or, without one, its last possessor. */
export function holderOf(bytes: Uint8Array, { addressedBy, blocks, lastBlock }: Layout): string {
  return addressedBy ? asciiAt(bytes, addressedBy.source, addressedBy.length) : blocks[lastBlock].uri;
}

function handOverOf({ blocks, lastBlock, addressedBy }: Layout): BlockLayout {
  const last = blocks[lastBlock];
  return addressedBy ? last : (last.previous ?? last);
}

/** What accepting a token or a request uses up. The issuer's own first block is the grant, and is never spent. */
export function spendOf(layout: Layout, hops: Hop[], { ends }: Checked, { caller, policy }: Query): Spend | undefined {
  const block = handOverOf(layout);
  const hop = hops[block.index];
  const isRequest = layout.kind === "request";
  if (!isRequest && block.index === 0 && hop.uri === policy.issuer) return undefined;
  const asks = isRequest ? layout.steps.filter((step) => step.tag === ASK && step.block === block.index).length : 0;
  // The caller's own block must not count: with a short one it could have the hand-over forgotten early.
  const covered = block.index === layout.lastBlock ? ends : ends.slice(0, layout.lastBlock);
  return {
    id: hashOf(`${blockId(hop)} ${caller} ${asks}`).slice(0, 32),
    datedAt: hop.issuedAt,
    until: Math.ceil(Math.min(...covered) + policy.clockSkew),
  };
}
