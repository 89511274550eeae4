// The checks that follow the MAC, in the order of the table in docs/format.md.
import type { PresentedToken } from "./authenticator.ts";
import { buildBlocks } from "./blocks.ts";
import { blockName, MacaroonError } from "./errors.ts";
import { namesUri } from "./fields.ts";
import { type Group, readGroups } from "./groups.ts";
import type { BlockLayout, Layout } from "./layout.ts";
import { narrowedPermissions, narrowedScope, scopeLimit } from "./narrowing.ts";
import type { VerifiedRequest, VerifiedToken } from "./types.ts";

/** Durations are in milliseconds. */
export interface VerifierConfig {
  readonly issuer: string;
  readonly clockSkew: number;
  readonly maxAge: number;
  readonly maxLifetime: number;
  readonly allowUnaddressed: boolean;
  readonly allowAnyOrigin: boolean;
}

export const DEFAULT_SECONDS = { clockSkew: 60, maxAge: 300, maxLifetime: 86_400 } as const;

export interface Verification extends PresentedToken {
  readonly caller: string;
  readonly understands: readonly string[];
  readonly now: number;
  readonly config: VerifierConfig;
}

/** A token that passed every check. */
export interface CheckedToken {
  readonly groups: readonly Group[];
  readonly grant: Group | undefined;
  /** When each block expires. */
  readonly expiries: readonly number[];
  readonly expiresAt: number;
}

export function checkRules(bytes: Uint8Array, layout: Layout, verification: Verification): CheckedToken {
  const { config } = verification;
  const groups = readGroups(bytes, layout, verification.caller, config.issuer);
  if (!config.allowUnaddressed) checkAddressed(layout);
  checkRecipients(bytes, layout, verification.caller);
  // A third party that gets a request receives no authority, so `aud` and `crit` do not bind it.
  const bindsCaller = layout.kind === "token";
  checkAudiences(layout, groups, bindsCaller ? verification.caller : undefined);
  if (bindsCaller) checkUnderstood(groups, verification.understands);
  const first = layout.blocks[0];
  if (first.uri !== config.issuer && !config.allowAnyOrigin) {
    throw new MacaroonError("untrusted_origin", `the chain begins with ${blockName(first)}, which is not the issuer's`);
  }
  checkNotEarly(layout, groups, verification);
  const expiries = expiriesOf(layout, groups, config);
  return {
    groups,
    grant: grantOf(layout, groups, config.issuer),
    expiries,
    expiresAt: checkUnexpired(layout, expiries, verification),
  };
}

export function grantOf({ blocks }: Layout, groups: readonly Group[], issuer: string): Group | undefined {
  const first = blocks[0];
  if (first.uri === issuer) for (const group of groups) if (group.block === first && !group.sealed) return group;
  return undefined;
}

export function tokenResult(
  bytes: Uint8Array,
  layout: Layout,
  { groups, grant, expiresAt }: CheckedToken,
): VerifiedToken {
  const blocks = buildBlocks(bytes, layout, groups);
  if (!grant) return { blocks, grant: undefined, scope: [], permissions: [], expiresAt };
  const limit = scopeLimit(groups, grant);
  const permissions = narrowedPermissions(groups, grant, limit);
  return { blocks, grant: grant.claims ?? undefined, scope: narrowedScope(grant, limit), permissions, expiresAt };
}

export function requestResult(bytes: Uint8Array, layout: Layout, checked: CheckedToken): VerifiedRequest {
  const asker = layout.blocks[layout.lastBlock].uri;
  const blocks = buildBlocks(bytes, layout, checked.groups);
  return { asker, blocks, grant: checked.grant?.claims ?? undefined, expiresAt: checked.expiresAt };
}

function checkAddressed({ blocks }: Layout): void {
  for (const { previous, namedBy } of blocks) {
    if (previous && !namedBy) throw new MacaroonError("unaddressed", `${blockName(previous)} names no recipient`);
  }
}

