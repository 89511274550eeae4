// Which token goes with a request, and what to do when it is refused.

import { isForwarded, ticketIn } from "../protocol/challenge.ts";
import { GRANT_TYPES, MAX_UPGRADED_RPT_LENGTH } from "../protocol/names.ts";
import { optionalFlag, requireObject } from "../token/arguments.ts";
import { type AuthorizationOptions, type Authorize, authorizationFor } from "./authorization.ts";
import { type BearerRefusal, bearerRefusalOf } from "./challenges.ts";
import { canPresent, type HeldToken, heldLease, present, tokenFor } from "./presenting.ts";
import { redeem, type TicketContext } from "./redeeming.ts";
import { type ChainedRequest, type ChainFetch, discard, sendChained } from "./sending.ts";
import { abortable, type Lease, type Renewable } from "./waiting.ts";

export interface ClientAuthorizationOptions extends AuthorizationOptions {
  /** Forgets the grant, and the RPT for this recipient. Set it after a 401, which the client cannot see by itself. */
  renew?: boolean;
}

/** For one request: its own resource's, and those of the services behind it. */
const MAX_TICKETS = 4;

const isLong = ({ token }: HeldToken): boolean => token.length > MAX_UPGRADED_RPT_LENGTH;

/** What a session holds for one resource server. */
class RptSlot {
  #lastTurn = Promise.resolve();
  lease: Lease<HeldToken> | undefined;

  get rpt(): HeldToken | undefined {
    return this.lease && Date.now() < this.lease.renewAt ? this.lease.value : undefined;
  }

