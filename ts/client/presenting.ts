import { decode } from "../token/decode.ts";
import { MacaroonError } from "../token/errors.ts";
import { type HandOverTarget, handOver } from "./hand-over.ts";
import { type OAuthClient, tokenLease } from "./oauth-client.ts";
import type { ChainedRequest } from "./sending.ts";
import { type JsonResponse, unexpectedResponse } from "./transport.ts";
import type { Lease } from "./waiting.ts";

/** A grant or an RPT, and who it is addressed to. */
export interface HeldToken {
  token: string;
  to: string | undefined;
}

export function heldLease(answer: JsonResponse): Lease<HeldToken> {
  const { value: token, renewAt } = tokenLease(answer);
  try {
    return { value: { token, to: decode(token).blocks[0].to }, renewAt };
  } catch (error) {
    throw error instanceof MacaroonError ? unexpectedResponse(answer) : error;
  }
}

export const canPresent = ({ possessor }: OAuthClient, { to }: HeldToken, { recipient }: HandOverTarget): boolean =>
  to === possessor.uri || to === recipient;

/** `held` with a fresh block. A bearer grant is addressed past the client, and goes as it is. */
export async function tokenFor(account: OAuthClient, held: HeldToken, target: HandOverTarget): Promise<string> {
  if (!canPresent(account, held, target)) {
    throw new MacaroonError("wrong_recipient", `this bearer grant is for ${held.to}, not for ${target.recipient}`);
  }
  if (held.to === account.possessor.uri) return handOver(account, held.token, target);
  const [name] = Object.entries(target.options).find(([, value]) => value !== undefined) ?? [];
  if (name) throw new TypeError(`${name} needs a block of the client's, which a bearer grant does not take`);
  return held.token;
}

export const present = (account: OAuthClient, held: HeldToken | undefined, hop: ChainedRequest): Promise<Response> =>
  hop.send(async () => held && tokenFor(account, held, hop));