/** It also records each block's recipient, which by now is known to equal a string that is already in memory. */
function checkRecipients(bytes: Uint8Array, layout: Layout, caller: string): void {
  for (const block of layout.blocks) {
    const { previous, namedBy } = block;
    if (!previous || !namedBy) continue;
    if (!block.isByNamed) {
      throw new MacaroonError(
        "wrong_recipient",
        `${blockName(block)} is not by the party that ${blockName(previous)} names`,
      );
    }
    if (block.depth === 0) previous.to = block.uri;
  }
  const last = layout.blocks[layout.lastBlock];
  if (layout.addressedBy ? !namesUri(bytes, layout.addressedBy, caller) : last.uri !== caller) {
    throw new MacaroonError("wrong_recipient", `${blockName(last)} does not leave the ${layout.kind} with the caller`);
  }
  if (layout.addressedBy && layout.kind === "token") last.to = caller;
}

function topLevelOf(block: BlockLayout): BlockLayout {
  return block.depth > 0 && block.previous ? topLevelOf(block.previous) : block;
}

/** Who may hold the token after this group, if it has an `aud`. */
export function allowedBy({ block, restrictions: { aud } }: Group): Set<string> | undefined {
  if (aud === undefined) return undefined;
  const topLevel = topLevelOf(block);
  const allowed = new Set(typeof aud === "string" ? [aud] : aud).add(topLevel.uri);
  return block === topLevel && topLevel.to !== undefined ? allowed.add(topLevel.to) : allowed;
}

function checkAudiences({ blocks }: Layout, groups: readonly Group[], caller: string | undefined): void {
  for (const group of groups) {
    const allowed = allowedBy(group);
    if (!allowed) continue;
    const { block } = group;
    const topLevel = topLevelOf(block);
    const outsider = blocks.find(
      (later) => later.index > topLevel.index && later.depth === 0 && !allowed.has(later.uri),
    );
    if (outsider || (caller !== undefined && !allowed.has(caller))) {
      const who = outsider ? blockName(outsider) : "the caller";
      throw new MacaroonError("wrong_audience", `the aud of ${blockName(block)} does not allow ${who}`);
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
      throw new MacaroonError("not_understood", `the caller ${cause} that ${blockName(block)} lists in crit`);
    }
  }
}

export const NO_CLAIM_NAMES: readonly string[] = [];

function checkNotEarly({ blocks }: Layout, groups: readonly Group[], { now, config }: Verification): void {
  const latest = now + config.clockSkew;
  for (const block of blocks) {
    if (block.time > latest) throw new MacaroonError("not_yet_valid", `${blockName(block)} is dated ahead`);
  }
  for (const { block, restrictions } of groups) {
    if (restrictions.nbf !== undefined && restrictions.nbf * 1000 > latest) {
      throw new MacaroonError("not_yet_valid", `the nbf of ${blockName(block)} has not come`);
    }
  }
  for (const block of blocks) {
    if (block.previous && block.time < block.previous.time - 2 * config.clockSkew) {
      throw new MacaroonError("out_of_order", `${blockName(block)} is dated before ${blockName(block.previous)}`);
    }
  }
}

function expiriesOf({ blocks }: Layout, groups: readonly Group[], config: VerifierConfig): number[] {
  // NaN stands for "no exp": an exp can overflow to Infinity in milliseconds.
  const expiries: number[] = [];
  for (let index = 0; index < blocks.length; index++) expiries.push(Number.NaN);
  for (const { block, restrictions } of groups) {
    const { exp } = restrictions;
    if (exp !== undefined && !(expiries[block.index] <= exp * 1000)) expiries[block.index] = exp * 1000;
  }
  for (const { index, time } of blocks) {
    const stated = expiries[index];
    expiries[index] = Math.min(Number.isNaN(stated) ? time + config.maxAge : stated, time + config.maxLifetime);
  }
  return expiries;
}

function checkUnexpired({ blocks }: Layout, expiries: readonly number[], { now }: Verification): number {
  let earliest = Number.POSITIVE_INFINITY;
  for (const block of blocks) {
    if (!(now < expiries[block.index])) throw new MacaroonError("expired", `${blockName(block)} has expired`);
    earliest = Math.min(earliest, expiries[block.index]);
  }
  return earliest;
}
