// The view of a request that is known by its parts, as node:http and gateways give them.
import { withNormalEscapes } from "../../protocol/normal-url.ts";
import { type NodeStream, peekStream } from "./node-body.ts";
import type { PeekedBody, RequestView, Unreadable } from "./request-view.ts";

export type Fields = Record<string, string | string[] | undefined>;

const USUAL_METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];

/** The body is the framework's to read. A check that saw an empty one in its place would judge another request. */
const withheldBody = (): ReadableStream =>
  new ReadableStream({
    start: (controller) => controller.error(new TypeError("under Express and Fastify, a check cannot read the body")),
  });

class MessageView implements RequestView {
  readonly original: object;
  readonly method: string;
  readonly url: string;
  /** The view has `get` itself, which saves an object for each request. */
  readonly headers = this;
  readonly #fields: Fields;
  #request: Request | undefined;

  constructor(original: object, method: string, url: string, fields: Fields) {
    this.original = original;
    // A Request respells some methods, and throws for others.
    this.method = USUAL_METHODS.includes(method) ? method : new Request(url, { method }).method;
    this.url = url;
    this.#fields = fields;
  }

  get(name: string): string | null {
    // Node's names are in lower case, but those that middleware adds need not be.
    const value = this.#fields[name] ?? Object.entries(this.#fields).find(([it]) => it.toLowerCase() === name)?.[1];
    return value === undefined ? null : (Array.isArray(value) ? value.join(", ") : String(value)).trim();
  }

  async peekBody(limit: number): Promise<PeekedBody> {
    if (Number(this.get("content-length")) > limit) return "too long";
    // Fastify keeps node:http's request in `raw`.
    const { raw = this.original } = this.original as { raw?: object };
    return peekStream(raw as NodeStream, limit);
  }

  toRequest(): Request {
    const [{ method, url }, fields, length] = [this, this.#fields, this.get("content-length")];
    // In HTTP/2, which has `:method`, a body needs neither header.
    const hasBody = length === null ? "transfer-encoding" in fields || ":method" in fields : Number(length) > 0;
    const body = hasBody && method !== "GET" && method !== "HEAD" ? withheldBody() : undefined;
    const headers = Object.entries(fields).flatMap(([name, values = []]) =>
      name.startsWith(":") ? [] : [values].flat().map((value): [string, string] => [name, value]),
    );
    this.#request ??= new Request(url, { method, headers, body, duplex: "half" } as RequestInit);
    return this.#request;
  }
}

/** A path with dot segments has no standard URL that says how it is routed, and would take one route's token to another. */
export function viewOfMessage(
  original: object,
  method: string,
  origin: string,
  target: string,
  fields: Fields,
): RequestView | Unreadable {
  try {
    const url = new URL(origin + target);
    const [parsed, sent] = [url.pathname, target.split("?", 1)[0]];
    if (target.includes("#") || (parsed !== sent && withNormalEscapes(parsed) !== withNormalEscapes(sent))) {
      return { method, target, fault: "the target is not a path, or has a dot segment, a backslash or a fragment" };
    }
    return new MessageView(original, method, url.href, fields);
  } catch {
    return { method, target, fault: "the method or the Host header is not valid in a standard Request" };
  }
}
