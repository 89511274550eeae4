import type { OAuthClient } from "../client/oauth/oauth-client.ts";
import { type Authorize, authorizationFor } from "../client/requests/authorization.ts";
import { type ChainFetch, sendChained } from "../client/requests/chain-fetch.ts";
import { handOver } from "../client/requests/hand-over.ts";
import { ticketIn } from "../protocol/challenge.ts";
import { type ExchangedToken, PROGRAM_CLAIM, type Program } from "../protocol/exchange.ts";
import type { DeferredClaim } from "../protocol/jobs.ts";
import { splitScope } from "../token/narrowing.ts";
import { ownMember } from "../token/restrictions.ts";
import type { Block, Claims, Permission } from "../token/types.ts";
import { umaChallenge, withForwardedChallenge } from "./core/responses.ts";
import { type DeferOptions, defer } from "./jobs.ts";

/** An active answer of the introspection endpoint. */
export interface ActiveResponse {
  chain: Block[];
  exp: number;
  sub?: string;
  sub_iss?: string;
  client_id?: string;
  scope?: string;
  permissions?: Permission[];
  bearer?: boolean;
  exchanged?: ExchangedToken;
  jti?: string;
}

/** What a handler knows of a request that the guard let through. */
export interface Access {
  /** The grant's subject: the client's id or, with `sub_iss`, a person at that provider. */
  sub: string | undefined;
  sub_iss: string | undefined;
  /** With `allowPrograms`: the provider's program that the chain is for. `sub` then begins with `program:`. */
  program: Program | undefined;
  /** What the server copied from the provider's access token, such as roles. No later block can change these. */
  claims: Claims;
  client_id: string | undefined;
  /** The grant's id, by which to audit or revoke it. */
  jti: string | undefined;
  /** The scopes that are left after every possessor has narrowed the grant. */
  scope: string[];
  /** An RPT's permissions for this service's own resources, after every possessor has narrowed them. */
  permissions: Permission[];
  /** Every possessor's block, verified, from the first to this server's own. */
  chain: Block[];
  /** The chain began with a bearer grant or a provider's access token, so nothing proves who first sent it. */
  bearer: boolean;
  /** If the chain began with a provider's access token: its audience, and the application that it was issued to. */
  exchanged: ExchangedToken | undefined;
  /** If the chain came through a queue: when it was deferred, when its job ends, and the possessors before the queue. */
  deferred: { at: number; until: number; via: string[] } | undefined;
  /** Milliseconds since 1970. */
  expiresAt: number;
  /** Carries the chain on to the next service, with a fresh block each time. */
  fetch: ChainFetch;
  /** The `Authorization` value that `fetch` would send, for a WebSocket or another HTTP client. */
  authorization: Authorize;
  /**
   * Gives a job: a short text with which the named worker can later act as this chain could.
   * @throws {OAuthError} If the job cannot be given in full, or the server cannot be reached.
   */
  defer(options: DeferOptions): Promise<string>;
  /** If `response` is the next service's UMA challenge, gives the answer that passes its ticket back to the caller. */
  relay(response: Response): Response | undefined;
}

export function accessFrom(oauth: OAuthClient, token: string, answer: ActiveResponse): Access {
  const { sub, sub_iss, client_id, jti, scope = "", permissions = [], chain, bearer = false, exchanged, exp } = answer;
  const { transport, issuer } = oauth.server;
  // These are read from the grant itself, since a node of release 0.2 does not repeat them. Only a grant gives a `jti`.
  const grant = jti === undefined ? {} : chain[0].claims[0];
  const deferred = ownMember(grant, "deferred") as DeferredClaim | undefined;
  return {
    sub,
    sub_iss,
    program: ownMember(grant, PROGRAM_CLAIM) as Program | undefined,
    claims: (ownMember(grant, "claims") ?? {}) as Claims,
    client_id,
    jti,
    scope: splitScope(scope),
    permissions,
    chain,
    bearer: bearer || exchanged !== undefined,
    exchanged,
    deferred: deferred && {
      at: deferred.at,
      until: deferred.until,
      via: deferred.chain.flatMap(({ uri, depth }) => (depth ? [] : uri)),
    },
    expiresAt: 1000 * exp,
    fetch: (input, init) =>
      sendChained(oauth, input, init, (request) => ({ next: () => handOver(oauth, token, request) })).then(
        withForwardedChallenge,
      ),
    authorization: (...given) => authorizationFor(transport, given, (target) => handOver(oauth, token, target)),
    defer: (options) => defer(oauth, token, options),
    relay(response) {
      const ticket = ticketIn(response, issuer);
      return ticket === undefined ? undefined : withForwardedChallenge(umaChallenge(issuer, ticket));
    },
  };
}
