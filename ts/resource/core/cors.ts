import { optionError } from "../../protocol/option-errors.ts";
import { parseWebUrl } from "../../protocol/urls.ts";
import { isStringArray } from "../../token/arguments.ts";
import type { RequestView } from "./request-view.ts";
import { copyOf } from "./responses.ts";

/** A response's headers, as any framework can offer them. */
export interface ResponseHeaders {
  get(name: string): unknown;
  set(name: string, value: string): unknown;
}

function addToList(headers: ResponseHeaders, name: string, items: string[]): void {
  const present = String(headers.get(name) ?? "")
    .split(/[\s,]+/)
    .filter(Boolean);
  const missing = items.filter((item) => !present.some((it) => it.toLowerCase() === item.toLowerCase()));
  if (missing.length > 0) headers.set(name, [...present, ...missing].join(", "));
}

/** CORS for the listed origins only. It covers refusals too, since a page must be able to read their challenges. */
export class Cors {
  readonly #origins: string[];

  constructor(origins: string[] = []) {
    if (!isStringArray(origins)) throw new TypeError("corsOrigins must be an array of origins");
    if (origins.some((it) => parseWebUrl(it)?.origin !== it)) {
      throw optionError(
        TypeError,
        (nameOf) => `each of ${nameOf("corsOrigins")} must be an origin, such as https://app.example`,
      );
    }
    this.#origins = [...origins];
  }

  get isOn(): boolean {
    return this.#origins.length > 0;
  }

  /** Merges with what the application's own CORS middleware has set. `origin` is the request's header. */
  addTo(headers: ResponseHeaders, origin: unknown): void {
    if (!this.isOn) return;
    addToList(headers, "vary", ["Origin"]);
    if (typeof origin !== "string" || !this.#origins.includes(origin)) return;
    // Browsers refuse more than one value here.
    headers.set("access-control-allow-origin", origin);
    addToList(headers, "access-control-expose-headers", ["WWW-Authenticate", "Retry-After"]);
  }

  apply(request: Request, response: Response): Response {
    // An upgraded connection cannot be copied into another Response.
    if (!this.isOn || response.status < 200) return response;
    const copy = copyOf(response);
    this.addTo(copy.headers, request.headers.get("origin"));
    return copy;
  }

  /** The answer to a listed origin's preflight, before `apply`. */
  preflight(request: Pick<RequestView, "method" | "headers">): Response | undefined {
    if (request.method !== "OPTIONS") return undefined;
    const { headers } = request;
    const asked = headers.get("access-control-request-method");
    if (!asked || !this.#origins.includes(headers.get("origin") ?? "")) return undefined;
    return new Response(null, {
      status: 204,
      headers: {
        "access-control-allow-methods": asked,
        "access-control-allow-headers": headers.get("access-control-request-headers") ?? "authorization",
        "access-control-max-age": "600",
      },
    });
  }
}
