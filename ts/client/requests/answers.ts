// What a service's answer says about the token. A handler can pass on any answer, so it also matters who gave it.
import { isForwarded, readChallenge, ticketIn } from "../../protocol/challenge.ts";
import { RESOURCE_METADATA } from "../../protocol/names.ts";
import { normalUrl } from "../../protocol/normal-url.ts";
import { withoutFinalSlash } from "../../protocol/urls.ts";

export type Answer =
  /** A UMA ticket. A relayed one comes from a service further on, so the handler has run. */
  | { kind: "ticket"; ticket: string; isRelayed: boolean }
  /** The grant or the RPT is refused with a code of RFC 6750. If the URL's own guard did so, no handler has run. */
  | { kind: "refusal"; error: string; isFromOwnGuard: boolean }
  /** The URL's own guard has seen the hand-over before, as when a proxy lost an answer and tried again. */
  | { kind: "replay" }
  | { kind: "other"; status: number };

/** A guard's challenge names the metadata of the URL that was called, or of one that this lies under (RFC 9728). */
function guards(metadataUrl: string | undefined, url: string): boolean {
  const base = normalUrl(metadataUrl?.replace(`/.well-known/${RESOURCE_METADATA}`, "").split("?")[0] ?? "");
  const [prefix, called] = [base && withoutFinalSlash(base), normalUrl(url)];
  return !!prefix && !!called?.startsWith(prefix) && /^($|[/?])/.test(called.slice(prefix.length));
}

/** Only a ticket from `issuer` counts, so that no other server is ever given claims. */
export function classify(response: Response, url: string, issuer: string): Answer {
  const { status, redirected } = response;
  const ticket = redirected ? undefined : ticketIn(response, issuer);
  if (ticket) return { kind: "ticket", ticket, isRelayed: isForwarded(response) };
  const challenge = status === 401 || status === 403 ? readChallenge(response, "bearer") : undefined;
  const error = challenge?.get("error");
  if (!challenge || error === undefined) return { kind: "other", status };
  const isFromOwnGuard = !isForwarded(response) && guards(challenge.get("resource_metadata"), url);
  if (!challenge.has("replayed")) return { kind: "refusal", error, isFromOwnGuard };
  return isFromOwnGuard ? { kind: "replay" } : { kind: "other", status };
}