  /**
   * Resolves to the function that ends the turn. After an upgrade the old RPT begins no more chains, so only one
   * request at a time redeems a ticket and tries again.
   */
  async takeTurn({ signal }: ChainedRequest): Promise<() => void> {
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

/** The client acting for one requesting party, or for itself. RPTs are never shared between sessions. */
export class Session {
  readonly #redemption: TicketContext;
  readonly #grant: Renewable<HeldToken>;
  readonly #standings = new Map<string, RptSlot>();

  constructor(redemption: TicketContext, grant: Renewable<HeldToken>) {
    this.#redemption = redemption;
    this.#grant = grant;
  }

  readonly fetch: ChainFetch = (input, init) =>
    sendChained(this.#redemption.account.server.transport, input, init, (hop) => this.#authorize(hop));

  readonly authorization: Authorize<ClientAuthorizationOptions> = async (method, url, given = {}) => {
    const { renew, ...options } = requireObject(given, "options");
    const { account } = this.#redemption;
    return authorizationFor(account.server.transport, [method, url, options], async (target) => {
      const standing = this.#standings.get(target.recipient);
      if (optionalFlag(renew, "renew")) {
        if (standing) standing.lease = undefined;
        this.#grant.discardIf(() => true);
      }
      return tokenFor(account, standing?.rpt ?? (await this.#grant.get(target.signal)), target);
    });
  };

  async #authorize(hop: ChainedRequest): Promise<Response> {
    const rpt = this.#standings.get(hop.recipient)?.rpt;
    let response = await (rpt ? this.#sendWithRpt(hop, rpt) : this.#sendWithGrant(hop));
    // An RPT has no scope, and this route may want one.
    if (rpt && hop.canRepeat && this.#refusalOf(response, hop)?.isFromOwnGuard) {
      discard(response);
      response = await this.#sendWithGrant(hop);
    }
    return this.#ticketIn(response) ? this.#followChallenge(hop, response, rpt) : response;
  }

  async #sendWithRpt(hop: ChainedRequest, rpt: HeldToken): Promise<Response> {
    const response = await present(this.#redemption.account, rpt, hop);
    const standing = this.#standings.get(hop.recipient);
    if (standing?.lease?.value === rpt && this.#wouldFailAgain(rpt, response, hop)) standing.lease = undefined;
    return response;
  }

  /** Whether keeping the RPT would give the next such request the same answer. */
  #wouldFailAgain(rpt: HeldToken, response: Response, hop: ChainedRequest): boolean {
    // nginx and Apache answer 400 to a header that is too long.
    if (response.status === 431 || (response.status === 400 && isLong(rpt))) return true;
    const refusal = this.#refusalOf(response, hop);
    const goesOnWithGrant = refusal?.error === "insufficient_scope" && refusal.isFromOwnGuard && hop.canRepeat;
    return refusal !== undefined && !goesOnWithGrant;
  }

  async #sendWithGrant(hop: ChainedRequest): Promise<Response> {
    const { account } = this.#redemption;
    if (!account.mayUse(GRANT_TYPES.clientCredentials)) return present(account, undefined, hop);
    const grant = await this.#grant.get(hop.signal);
    const response = await present(account, grant, hop);
    const refusal = this.#refusalOf(response, hop);
    if (refusal?.error !== "invalid_token") return response;
    // It may have been revoked, or its key retired; or this device's clock has jumped.
    this.#grant.discardIf((held) => held === grant);
    if (!hop.canRepeat || !refusal.isFromOwnGuard) return response;
    discard(response);
    return present(account, await this.#grant.get(hop.signal), hop);
  }

  async #followChallenge(hop: ChainedRequest, challenged: Response, refused: HeldToken | undefined): Promise<Response> {
    const standing = this.#standings.get(hop.recipient) ?? new RptSlot();
    this.#standings.set(hop.recipient, standing);
    let [response, sent] = [challenged, refused];
    const sendAgain = async (rpt: HeldToken): Promise<void> => {
      discard(response);
      sent = rpt;
      response = await this.#sendWithRpt(hop, rpt);
    };
    // Another request may have got an RPT meanwhile, most likely for the same thing. But a relayed ticket means that
    // the handler has run, and it must not run again on a guess.
    const newerRpt = (): HeldToken | undefined =>
      hop.canRepeat && !isForwarded(response) && standing.rpt !== sent ? standing.rpt : undefined;

    let endTurn = await standing.takeTurn(hop);
    try {
      let newer = newerRpt();
      if (newer) {
        // All who waited may try it side by side.
        endTurn();
        await sendAgain(newer);
        if (!this.#ticketIn(response)) return response;
        endTurn = await standing.takeTurn(hop);
        newer = newerRpt();
        if (newer) await sendAgain(newer);
      }
      for (let count = 0, allowed = MAX_TICKETS; count < allowed; count++) {
        const ticket = this.#ticketIn(response);
        if (!ticket) break;
        const { rpt, hasLostPermissions } = await this.#redeem(standing, ticket, hop);
        if (!hop.canRepeat) break;
        // The RPT was full, so this request may have to collect its permissions once more.
        if (hasLostPermissions) allowed = 2 * MAX_TICKETS;
        await sendAgain(rpt);
      }
      return response;
    } catch (error) {
      discard(response);
      throw error;
    } finally {
      endTurn();
    }
  }

  async #redeem(
    standing: RptSlot,
    ticket: string,
    hop: ChainedRequest,
  ): Promise<{ rpt: HeldToken; hasLostPermissions: boolean }> {
    const old = standing.rpt;
    // A server of release 0.1 would let it grow without bound.
    const answer = await redeem(this.#redemption, ticket, old && !isLong(old) ? old.token : undefined, hop);
    const lease = heldLease(answer);
    // A bearer RPT for a relayed ticket is addressed to the service behind.
    standing.lease = canPresent(this.#redemption.account, lease.value, hop) ? lease : undefined;
    return { rpt: lease.value, hasLostPermissions: old !== undefined && answer.body.upgraded !== true };
  }

  /** Only the client's own authorization server is ever given a ticket, or claims. */
  #ticketIn(response: Response): string | undefined {
    return response.redirected ? undefined : ticketIn(response, this.#redemption.account.server.issuer);
  }

  #refusalOf(response: Response, { url }: ChainedRequest): BearerRefusal | undefined {
    return this.#ticketIn(response) ? undefined : bearerRefusalOf(response, url);
  }
}
