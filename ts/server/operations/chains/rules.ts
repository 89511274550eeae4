// The rules of the token format, as this server applies them to an authentic chain.
import { checkRules, DEFAULT_SECONDS, requestResult, tokenResult, type Verification } from "../../../token/checks.ts";
import { asMacaroonError } from "../../../token/errors.ts";
import type { Layout } from "../../../token/layout.ts";
import { refusedToken } from "../../support/refusal.ts";
import type { Privileges } from "../clients/client.ts";
import type { Pace } from "../clients/registry.ts";
import { type ChainSettings, type CheckedChain, type Grant, holderOf, hopsOf, readGrant } from "./chain.ts";
import { spendableRepliesOf, spendablesOf } from "./spendables.ts";

export interface VerificationRequest {
  token: string;
  /** Default: "token". A "request" is a question to a third party. */
  kind?: "token" | "request";
  /** Default: whoever the token is left with. */
  caller?: string;
  understands?: readonly string[];
  /** A hash of the caller's attempt id. */
  attempt?: string;
  /** What the admin has allowed the caller to accept. */
  accepts?: Privileges;
  /** Third parties' replies to this possessor are spent too. */
  spendsRepliesTo?: string;
  /** Default: "paced". */
  pace?: Pace;
}

/** A chain that breaks a rule is returned with its refusal, since the audit record notes such chains too. */
export function checkChain(
  bytes: Uint8Array,
  layout: Layout,
  request: VerificationRequest,
  settings: ChainSettings,
): CheckedChain {
  const { token, kind = "token", caller = holderOf(bytes, layout), understands = [], attempt = "", accepts } = request;
  const config = {
    issuer: settings.issuer,
    clockSkew: 1000 * settings.clockSkew,
    maxAge: 1000 * DEFAULT_SECONDS.maxAge,
    maxLifetime: 1000 * DEFAULT_SECONDS.maxLifetime,
    allowUnaddressed: accepts?.accept_unaddressed === true,
    allowAnyOrigin: accepts?.accept_any_origin === true || kind === "request",
  };
  const time = settings.clock();
  const verification: Verification = { token, kind, caller, understands, now: time, config };
  try {
    const checked = checkRules(bytes, layout, verification);
    const hops = hopsOf(bytes, layout);
    const verified = (kind === "token" ? tokenResult : requestResult)(bytes, layout, checked);
    const spendables = spendablesOf(layout, hops, checked, verification);
    if (request.spendsRepliesTo)
      spendables.push(...spendableRepliesOf(layout, hops, checked, config, request.spendsRepliesTo));
    const grant = verified.grant as Grant | undefined;
    return { kind, time, caller, attempt, hops, grant, spendables, result: { verified, groups: checked.groups } };
  } catch (error) {
    const { code, message } = asMacaroonError(error);
    const [hops, grant] = [hopsOf(bytes, layout), readGrant(bytes, layout, settings.issuer)];
    return { kind, time, caller, attempt, hops, grant, spendables: [], result: refusedToken(code, message) };
  }
}
