// The checks that follow the MAC, in the order of the table in docs/format.md.
import type { Submission } from "./authenticator.ts";
import { narrowedPermissions, narrowedScope, scopeLimit } from "./authority.ts";
import { buildBlocks } from "./blocks.ts";
import { MacaroonError, nameOf } from "./errors.ts";
import { names } from "./fields.ts";
import { type Group, readGroups } from "./groups.ts";
import type { BlockLayout, Layout } from "./layout.ts";
import type { VerifiedRequest, VerifiedToken } from "./types.ts";

/** Durations are in milliseconds. */
export interface Policy {
  readonly issuer: string;
  readonly clockSkew: number;
  readonly maxAge: number;
  readonly maxLifetime: number;
  readonly allowUnaddressed: boolean;
  readonly allowAnyOrigin: boolean;
}

export const DEFAULT_SECONDS = { clockSkew: 60, maxAge: 300, maxLifetime: 86_400 } as const;

export interface Query extends Submission {
  readonly caller: string;
  readonly understands: readonly string[];
  readonly now: number;
  readonly policy: Policy;
}

/** A token that passed every check. */
export interface Checked {
  readonly groups: readonly Group[];
  readonly grant: Group | undefined;
  /** When each block ends. */
  readonly ends: readonly number[];
  readonly expiresAt: number;
}

export function check(bytes: Uint8Array, layout: Layout, query: Query): Checked {
  const { policy } = query;
  const groups = readGroups(bytes, layout, query.caller, policy.issuer);
  if (!policy.allowUnaddressed) checkAddressed(layout);
  checkRecipients(bytes, layout, query.caller);
  // A third party that is asked a question receives no authority, so `aud` and `crit` do not bind it.
  const bindsCaller = layout.kind === "token";
  checkAudiences(layout, groups, bindsCaller ? query.caller : undefined);
  if (bindsCaller) checkUnderstood(groups, query.understands);
  const first = layout.blocks[0];
  if (first.uri !== policy.issuer && !policy.allowAnyOrigin) {
    throw new MacaroonError("untrusted_origin", `the chain begins with ${nameOf(first)}, which is not the issuer's`);
  }
  checkBegun(layout, groups, query);
  const ends = endsOf(layout, groups, policy);
  return {
    groups,
    grant: grantOf(layout, groups, policy.issuer),
    ends,
    expiresAt: checkUnexpired(layout, ends, query),
  };
}

export function grantOf({ blocks }: Layout, groups: readonly Group[], issuer: string): Group | undefined {
  const first = blocks[0];
  if (first.uri === issuer) for (const group of groups) if (group.block === first && !group.sealed) return group;
  return undefined;
}

export function tokenResult(bytes: Uint8Array, layout: Layout, { groups, grant, expiresAt }: Checked): VerifiedToken {
  const blocks = buildBlocks(bytes, layout, groups);
  if (!grant) return { blocks, grant: undefined, scope: [], permissions: [], expiresAt };
  const limit = scopeLimit(groups, grant);
  const permissions = narrowedPermissions(groups, grant, limit);
  return { blocks, grant: grant.claims ?? undefined, scope: narrowedScope(grant, limit), permissions, expiresAt };
}

export function requestResult(bytes: Uint8Array, layout: Layout, checked: Checked): VerifiedRequest {
  const asker = layout.blocks[layout.lastBlock].uri;
  const blocks = buildBlocks(bytes, layout, checked.groups);
  return { asker, blocks, grant: checked.grant?.claims ?? undefined, expiresAt: checked.expiresAt };
}

function checkAddressed({ blocks }: Layout): void {
  for (const { previous, namedBy } of blocks) {
    if (previous && !namedBy) throw new MacaroonError("unaddressed", `${nameOf(previous)} names no recipient`);
  }
}

