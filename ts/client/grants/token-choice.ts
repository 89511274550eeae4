// Whether a request goes with the grant or with an RPT, and what each answer changes about that.
import { GRANT_TYPES, MAX_UPGRADED_RPT_LENGTH } from "../../protocol/names.ts";
import type { Answer } from "../requests/answers.ts";
import type { TokenSource } from "../requests/repeating.ts";
import type { SignedRequest } from "../requests/sending.ts";
import type { Renewable } from "../support/renewable.ts";
import { canPresent, type HeldToken, heldLease, tokenFor } from "./held-token.ts";
import { redeem, type TicketContext } from "./redeeming.ts";
import { RptSlot } from "./rpt-slot.ts";

/** What one session has. */
export interface Holdings extends TicketContext {
  grant: Renewable<HeldToken>;
  /** By the URI of their resource server. */
  slots: Map<string, RptSlot>;
}

/** A request may need one for its own resource, and one for each service behind that. */
const MAX_TICKETS = 4;

const isLong = ({ token }: HeldToken): boolean => token.length > MAX_UPGRADED_RPT_LENGTH;

export class TokenChoice implements TokenSource {
  readonly #holdings: Holdings;
  readonly #request: SignedRequest;
  /** The RPT and the grant that this request has had last, and which of them it goes with. */
  #rpt: HeldToken | undefined;
  #grant: HeldToken | undefined;
  #usesRpt: boolean;
  #hasRenewed = false;
  #tickets = 0;
  /** Its RPT was full and a new one began, so it may have to collect every permission once more. */
  #hasStartedOver = false;
  #endTurn: (() => void) | undefined;

  constructor(holdings: Holdings, request: SignedRequest) {
    this.#holdings = holdings;
    this.#request = request;
    this.#rpt = holdings.slots.get(request.recipient)?.rpt;
    this.#usesRpt = this.#rpt !== undefined;
  }

  async next(): Promise<string | undefined> {
    const { oauth, accessToken, grant } = this.#holdings;
    const { grant_types } = (oauth.identity.current ?? (await oauth.identity.load(this.#request.signal))).credentials;
    const hasGrant = accessToken !== undefined || (grant_types?.includes(GRANT_TYPES.clientCredentials) ?? true);
    if (hasGrant && !this.#usesRpt) this.#grant = await grant.get(this.#request.signal);
    const held = this.#usesRpt ? this.#rpt : this.#grant;
    return held && tokenFor(oauth, held, this.#request);
  }

  learn(answer: Answer): boolean | Promise<boolean> {
    if (answer.kind === "ticket") return this.#afterTicket(answer.ticket, answer.isRelayed);
    return this.#usesRpt ? this.#afterRpt(answer, this.#rpt as HeldToken) : this.#afterGrant(answer);
  }

  end(): void {
    this.#endTurn?.();
    this.#endTurn = undefined;
  }

  /** The grant may have been revoked or its key retired, or this device's clock has jumped. */
  #afterGrant(answer: Answer): boolean {
    if (!this.#grant || this.#hasRenewed || answer.kind !== "refusal" || answer.error !== "invalid_token") return false;
    this.#holdings.grant.discardIf((held) => held === this.#grant);
    this.#hasRenewed = true;
    return answer.isFromOwnGuard;
  }

  /** An RPT has no scope, so a route that wants one gets the grant. An RPT that would fail every time is dropped. */
  #afterRpt(answer: Answer, rpt: HeldToken): boolean {
    const isOwnRefusal = answer.kind === "refusal" && answer.isFromOwnGuard;
    const grantWillDo = isOwnRefusal && answer.error === "insufficient_scope" && this.#request.canRepeat;
    // nginx and Apache answer 400 to a header that is too long.
    const isTooLong = answer.kind === "other" && (answer.status === 431 || (answer.status === 400 && isLong(rpt)));
    const slot = this.#holdings.slots.get(this.#request.recipient);
    if (slot?.lease?.value === rpt && (isTooLong || (answer.kind === "refusal" && !grantWillDo)))
      slot.lease = undefined;
    this.#usesRpt = false;
    return isOwnRefusal && this.#tickets === 0;
  }

  async #afterTicket(ticket: string, isRelayed: boolean): Promise<boolean> {
    const [holdings, request] = [this.#holdings, this.#request];
    // Without an ID token the RPT would be the client's own, and the person would get what only the client may have.
    if (holdings.accessToken !== undefined && holdings.idToken === undefined) return false;
    if (++this.#tickets > (this.#hasStartedOver ? 2 : 1) * MAX_TICKETS) return false;
    const slot = holdings.slots.get(request.recipient) ?? new RptSlot();
    holdings.slots.set(request.recipient, slot);
    this.#endTurn ??= await slot.takeTurn(request.signal);
    const { rpt } = slot;
    this.#usesRpt = true;
    // Another request has got an RPT meanwhile, most likely for the same thing. No handler may run again on that guess.
    if (rpt && rpt !== this.#rpt && !isRelayed && request.canRepeat) {
      this.#rpt = rpt;
      // The other waiting requests may make the same first guess at the same time.
      if (this.#tickets === 1) this.end();
      return true;
    }
    // A server of release 0.1 would let the RPT grow without bound.
    const answer = await redeem(holdings, ticket, rpt && !isLong(rpt) ? rpt.token : undefined, request).catch(
      (error) => {
        if (error?.code !== "invalid_grant" || !error.cause) throw error;
        // A call that failed has spent the ticket. The handler has not run, so the request can go for another.
        if (isRelayed || !request.canRepeat || this.#tickets > 1) throw error.cause;
      },
    );
    if (!answer) {
      this.#usesRpt = this.#rpt !== undefined;
      return true;
    }
    const lease = heldLease(answer);
    this.#hasStartedOver ||= rpt !== undefined && answer.body.upgraded !== true;
    // A bearer RPT for a relayed ticket is addressed to the service behind.
    slot.lease = canPresent(holdings.oauth, lease.value, request) ? lease : undefined;
    this.#rpt = lease.value;
    return true;
  }
}
