// From a ticket to an RPT, pushing whatever claims the server asks for and the client can get.
import { CLAIM_FORMATS, GRANT_TYPES } from "../../protocol/names.ts";
import { OAuthError } from "../errors.ts";
import type { OAuthClient } from "../oauth/oauth-client.ts";
import { type JsonResponse, oauthErrorOf, requireMember } from "../oauth/transport.ts";
import { askThirdParty, type HandOverTarget, type ThirdParty } from "../requests/hand-over.ts";

/** The requesting party: the person whom a client acts for. */
export interface PartyOptions {
  /**
   * The person's JWT access token from their provider, or a function that gives the current one. Every chain then
   * begins with a grant in that person's name. UMA challenges are followed only if `idToken` is given too.
   */
  accessToken?: string | (() => string | Promise<string>);
  /** An OpenID ID token that was issued to this client, or a function that gives a current one. */
  idToken?: string | (() => string | Promise<string>);
  /** The third parties that may be asked about this person. */
  thirdParties?: ThirdParty[];
}

export interface TicketContext extends PartyOptions {
  accessToken?: string;
  oauth: OAuthClient;
  /** For each resource server, those that it may call with the client's token. */
  mayCall: Record<string, string[]>;
}

type PushedClaims = { claim_token?: string; claim_token_format?: string };

/** A hostile server can fetch another's ticket and offer it as its own. */
function checkTicketsServer({ mayCall }: TicketContext, answer: JsonResponse, { recipient }: HandOverTarget): void {
  const server = requireMember(answer, "resource_server");
  if (server === recipient || (Object.hasOwn(mayCall, recipient) && mayCall[recipient].includes(server))) return;
  throw new OAuthError(
    "untrusted_resource_server",
    `${recipient} offered a ticket of ${server}, which mayCall does not let it call; if the two are one service, it is registered under another URI than it is called at`,
  );
}

async function vouchedBy(
  { oauth }: TicketContext,
  thirdParty: ThirdParty,
  names: string[],
  request: HandOverTarget,
): Promise<PushedClaims> {
  const question = oauth.possessor.start().claims({ claims_requested: names });
  const answered = await askThirdParty(oauth, question, thirdParty, request.signal);
  const { issuer } = await oauth.server.metadata.get(request.signal);
  return { claim_token: answered.to(issuer), claim_token_format: CLAIM_FORMATS.macaroon };
}

/** Each third party is asked once, so this ends. Resolves to the token answer. */
export async function redeem(
  context: TicketContext,
  first: string,
  rpt: string | undefined,
  request: HandOverTarget,
): Promise<JsonResponse> {
  const { oauth, accessToken, idToken, thirdParties = [] } = context;
  const unasked = new Set(thirdParties);
  const claim_token = typeof idToken === "function" ? await idToken() : idToken;
  // Without an ID token the client would act for itself, where the caller meant a person.
  if (idToken !== undefined && typeof claim_token !== "string") throw new TypeError("idToken must give an ID token");
  let push: PushedClaims = claim_token === undefined ? {} : { claim_token, claim_token_format: CLAIM_FORMATS.idToken };
  let hasPushedAll = false;
  for (let ticket = first; ; ) {
    // With `subject_token`, the RPT ends when the person signs out.
    const form = { grant_type: GRANT_TYPES.umaTicket, ticket, rpt, subject_token: accessToken, ...push };
    const answer = await oauth.post("token_endpoint", form, request.signal);
    if (answer.status === 200 || answer.body.ticket !== undefined) checkTicketsServer(context, answer, request);
    if (answer.status === 200) return answer;
    const refusal = oauthErrorOf(answer);
    // For the same reason, the client does not go on after its claim token was refused.
    if (refusal.code !== "need_info" || hasPushedAll || answer.body.claim_token_refused) throw refusal;
    ticket = requireMember(answer, "ticket");
    const namesFrom = ({ uri }: ThirdParty): string[] =>
      (refusal.requiredClaims ?? []).filter(({ issuer }) => issuer.includes(uri)).map(({ name }) => name);
    const next = [...unasked].find((thirdParty) => namesFrom(thirdParty).length > 0);
    if (next) unasked.delete(next);
    // A request without a claim token tells the server that there are no more, and it may then ask the owner.
    hasPushedAll = !next;
    push = next ? await vouchedBy(context, next, namesFrom(next), request) : {};
  }
}
