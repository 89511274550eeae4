// From a token to the authorization server's verdict on it.

import type { Identity } from "../../client/oauth/identity.ts";
import type { OAuthClient } from "../../client/oauth/oauth-client.ts";
import { MIN_OFFSET_MS } from "../../client/oauth/server-time.ts";
import { type Authorize, authorizationFor } from "../../client/requests/authorization.ts";
import { handOver } from "../../client/requests/hand-over.ts";
import { isProviderToken } from "../../protocol/exchange.ts";
import { optionalFlag } from "../../token/arguments.ts";
import { decode } from "../../token/decode.ts";
import { asMacaroonError, type MacaroonError } from "../../token/errors.ts";
import type { ActiveResponse } from "../access.ts";
import { GuardRefusal } from "../core/responses.ts";
import { ProviderGrants } from "./provider-grants.ts";
import { newAttempt, Question, type Verdict } from "./question.ts";
import { Scheduler } from "./scheduler.ts";

function addresseeOf(token: string): string {
  try {
    const { blocks, asked } = decode(token);
    // The sender chose it, and a password or a query does not belong in a log.
    return (asked ?? blocks.at(-1)?.to ?? "another party").replace(/(?<=\/\/)[^/]*@|[?#].*/g, "");
  } catch {
    return "another party";
  }
}

function unusable(token: string, { code, message }: MacaroonError, ownUri: string): GuardRefusal {
  const description = `the token cannot be used here (${code})`;
  if (code !== "wrong_recipient")
    return new GuardRefusal("invalid_token", description, { reason: `${code}: ${message}` });
  // The URI is no secret: the service's metadata has it too.
  const own = `this service is registered as ${ownUri}`;
  return new GuardRefusal("invalid_token", `${description}: ${own}`, {
    reason: `the token is addressed to ${addresseeOf(token)}, and ${own}`,
  });
}

/** A token that the server has verified. */
export interface Received {
  /** What onward calls extend: the chain as it came, or the grant that a provider's token was exchanged for. */
  token: string;
  answer: ActiveResponse;
}

/** The kinds of token that a service takes besides chains. */
export interface AllowedTokens {
  /** Takes chains that began with a bearer grant. */
  allowBearer?: boolean;
  /** Takes providers' access tokens too, and begins a chain with each. The server's `access_tokens` must allow that. */
  allowProviderTokens?: boolean;
}

export class TokenReceiver {
  readonly #oauth: OAuthClient;
  readonly #scheduler: Scheduler;
  readonly #allowsBearerGrants: boolean;
  readonly #providerGrants: ProviderGrants | undefined;

  constructor(oauth: OAuthClient, understands: string[], { allowBearer, allowProviderTokens }: AllowedTokens) {
    this.#oauth = oauth;
    this.#scheduler = new Scheduler(oauth, understands);
    this.#allowsBearerGrants = optionalFlag(allowBearer, "allowBearer");
    this.#providerGrants = optionalFlag(allowProviderTokens, "allowProviderTokens")
      ? new ProviderGrants(oauth)
      : undefined;
  }

  async receive(token: string): Promise<Received | GuardRefusal> {
    if (this.#providerGrants && isProviderToken(token)) return this.#receiveProviderToken(this.#providerGrants, token);
    const answer = await this.#introspect(token);
    if (answer instanceof GuardRefusal) return answer;
    if (!answer.bearer || this.#allowsBearerGrants) return { token, answer };
    return new GuardRefusal("invalid_token", "bearer grants are not accepted here");
  }

  /** What onward calls extend, for a token that was received earlier and so cannot be received again. */
  async chainFor(token: string): Promise<string | GuardRefusal> {
    await this.#oauth.metadata();
    if (!this.#providerGrants || !isProviderToken(token)) return token;
    const grant = await this.#providerGrants.grantFor(token);
    return grant instanceof GuardRefusal ? grant : grant.token;
  }

  /** What `access.authorization` would give for such a token. */
  async authorizeOnward(token: string, ...request: Parameters<Authorize>): Promise<string | GuardRefusal> {
    const chain = await this.chainFor(token);
    if (chain instanceof GuardRefusal) return chain;
    return authorizationFor(this.#oauth.server.transport, request, (target) => handOver(this.#oauth, chain, target));
  }

  /** Adds the service's own block, and asks the server. That spends the hand-over. */
  async #introspect(token: string): Promise<ActiveResponse | GuardRefusal> {
    const oauth = this.#oauth;
    // Fetching the metadata also teaches the client the server's time, by which the block is dated.
    const metadata = await oauth.metadata();
    const [attempt, identity, offset] = [newAttempt(), oauth.identity.loaded, oauth.server.offset];
    const ask = async ({ possessor }: Identity): Promise<Verdict<ActiveResponse> | GuardRefusal> => {
      let finished: string;
      try {
        finished = possessor.extend(token).finish();
      } catch (error) {
        return unusable(token, asMacaroonError(error), possessor.uri);
      }
      return await this.#scheduler.verdictOn(new Question(finished, attempt), metadata);
    };
    let answer = await oauth.withLiveCredentials(ask);
    if (answer instanceof GuardRefusal || answer.active) return answer;
    // The fault may have been in the service's own block, if its key or its clock has been corrected since.
    if (oauth.identity.loaded !== identity || Math.abs(oauth.server.offset - offset) >= MIN_OFFSET_MS)
      answer = await oauth.withLiveCredentials(ask);
    if (answer instanceof GuardRefusal || answer.active) return answer;
    const cause = answer.reason ? `${answer.reason}: ${answer.detail}` : "see token_refused in the server's log";
    const isReplay = answer.replayed === true;
    const description = `the token is not active${isReplay ? ", and was replayed" : ""}`;
    return new GuardRefusal("invalid_token", description, { reason: `${description} (${cause})`, isReplay });
  }

  /** Only the exchange is kept. Each request is introspected, so it is audited, and a revocation holds at once. */
  async #receiveProviderToken(
    grants: ProviderGrants,
    accessToken: string,
    ended?: string,
  ): Promise<Received | GuardRefusal> {
    const grant = await grants.grantFor(accessToken, ended);
    if (grant instanceof GuardRefusal) return grant;
    const answer = await this.#introspect(grant.token);
    // The provider's token names no method or URL, just as a bearer grant does not.
    if (!(answer instanceof GuardRefusal)) return { token: grant.token, answer: { ...answer, bearer: true } };
    // A grant can end before its token does, as when the server's key is replaced.
    return grant.wasKept && ended === undefined ? this.#receiveProviderToken(grants, accessToken, grant.token) : answer;
  }
}
