// From a ticket to an RPT, pushing whatever claims the server asks for and the client can get.
import { CLAIM_FORMATS, GRANT_TYPES } from "../web/protocol.ts";
import type { Account } from "./account.ts";
import { OAuthError } from "./errors.ts";
import { askThirdParty, type ThirdParty } from "./hand-over.ts";
import type { Hop } from "./sending.ts";
import { type Answer, refusalOf, stringIn } from "./transport.ts";

/** The requesting party: the person whom a client acts for. */
export interface PartyOptions {
  /** An OpenID ID token that was issued to this client, or a function that gives a current one. */
  idToken?: string | (() => string | Promise<string>);
  /** The third parties that may be asked about this person. */
  thirdParties?: ThirdParty[];
}

export interface Redemption extends PartyOptions {
  account: Account;
  /** For each resource server, those that it may call with the client's token. */
  mayCall: Record<string, string[]>;
}

type Push = { claim_token?: string; claim_token_format?: string };

/** A hostile server can fetch another's ticket and offer it as its own. */
function checkServer({ mayCall }: Redemption, answer: Answer, { recipient }: Hop): void {
  const server = stringIn(answer, "resource_server");
  if (server === recipient || (Object.hasOwn(mayCall, recipient) && mayCall[recipient].includes(server))) return;
  throw new OAuthError(
    "untrusted_resource_server",
    `${recipient} offered a ticket of ${server}, which mayCall does not let it call; if the two are one service, it is registered under another URI than it is called at`,
  );
}

async function vouchedBy({ account }: Redemption, thirdParty: ThirdParty, names: string[], hop: Hop): Promise<Push> {
  const question = account.possessor.start().claims({ claims_requested: names });
  const answered = await askThirdParty(account, question, thirdParty, hop.signal);
  const { issuer } = await account.server.metadata.get(hop.signal);
  return { claim_token: answered.to(issuer), claim_token_format: CLAIM_FORMATS.macaroon };
}

/** Each third party is asked once, so this ends. Resolves to the token answer. */
export async function redeem(
  redemption: Redemption,
  first: string,
  rpt: string | undefined,
  hop: Hop,
): Promise<Answer> {
  const { account, idToken, thirdParties = [] } = redemption;
  const unasked = new Set(thirdParties);
  const claim_token = typeof idToken === "function" ? await idToken() : idToken;
  // Going on without one would act for nobody, where the caller meant a person.
  if (idToken !== undefined && typeof claim_token !== "string") throw new TypeError("idToken must give an ID token");
  let push: Push = claim_token === undefined ? {} : { claim_token, claim_token_format: CLAIM_FORMATS.idToken };
  let saidAll = false;
  for (let ticket = first; ; ) {
    const form = { grant_type: GRANT_TYPES.umaTicket, ticket, rpt, ...push };
    const answer = await account.post("token_endpoint", form, hop.signal);
    if (answer.status === 200 || answer.body.ticket !== undefined) checkServer(redemption, answer, hop);
    if (answer.status === 200) return answer;
    const refusal = refusalOf(answer);
    // Going on without a refused ID token would act for nobody, where the caller meant a person.
    if (refusal.code !== "need_info" || saidAll || answer.body.claim_token_refused) throw refusal;
    ticket = stringIn(answer, "ticket");
    const namesFrom = ({ uri }: ThirdParty): string[] =>
      (refusal.requiredClaims ?? []).filter(({ issuer }) => issuer.includes(uri)).map(({ name }) => name);
    const next = [...unasked].find((thirdParty) => namesFrom(thirdParty).length > 0);
    if (next) unasked.delete(next);
    // Coming back with nothing tells the server so, and it may then ask the owner instead.
    saidAll = !next;
    push = next ? await vouchedBy(redemption, next, namesFrom(next), hop) : {};
  }
}
