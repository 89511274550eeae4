// Following redirects by the rules of the Fetch standard. The client does it itself, since each hop needs a new token.
import { requireWebUrl } from "../../protocol/urls.ts";
import type { Upload } from "./upload-progress.ts";

export interface Outgoing {
  url: URL;
  method: string;
  headers: Headers;
  upload: Upload | undefined;
}

export const MAX_REDIRECTS = 20;
const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
const BODY_HEADERS = ["content-type", "content-length", "content-encoding", "content-language", "content-location"];

export const isRedirect = ({ status, type }: Response): boolean =>
  REDIRECT_STATUSES.includes(status) || type === "opaqueredirect";

/** In a page, a URL may be relative. */
export function absolute(url: string | URL, base: string | URL | undefined = globalThis.location?.href): string {
  try {
    return new URL(url, base).href;
  } catch {
    return "";
  }
}

/** Most runtimes give a header as one character for each byte, and servers write a Location in UTF-8. */
function decodeLocation(location: string): string {
  return location.replace(/[\x80-\xff]+/g, (bytes) => {
    try {
      return new TextDecoder("utf-8", { fatal: true }).decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)));
    } catch {
      return bytes;
    }
  });
}

/** The request that follows `before`, which was answered with `status` and `location`. */
export function redirect(before: Outgoing, status: number, location: string): Outgoing {
  const { method, upload } = before;
  const url = requireWebUrl(absolute(decodeLocation(location), before.url), "the redirect's Location");
  const headers = new Headers(before.headers);
  if (url.origin !== before.url.origin)
    for (const name of ["cookie", "proxy-authorization", "host"]) headers.delete(name);
  if (status === 303 ? method !== "HEAD" : status <= 302 && method === "POST") {
    for (const name of BODY_HEADERS) headers.delete(name);
    return { url, method: "GET", headers, upload: undefined };
  }
  if (upload && !upload.canRepeat) throw new TypeError("a streamed body cannot follow a redirect");
  return { url, method, headers, upload };
}

/** Sets what only `fetch` can otherwise set on a response, and on its clones. */
export function withFetchedFrom(
  response: Response,
  { url, redirected }: Pick<Response, "url" | "redirected">,
): Response {
  const clone = response.clone.bind(response);
  return Object.defineProperties(response, {
    url: { value: url, configurable: true },
    redirected: { value: redirected, configurable: true },
    clone: { value: () => withFetchedFrom(clone(), { url, redirected }), configurable: true, writable: true },
  });
}
