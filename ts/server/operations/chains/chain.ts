// What the server reads from an authentic chain: its grant, and who held it.

import type { Hop } from "../../../protocol/audit.ts";
import type { ExchangedToken, PROGRAM_CLAIM, Program } from "../../../protocol/exchange.ts";
import type { DeferredClaim } from "../../../protocol/jobs.ts";
import { PROTECTION_SCOPE } from "../../../protocol/names.ts";
import { asciiAt, nonceOf, timeOf } from "../../../token/fields.ts";
import { CLAIMS, TO } from "../../../token/format.ts";
import { type Group, parseObject } from "../../../token/groups.ts";
import type { Layout } from "../../../token/layout.ts";
import type { Claims, Permission, VerifiedRequest, VerifiedToken } from "../../../token/types.ts";
import type { Refusal } from "../../support/refusal.ts";

/** The claims of a grant, as this server writes them. */
export interface Grant {
  client_id: string;
  exp: number;
  sub?: string;
  sub_iss?: string;
  scope?: string;
  aud?: string[];
  bearer?: true;
  exchanged?: ExchangedToken;
  /** Those copied from the provider's access token. */
  claims?: Claims;
  [PROGRAM_CLAIM]?: Program;
  crit?: string[];
  deferred?: DeferredClaim;
  permissions?: Permission[];
  /** In an RPT: the resource of each policy that gave it, and who owns those. */
  policies?: Record<string, string>;
  owners?: string[];
  /** In an RPT that came of an upgrade: the nonce of the first RPT of its lineage. */
  first_rpt?: string;
  /** The id of what the grant came from: a PAT's refresh token, or a person's access token. */
  sid?: string;
  /** In a grant that works without a key: the version of the client secret that it was issued for, unless 0. */
  secret_version?: number;
}

/** PATs and bearer grants need no block of their client's, so they end with its secret and not with its key. */
export const worksWithoutKey = ({ bearer, scope }: Partial<Grant>): boolean =>
  bearer === true || scope === PROTECTION_SCOPE;

export interface ChainSettings {
  readonly issuer: string;
  /** In seconds. */
  readonly clockSkew: number;
  readonly clock: () => number;
}

export interface Chain {
  readonly hops: Hop[];
  readonly grant: Grant | undefined;
}

/** A hash that names a block's use, and the time in that block, which its MAC covers. */
export interface DatedId {
  id: string;
  datedAt: number;
}

/** Something that can be accepted only once, and must be remembered `until` the chains that have it have expired. */
export interface Spendable extends DatedId {
  until: number;
}

export interface ChainContents {
  readonly verified: VerifiedToken | VerifiedRequest;
  readonly groups: readonly Group[];
}

/** An authentic chain, after the checks that need no trip to the store. */
export interface CheckedChain extends Chain {
  readonly kind: "token" | "request";
  readonly time: number;
  readonly caller: string;
  /** A hash of the caller's attempt id, or "" without one. */
  readonly attempt: string;
  readonly spendables: readonly Spendable[];
  readonly result: ChainContents | Refusal;
}

/** A block is identified by its URI and its nonce together. */
export const blockId = ({ uri, nonce }: Pick<Hop, "uri" | "nonce">): string => `${nonce} ${uri}`;

/** With the blocks before the queue, if the grant is a job's. The first one's nonce is then the grant's id too. */
export const wholeWayOf = ({ hops, grant }: Chain): Hop[] =>
  grant?.deferred ? [...grant.deferred.chain, ...hops] : hops;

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

/** Whoever a token is left with: its recipient or, without one, its last possessor. */
export function holderOf(bytes: Uint8Array, { addressedBy, blocks, lastBlock }: Layout): string {
  return addressedBy ? asciiAt(bytes, addressedBy.source, addressedBy.length) : blocks[lastBlock].uri;
}
