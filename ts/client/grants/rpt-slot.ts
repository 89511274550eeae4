import type { Lease } from "../support/renewable.ts";
import { abortable } from "../support/timeout.ts";
import type { HeldToken } from "./held-token.ts";

/** The RPT that a session holds for one resource server. */
export class RptSlot {
  #lastTurn = Promise.resolve();
  lease: Lease<HeldToken> | undefined;

  get rpt(): HeldToken | undefined {
    return this.lease && Date.now() < this.lease.renewAt ? this.lease.value : undefined;
  }

  /**
   * Resolves to the function that ends the turn. After an upgrade the old RPT begins no more chains, so only one
   * request at a time redeems a ticket and tries again.
   */
  async takeTurn(signal: AbortSignal | null | undefined): Promise<() => void> {
    const before = this.#lastTurn;
    let end = (): void => {};
    const ended = new Promise<void>((resolve) => {
      end = resolve;
    });
    this.#lastTurn = before.then(() => ended);
    await abortable(before, signal).catch((reason) => {
      end();
      throw reason;
    });
    return end;
  }
}
