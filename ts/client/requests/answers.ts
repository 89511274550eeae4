// Who refused a request. It may be sent again only if its handler has not run, and a handler can forward any answer.
import { isForwarded, readChallenge } from "../../protocol/challenge.ts";
import { RESOURCE_METADATA } from "../../protocol/names.ts";
import { normalUrl } from "../../protocol/normal-url.ts";
import { withoutFinalSlash } from "../../protocol/urls.ts";

export interface BearerRefusal {
  /** RFC 6750's code. */
  error: string;
  /** The guard in front of the URL gave it, and not a handler or a service behind that. */
  isFromOwnGuard: boolean;
  /** The hand-over had been accepted before. Its handler may have run, and nothing shows the grant to be bad. */
  isReplay: boolean;
}

/** A guard's challenge names the metadata of the URL that was called, or of one that this lies under (RFC 9728). */
function guards(metadataUrl: string | undefined, url: string): boolean {
  const base = normalUrl(metadataUrl?.replace(`/.well-known/${RESOURCE_METADATA}`, "").split("?")[0] ?? "");
  const [prefix, called] = [base && withoutFinalSlash(base), normalUrl(url)];
  return !!prefix && !!called?.startsWith(prefix) && /^($|[/?])/.test(called.slice(prefix.length));
}

export function bearerRefusalOf(response: Response, url: string): BearerRefusal | undefined {
  const challenge = response.status === 401 || response.status === 403 ? readChallenge(response, "bearer") : undefined;
  const error = challenge?.get("error");
  if (error === undefined) return undefined;
  const isFromOwnGuard = !isForwarded(response) && guards(challenge?.get("resource_metadata"), url);
  return { error, isFromOwnGuard, isReplay: challenge?.get("replayed") === "true" };
}
