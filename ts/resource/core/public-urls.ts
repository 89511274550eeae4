// The URLs by which callers know a service, which behind a proxy are not those of its requests.

import { RESOURCE_METADATA } from "../../protocol/names.ts";
import { withHttpScheme, withNormalEscapes } from "../../protocol/normal-url.ts";
import { wrongOption } from "../../protocol/option-errors.ts";
import { requireWebUrl, wellKnown, withoutFinalSlash } from "../../protocol/urls.ts";
import type { RequestView } from "./request-view.ts";

function readPublicUrl(publicUrl: string): string {
  const { origin, pathname, href } = requireWebUrl(publicUrl, "publicUrl");
  if (href !== origin + pathname) throw wrongOption("publicUrl", "must have no query or fragment");
  return withoutFinalSlash(href);
}

/** Proxies refuse an answer whose headers pass 4 KB. */
const MAX_RESOURCE_LENGTH = 2048;

export class PublicUrls {
  readonly #base: string | undefined;

  constructor(publicUrl: string | undefined) {
    this.#base = publicUrl === undefined ? undefined : readPublicUrl(publicUrl);
  }

  /** What all of the service's URLs begin with: its resource identifier in RFC 9728. */
  baseOf(request: RequestView): string {
    return this.#base ?? withHttpScheme(new URL(request.url).origin);
  }

  /** Where a challenge points: to the metadata of the URL that was called (RFC 9728, section 3.3). */
  metadataUrlOf(request: RequestView): string {
    const base = this.baseOf(request);
    const { pathname, search } = new URL(request.url);
    // A challenge's values have no backslash.
    const called = base + (pathname === "/" ? "" : pathname) + search.replaceAll("\\", "%5C");
    const { origin } = new URL(base);
    const resource = called.length <= MAX_RESOURCE_LENGTH ? called : base;
    return `${origin}/.well-known/${RESOURCE_METADATA}${resource.slice(origin.length)}`;
  }

  /** The resource whose metadata the request asks for, if that is this service or a URL under it. */
  resourceAskedAbout(request: RequestView): string | undefined {
    if (!request.url.includes(RESOURCE_METADATA) || !["GET", "HEAD"].includes(request.method)) return undefined;
    const { pathname, search } = new URL(request.url);
    const asked = withNormalEscapes(pathname);
    const base = this.baseOf(request);
    const own = withNormalEscapes(wellKnown(base, RESOURCE_METADATA).pathname);
    if ([own, `/.well-known/${RESOURCE_METADATA}`].includes(withoutFinalSlash(asked))) return base + search;
    if (!asked.startsWith(`${own}/`)) return undefined;
    // The caller compares this with the identifier that it began with (RFC 9728, section 3.3), so its spelling is kept.
    return `${new URL(base).origin}/${pathname.split("/").slice(3).join("/")}${search}`;
  }

  /** The URLs that the caller may have used. A proxy that strips /orders turns both /orders and /orders/ into /. */
  calledAs(request: RequestView): string[] {
    if (this.#base === undefined) return [request.url];
    const { pathname, search } = new URL(request.url);
    return (pathname === "/" ? ["/", ""] : [pathname]).map((path) => this.#base + path + search);
  }
}
