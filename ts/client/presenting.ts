import { decode } from "../token/decode.ts";
import { MacaroonError } from "../token/errors.ts";
import { type Account, tokenLease } from "./account.ts";
import { handOver, type Target } from "./hand-over.ts";
import type { Hop } from "./sending.ts";
import { type Answer, unexpected } from "./transport.ts";
import type { Lease } from "./waiting.ts";

/** A grant or an RPT, and who it is addressed to. */
export interface Held {
  token: string;
  to: string | undefined;
}

export function heldLease(answer: Answer): Lease<Held> {
  const { value: token, renewAt } = tokenLease(answer);
  try {
    return { value: { token, to: decode(token).blocks[0].to }, renewAt };
  } catch (error) {
    throw error instanceof MacaroonError ? unexpected(answer) : error;
  }
}

export const canPresent = ({ possessor }: Account, { to }: Held, { recipient }: Target): boolean =>
  to === possessor.uri || to === recipient;

/** `held` with a fresh block. A bearer grant is addressed past the client, and goes as it is. */
export async function tokenFor(account: Account, held: Held, target: Target): Promise<string> {
  if (!canPresent(account, held, target)) {
    throw new MacaroonError("wrong_recipient", `this bearer grant is for ${held.to}, not for ${target.recipient}`);
  }
  if (held.to === account.possessor.uri) return handOver(account, held.token, target);
  const [name] = Object.entries(target.options).find(([, value]) => value !== undefined) ?? [];
  if (name) throw new TypeError(`${name} needs a block of the client's, which a bearer grant does not take`);
  return held.token;
}

export const present = (account: Account, held: Held | undefined, hop: Hop): Promise<Response> =>
  hop.send(async () => held && tokenFor(account, held, hop));
