// From a token to the authorization server's verdict on it.
import type { OAuthClient } from "../client/oauth-client.ts";
import { decode } from "../token/decode.ts";
import { asMacaroonError, type MacaroonError } from "../token/errors.ts";
import type { ActiveResponse } from "./access.ts";
import type { Introspector } from "./introspector.ts";
import { GuardRefusal } from "./responses.ts";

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

/** Adds the service's own block, and asks the server. That spends the hand-over. */
export async function receiveToken(
  oauth: OAuthClient,
  introspector: Introspector,
  token: string,
): Promise<ActiveResponse | GuardRefusal> {
  // Fetching the metadata also teaches the client the server's time, by which the block is dated.
  const metadata = await oauth.server.metadata.get();
  let finished: string;
  try {
    finished = oauth.possessor.extend(token).finish();
  } catch (error) {
    return unusable(token, asMacaroonError(error), oauth.possessor.uri);
  }
  const answer = await introspector.verdictOn(finished, metadata);
  if (answer.active) return answer;
  const cause = answer.reason ? `${answer.reason}: ${answer.detail}` : "see token_refused in the server's log";
  return new GuardRefusal("invalid_token", "the token is not active", { reason: `the token is not active (${cause})` });
}
