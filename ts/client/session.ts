// Which token goes with a request, and what to do when it is refused.
import { readChallenge, ticketIn } from "../web/challenge.ts";
import { Mutex } from "../web/mutex.ts";
import { GRANT_TYPES } from "../web/protocol.ts";
import { tokenLease } from "./account.ts";
import { type Held, heldOf, present } from "./presenting.ts";
import { type Redemption, redeem } from "./redeeming.ts";
import { type ChainFetch, discard, type Hop, sendChained } from "./sending.ts";
import { abortable, type Lease, type Renewable } from "./waiting.ts";

/** For one request: its own resource's, and those of the services behind it. */
const MOST_TICKETS = 4;

/** What a session holds for one resource server. */
class Standing {
  /** An upgrade ends the old RPT, so one request at a time redeems and tries again. */
  readonly turn = new Mutex();
  lease: Lease<Held> | undefined;

  get rpt(): Held | undefined {
    return this.lease && Date.now() < this.lease.renewAt ? this.lease.value : undefined;
  }
}

/** The client acting for one requesting party, or for itself. RPTs are never shared between sessions. */
export class Session {
  readonly #redemption: Redemption;
  readonly #grant: Renewable<Held>;
  readonly #standings = new Map<string, Standing>();

  constructor(redemption: Redemption, grant: Renewable<Held>) {
    this.#redemption = redemption;
    this.#grant = grant;
  }

  readonly fetch: ChainFetch = (input, init = {}) =>
    sendChained(this.#redemption.account.server.transport, input, init, (hop) => this.#authorize(hop));

  async #authorize(hop: Hop): Promise<Response> {
    const rpt = this.#standings.get(hop.recipient)?.rpt;
    const response = await this.#send(hop, rpt);
    return this.#ticketIn(response) ? this.#followChallenge(hop, response, rpt) : response;
  }

  async #send(hop: Hop, rpt: Held | undefined): Promise<Response> {
    const { account } = this.#redemption;
    if (!rpt) return this.#sendWithGrant(hop);
    const response = await present(account, rpt, hop);
    // An RPT has no scope, and this route may want one.
    if (!hop.canRepeat || !this.#bearerError(response)) return response;
    discard(response);
    return this.#sendWithGrant(hop);
  }

  async #sendWithGrant(hop: Hop): Promise<Response> {
    const { account } = this.#redemption;
    if (!account.mayUse(GRANT_TYPES.clientCredentials)) return present(account, undefined, hop);
    const grant = await this.#grant.get(hop.signal);
    const response = await present(account, grant, hop);
    if (this.#bearerError(response) !== "invalid_token") return response;
    // It may have been revoked, or its key retired; or this device's clock has jumped.
    this.#grant.discardIf((held) => held === grant);
    if (!hop.canRepeat) return response;
    discard(response);
    return present(account, await this.#grant.get(hop.signal), hop);
  }

  async #followChallenge(hop: Hop, challenged: Response, refused: Held | undefined): Promise<Response> {
    const standing = this.#standings.get(hop.recipient) ?? new Standing();
    this.#standings.set(hop.recipient, standing);
    let [response, sent] = [challenged, refused];
    const sendAgain = async (): Promise<void> => {
      discard(response);
      sent = standing.lease?.value;
      response = await this.#send(hop, sent);
    };
    const hasNewer = (): boolean => hop.canRepeat && standing.rpt !== undefined && standing.rpt !== sent;

    let unlock = await this.#awaitTurn(standing, hop);
    try {
      if (hasNewer()) {
        // Another request got an RPT meanwhile, most likely for the same thing: all may try it side by side.
        unlock();
        await sendAgain();
        if (!this.#ticketIn(response)) return response;
        unlock = await this.#awaitTurn(standing, hop);
        if (hasNewer()) await sendAgain();
      }
      for (let count = 0; count < MOST_TICKETS; count++) {
        const ticket = this.#ticketIn(response);
        if (!ticket) break;
        const lease = tokenLease(await redeem(this.#redemption, ticket, standing.rpt?.token, hop));
        standing.lease = { ...lease, value: heldOf(lease.value) };
        if (!hop.canRepeat) break;
        await sendAgain();
      }
      return response;
    } catch (error) {
      discard(response);
      throw error;
    } finally {
      unlock();
    }
  }

  #awaitTurn({ turn }: Standing, { signal }: Hop): Promise<() => void> {
    const locked = turn.lock();
    return abortable(locked, signal).catch((reason) => {
      locked.then((unlock) => unlock());
      throw reason;
    });
  }

  /** Only the client's own authorization server is ever given a ticket, or claims. */
  #ticketIn(response: Response): string | undefined {
    return response.redirected ? undefined : ticketIn(response, this.#redemption.account.server.issuer);
  }

  #bearerError(response: Response): string | undefined {
    if ((response.status !== 401 && response.status !== 403) || this.#ticketIn(response)) return undefined;
    return readChallenge(response, "bearer")?.get("error");
  }
}
