// Which token goes with a request, and what to do when it is refused.

import { isForwarded, ticketIn } from "../../protocol/challenge.ts";
import { GRANT_TYPES, MAX_UPGRADED_RPT_LENGTH } from "../../protocol/names.ts";
import { optionalFlag, requireMembers } from "../../token/arguments.ts";
import { type BearerRefusal, bearerRefusalOf } from "../requests/answers.ts";
import { type AuthorizationOptions, type Authorize, authorizationFor } from "../requests/authorization.ts";
import { type ChainedRequest, type ChainFetch, discard, sendChained } from "../requests/chain-fetch.ts";
import { abortable, type Lease, type Renewable } from "../support/timeout.ts";
import { canPresent, type HeldToken, heldLease, present, tokenFor } from "./held-token.ts";
import { redeem, type TicketContext } from "./redeeming.ts";

/** Options of `Client.authorization`. */
export interface ClientAuthorizationOptions extends AuthorizationOptions {
  /** Forgets the grant, and the RPT for this recipient. Set it after a 401, which the client cannot see by itself. */
  renew?: boolean;
}

/** One request may need a ticket for its own resource, and one for each service behind that. */
const MAX_TICKETS = 4;

const isLong = ({ token }: HeldToken): boolean => token.length > MAX_UPGRADED_RPT_LENGTH;

/** The RPT that a session holds for one resource server. */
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
  readonly #context: TicketContext;
  readonly #grant: Renewable<HeldToken>;
  readonly #slots = new Map<string, RptSlot>();

  constructor(context: TicketContext, grant: Renewable<HeldToken>) {
    this.#context = context;
    this.#grant = grant;
  }

  readonly fetch: ChainFetch = (input, init) =>
    sendChained(this.#context.oauth.server.transport, input, init, (request) => this.#authorize(request));

  readonly authorization: Authorize<ClientAuthorizationOptions> = async (method, url, given = {}) => {
    const { renew, ...options } = requireMembers(given, "options");
    const { oauth } = this.#context;
    return authorizationFor(oauth.server.transport, [method, url, options], async (target) => {
      const slot = this.#slots.get(target.recipient);
      if (optionalFlag(renew, "renew")) {
        if (slot) slot.lease = undefined;
        this.#grant.discardIf(() => true);
      }
      return tokenFor(oauth, slot?.rpt ?? (await this.#grant.get(target.signal)), target);
    });
  };

  async #authorize(request: ChainedRequest): Promise<Response> {
    const rpt = this.#slots.get(request.recipient)?.rpt;
    let response = await (rpt ? this.#sendWithRpt(request, rpt) : this.#sendWithGrant(request));
    // An RPT has no scope, and this route may want one.
    if (rpt && request.canRepeat && this.#refusalOf(response, request)?.isFromOwnGuard) {
      discard(response);
      response = await this.#sendWithGrant(request);
    }
    const { accessToken, idToken } = this.#context;
    // Without an ID token the RPT would be the client's own, and the person would get what only the client may have.
    const mayRedeem = accessToken === undefined || idToken !== undefined;
    return mayRedeem && this.#ticketIn(response) ? this.#followChallenge(request, response, rpt) : response;
  }

  async #sendWithRpt(request: ChainedRequest, rpt: HeldToken): Promise<Response> {
    const response = await present(this.#context.oauth, rpt, request);
    const slot = this.#slots.get(request.recipient);
    if (slot?.lease?.value === rpt && this.#wouldFailAgain(rpt, response, request)) slot.lease = undefined;
    return response;
  }

  /** Whether keeping the RPT would give the next such request the same answer. */
  #wouldFailAgain(rpt: HeldToken, response: Response, request: ChainedRequest): boolean {
    // nginx and Apache answer 400 to a header that is too long.
    if (response.status === 431 || (response.status === 400 && isLong(rpt))) return true;
    const refusal = this.#refusalOf(response, request);
    const goesOnWithGrant = refusal?.error === "insufficient_scope" && refusal.isFromOwnGuard && request.canRepeat;
    return refusal !== undefined && !goesOnWithGrant;
  }

  async #sendWithGrant(request: ChainedRequest): Promise<Response> {
    const { oauth, accessToken } = this.#context;
    if (accessToken === undefined && !oauth.mayUse(GRANT_TYPES.clientCredentials))
      return present(oauth, undefined, request);
    const grant = await this.#grant.get(request.signal);
    const response = await present(oauth, grant, request);
    const refusal = this.#refusalOf(response, request);
    if (refusal?.error !== "invalid_token") return response;
    // The grant may have been revoked or its key retired, or this device's clock has jumped.
    this.#grant.discardIf((held) => held === grant);
    if (!request.canRepeat || !refusal.isFromOwnGuard) return response;
    discard(response);
    return present(oauth, await this.#grant.get(request.signal), request);
  }

  async #followChallenge(
    request: ChainedRequest,
    challenged: Response,
    refused: HeldToken | undefined,
  ): Promise<Response> {
    const slot = this.#slots.get(request.recipient) ?? new RptSlot();
    this.#slots.set(request.recipient, slot);
    let [response, sent] = [challenged, refused];
    const sendAgain = async (rpt: HeldToken): Promise<void> => {
      discard(response);
      sent = rpt;
      response = await this.#sendWithRpt(request, rpt);
    };
    // Another request may have got an RPT meanwhile, most likely for the same thing. But a relayed ticket means that
    // the handler has run, and it must not run again on a guess.
    const newerRpt = (): HeldToken | undefined =>
      request.canRepeat && !isForwarded(response) && slot.rpt !== sent ? slot.rpt : undefined;

    let endTurn = await slot.takeTurn(request);
    try {
      let newer = newerRpt();
      if (newer) {
        // The other waiting requests may try the same RPT at the same time.
        endTurn();
        await sendAgain(newer);
        if (!this.#ticketIn(response)) return response;
        endTurn = await slot.takeTurn(request);
        newer = newerRpt();
        if (newer) await sendAgain(newer);
      }
      for (let count = 0, allowed = MAX_TICKETS; count < allowed; count++) {
        const ticket = this.#ticketIn(response);
        if (!ticket) break;
        const { rpt, hasLostPermissions } = await this.#redeem(slot, ticket, request);
        if (!request.canRepeat) break;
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
    slot: RptSlot,
    ticket: string,
    request: ChainedRequest,
  ): Promise<{ rpt: HeldToken; hasLostPermissions: boolean }> {
    const old = slot.rpt;
    // A server of release 0.1 would let the RPT grow without bound.
    const answer = await redeem(this.#context, ticket, old && !isLong(old) ? old.token : undefined, request);
    const lease = heldLease(answer);
    // A bearer RPT for a relayed ticket is addressed to the service behind.
    slot.lease = canPresent(this.#context.oauth, lease.value, request) ? lease : undefined;
    return { rpt: lease.value, hasLostPermissions: old !== undefined && answer.body.upgraded !== true };
  }

  /** Only the client's own authorization server is ever given a ticket, or claims. */
  #ticketIn(response: Response): string | undefined {
    return response.redirected ? undefined : ticketIn(response, this.#context.oauth.server.issuer);
  }

  /** A refusal of the grant or the RPT, which a ticket and a replay are not. */
  #refusalOf(response: Response, { url }: ChainedRequest): BearerRefusal | undefined {
    const refusal = this.#ticketIn(response) ? undefined : bearerRefusalOf(response, url);
    return refusal?.isReplay ? undefined : refusal;
  }
}
