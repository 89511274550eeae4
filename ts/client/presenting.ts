import { decode } from "../token/decode.ts";
import { MacaroonError } from "../token/errors.ts";
import type { Account } from "./account.ts";
import { handOver } from "./hand-over.ts";
import type { Hop } from "./sending.ts";

/** A grant or an RPT, and who it is addressed to. */
export interface Held {
  token: string;
  to: string | undefined;
}

export const heldOf = (token: string): Held => ({ token, to: decode(token).blocks[0].to });

/** Sends a request with a fresh block on `held`. A bearer grant is addressed past the client, and goes as it is. */
export function present(account: Account, held: Held | undefined, hop: Hop): Promise<Response> {
  return hop.send(async () => {
    if (!held) return undefined;
    if (held.to === account.possessor.uri) return handOver(account, held.token, hop);
    if (held.to !== hop.recipient) {
      throw new MacaroonError("wrong_recipient", `this bearer grant is for ${held.to}, not for ${hop.recipient}`);
    }
    const [name] = Object.entries(hop.options).find(([, value]) => value !== undefined) ?? [];
    if (name) throw new TypeError(`${name} needs a block of the client's, which a bearer grant does not take`);
    return held.token;
  });
}