/** Also records each block's recipient, now that it is known to be a string already at hand. */
function checkRecipients(bytes: Uint8Array, layout: Layout, caller: string): void {
  for (const block of layout.blocks) {
    const { previous, namedBy } = block;
    if (!previous || !namedBy) continue;
    if (!block.isByNamed) {
      throw new MacaroonError("wrong_recipient", `${nameOf(block)} is not by the party that ${nameOf(previous)} names`);
    }
    if (block.depth === 0) previous.to = block.uri;
  }
  const last = layout.blocks[layout.lastBlock];
  if (layout.addressedBy ? !names(bytes, layout.addressedBy, caller) : last.uri !== caller) {
    throw new MacaroonError("wrong_recipient", `${nameOf(last)} does not leave the ${layout.kind} with the caller`);
  }
  if (layout.addressedBy && layout.kind === "token") last.to = caller;
}

function topLevelOf(block: BlockLayout): BlockLayout {
  return block.depth > 0 && block.previous ? topLevelOf(block.previous) : block;
}

function checkAudiences({ blocks }: Layout, groups: readonly Group[], caller: string | undefined): void {
  for (const { block, restrictions } of groups) {
    const { aud } = restrictions;
    if (aud === undefined) continue;
    const home = topLevelOf(block);
    const allowed = new Set(typeof aud === "string" ? [aud] : aud).add(home.uri);
    if (block === home && home.to !== undefined) allowed.add(home.to);
    const stranger = blocks.find((later) => later.index > home.index && later.depth === 0 && !allowed.has(later.uri));
    if (stranger || (caller !== undefined && !allowed.has(caller))) {
      const who = stranger ? nameOf(stranger) : "the caller";
      throw new MacaroonError("wrong_audience", `the aud of ${nameOf(block)} does not allow ${who}`);
    }
  }
}

function checkUnderstood(groups: readonly Group[], understands: readonly string[]): void {
  let understood: Set<string> | undefined;
  for (const { block, claims, restrictions } of groups) {
    if (!restrictions.crit) continue;
    for (const name of restrictions.crit) {
      understood ??= new Set(understands);
      if (claims && understood.has(name)) continue;
      const cause = claims ? "does not understand a claim" : "may not read a sealed claim";
      throw new MacaroonError("not_understood", `the caller ${cause} that ${nameOf(block)} lists in crit`);
    }
  }
}

export const NONE: readonly string[] = [];

function checkBegun({ blocks }: Layout, groups: readonly Group[], { now, policy }: Query): void {
  const latest = now + policy.clockSkew;
  for (const block of blocks) {
    if (block.time > latest) throw new MacaroonError("not_yet_valid", `${nameOf(block)} is dated ahead`);
  }
  for (const { block, restrictions } of groups) {
    if (restrictions.nbf !== undefined && restrictions.nbf * 1000 > latest) {
      throw new MacaroonError("not_yet_valid", `the nbf of ${nameOf(block)} has not come`);
    }
  }
  for (const block of blocks) {
    if (block.previous && block.time < block.previous.time - 2 * policy.clockSkew) {
      throw new MacaroonError("out_of_order", `${nameOf(block)} is dated before ${nameOf(block.previous)}`);
    }
  }
}

function endsOf({ blocks }: Layout, groups: readonly Group[], policy: Policy): number[] {
  // NaN stands for "no exp": an exp can overflow to Infinity in milliseconds.
  const ends: number[] = [];
  for (let index = 0; index < blocks.length; index++) ends.push(Number.NaN);
  for (const { block, restrictions } of groups) {
    const { exp } = restrictions;
    if (exp !== undefined && !(ends[block.index] <= exp * 1000)) ends[block.index] = exp * 1000;
  }
  for (const { index, time } of blocks) {
    const stated = ends[index];
    ends[index] = Math.min(Number.isNaN(stated) ? time + policy.maxAge : stated, time + policy.maxLifetime);
  }
  return ends;
}

function checkUnexpired({ blocks }: Layout, ends: readonly number[], { now }: Query): number {
  let earliest = Number.POSITIVE_INFINITY;
  for (const block of blocks) {
    if (!(now < ends[block.index])) throw new MacaroonError("expired", `${nameOf(block)} has expired`);
    earliest = Math.min(earliest, ends[block.index]);
  }
  return earliest;
}
