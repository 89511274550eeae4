import { decode } from "../../token/decode.ts";
import { MacaroonError } from "../../token/errors.ts";
import { type OAuthClient, tokenLease } from "../oauth/oauth-client.ts";
import { type JsonResponse, unexpectedResponse } from "../oauth/transport.ts";
import { type HandOverTarget, handOver } from "../requests/hand-over.ts";
import type { Lease } from "../support/renewable.ts";

/** A grant or an RPT, and who it is addressed to. */
export interface HeldToken {
  token: string;
  to: string | undefined;
  /** In seconds since 1970. */
  exp: number | undefined;
}

export function heldLease(answer: JsonResponse): Lease<HeldToken> {
  const { value: token, renewAt } = tokenLease(answer);
  try {
    const [{ to, claims }] = decode(token).blocks;
    return { value: { token, to, exp: claims[0]?.exp as number | undefined }, renewAt };
  } catch (error) {
    throw error instanceof MacaroonError ? unexpectedResponse(answer) : error;
  }
}

export const canPresent = ({ possessor }: OAuthClient, { to }: HeldToken, { recipient }: HandOverTarget): boolean =>
  to === possessor.uri || to === recipient;

/** `held` with a fresh block. A bearer grant is addressed past the client, and goes as it is. */
export async function tokenFor(oauth: OAuthClient, held: HeldToken, target: HandOverTarget): Promise<string> {
  if (!canPresent(oauth, held, target)) {
    throw new MacaroonError("wrong_recipient", `this bearer grant is for ${held.to}, not for ${target.recipient}`);
  }
  if (held.to === oauth.possessor.uri) return handOver(oauth, held.token, target);
  const [name] =
    Object.entries({ ...target.options, bindBodies: target.binding }).find(([, value]) => value !== undefined) ?? [];
  if (name) throw new TypeError(`${name} needs a block of the client's, which a bearer grant does not take`);
  return held.token;
}
