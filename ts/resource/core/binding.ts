// What the authorization server cannot check: that the chain was made for this request.

import { normalUrl, withDecodedQuery } from "../../protocol/normal-url.ts";
import type { ActiveResponse } from "../access.ts";
import { GuardRefusal } from "./responses.ts";

function isAmong(claimed: string, urls: string[], formOf: typeof normalUrl): boolean {
  if (urls.includes(claimed)) return true;
  const form = formOf(claimed);
  return form !== undefined && urls.some((url) => formOf(url) === form);
}

const RESPELT = ": its query is spelt otherwise; if the platform respells queries, give the guard decodedQuery";

/** A query may hold secrets, so neither is shown. */
function differenceOf(claimed: string, urls: string[]): string {
  const [signed, ...called] = [claimed, ...urls].map((url) => normalUrl(url)?.split("?")[0] ?? "(not a URL)");
  return called.includes(signed)
    ? `the token was made for ${signed} with another query`
    : `the token was made for ${signed}, and the request is for ${called[0]}; behind a proxy, check publicUrl`;
}

/** A bearer grant that comes straight from the server names no method or URL, and nor does a provider's token. */
export const isUnbound = ({ chain, bearer }: Pick<ActiveResponse, "chain" | "bearer">): boolean =>
  bearer === true && chain.length === 2;

/** The refusal, if the hand-over is not for this method and one of these URLs. */
export function bindingFault(
  answer: ActiveResponse,
  method: string,
  urls: string[],
  decodedQuery: boolean,
): GuardRefusal | undefined {
  if (isUnbound(answer)) return undefined;
  const groups = answer.chain.at(-2)?.claims ?? [];
  const all = (name: string): string[] =>
    groups.filter((group) => Object.hasOwn(group, name)).map((group) => String(group[name]));
  const [signedMethods, signedUrls] = [all("htm"), all("htu")];
  if (signedMethods.length === 0 || signedUrls.length === 0) {
    return new GuardRefusal("invalid_token", "the sender's block has no htm and htu");
  }
  const otherMethod = signedMethods.find((it) => it !== method);
  if (otherMethod !== undefined) {
    return new GuardRefusal("invalid_token", "the token was made for another method", {
      reason: `the token was made for ${otherMethod}, and the request is ${method}`,
    });
  }
  const otherUrl = signedUrls.find((it) => !isAmong(it, urls, decodedQuery ? withDecodedQuery : normalUrl));
  if (otherUrl === undefined) return undefined;
  const hint = isAmong(otherUrl, urls, withDecodedQuery) ? RESPELT : "";
  return new GuardRefusal("invalid_token", `the token was made for another URL${hint}`, {
    reason: differenceOf(otherUrl, urls) + hint,
  });
}
