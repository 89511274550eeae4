// The URLs by which callers know a service, which behind a proxy are not those of its requests.

import { RESOURCE_METADATA } from "../protocol/names.ts";
import { withHttpScheme, withNormalEscapes } from "../protocol/normal-url.ts";
import { requireWebUrl, wellKnown, withoutFinalSlash } from "../protocol/urls.ts";
import type { RequestView } from "./request-view.ts";

function readPublicUrl(publicUrl: string): string {
  const { origin, pathname, href } = requireWebUrl(publicUrl, "publicUrl");
  if (href !== origin + pathname) throw new TypeError("publicUrl must have no query or fragment");
  return withoutFinalSlash(href);
}

export class PublicUrls {
  readonly #base: string | undefined;

  constructor(publicUrl: string | undefined) {
    this.#base = publicUrl === undefined ? undefined : readPublicUrl(publicUrl);
  }

  /** What all of the service's URLs begin with: its resource identifier in RFC 9728. */
  baseOf(request: RequestView): string {
    return this.#base ?? withHttpScheme(new URL(request.url).origin);
  }

  metadataUrlOf(request: RequestView): URL {
    return wellKnown(this.baseOf(request), RESOURCE_METADATA);
  }

  asksForMetadata(request: RequestView): boolean {
    if (!request.url.includes(RESOURCE_METADATA) || !["GET", "HEAD"].includes(request.method)) return false;
    const paths = [this.metadataUrlOf(request).pathname, `/.well-known/${RESOURCE_METADATA}`];
    return paths.map(withNormalEscapes).includes(withNormalEscapes(withoutFinalSlash(new URL(request.url).pathname)));
  }

  /** The URLs that the caller may have used. A proxy that strips /orders turns both /orders and /orders/ into /. */
  calledAs(request: RequestView): string[] {
    if (this.#base === undefined) return [request.url];
    const { pathname, search } = new URL(request.url);
    return (pathname === "/" ? ["/", ""] : [pathname]).map((path) => this.#base + path + search);
  }
}
