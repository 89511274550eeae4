// Node's `fetch` hands each request to a dispatcher, and costs several times what that dispatcher does. An application
// sets its proxy or its client certificate on the same dispatcher, so a request that goes straight to it keeps both.
import { readBody } from "../protocol/body.ts";

/** A response whose headers have arrived. */
export interface Arrival {
  status: number;
  headers: Pick<Headers, "get">;
  /** `undefined` if it is too long. */
  body: Promise<Uint8Array | undefined>;
}

export interface Post {
  contentType: string;
  body: string;
}

/** The interface of undici that the number in `GLOBAL_DISPATCHER` stands for. */
interface Dispatcher {
  dispatch(request: object, handler: object): unknown;
}

const GLOBAL_DISPATCHER = Symbol.for("undici.globalDispatcher.1");

let known: { fetch: unknown; isNodes: boolean } | undefined;

/** There is none in other runtimes, or if the application has replaced `fetch`, which must then be called. */
export function globalDispatcher(): Dispatcher | undefined {
  const { fetch } = globalThis;
  // Only its text tells Node's own function from one that replaced it before this module was loaded.
  if (known?.fetch !== fetch) {
    const text = Function.prototype.toString.call(fetch);
    known = { fetch, isNodes: text.includes("require('internal/deps/undici/undici')") };
  }
  return known.isNodes ? (globalThis as { [GLOBAL_DISPATCHER]?: Dispatcher })[GLOBAL_DISPATCHER] : undefined;
}

/** `fields` has names and values in turn. */
const headersOf = (fields: Buffer[]): Arrival["headers"] => ({
  get(name) {
    const at = fields.findIndex((field, index) => index % 2 === 0 && String(field).toLowerCase() === name);
    return at < 0 ? null : String(fields[at + 1]);
  },
});

/** Some gateways compress an answer although they were asked not to, and `fetch` would undo that. */
async function decoded(body: Arrival["body"], coding: string, limit: number): Arrival["body"] {
  const bytes = await body;
  if (!bytes) return undefined;
  if (coding !== "gzip" && coding !== "deflate") {
    throw new TypeError("fetch failed", {
      cause: { code: "the answer is compressed in another way than gzip or deflate" },
    });
  }
  return readBody(
    new Response(new Blob([bytes as BlobPart]).stream().pipeThrough(new DecompressionStream(coding))),
    limit,
  );
}

/** Posts a request, and follows no redirect. */
export function dispatch(
  dispatcher: Dispatcher,
  { origin, pathname, search }: URL,
  { contentType, body }: Post,
  limit: number,
  signal: AbortSignal,
): Promise<Arrival> {
  return new Promise((arrive, failToArrive) => {
    const chunks: Buffer[] = [];
    let length = 0;
    let finish = (_: Uint8Array | undefined): void => {};
    let fail = failToArrive;
    let hangUp = (_?: unknown): void => {};
    signal.addEventListener("abort", () => {
      fail(signal.reason);
      hangUp(signal.reason);
    });
    // Some firewalls refuse a request without a user agent. This one is that of Node's `fetch`.
    const headers = {
      accept: "application/json",
      "accept-encoding": "identity",
      "content-type": contentType,
      "user-agent": "node",
    };
    dispatcher.dispatch(
      { origin, path: pathname + search, method: "POST", headers, body, maxRedirections: 0 },
      {
        onConnect(abort: typeof hangUp) {
          hangUp = abort;
          if (signal.aborted) abort(signal.reason);
        },
        onHeaders(status: number, fields: Buffer[]) {
          if (status < 200) return true;
          const whole = new Promise<Uint8Array | undefined>((resolve, reject) => {
            [finish, fail] = [resolve, reject];
          });
          const headers = headersOf(fields);
          const coding = headers.get("content-encoding")?.toLowerCase() || "identity";
          arrive({ status, headers, body: coding === "identity" ? whole : decoded(whole, coding, limit) });
          return true;
        },
        onData(chunk: Buffer) {
          chunks.push(chunk);
          length += chunk.length;
          if (length <= limit) return true;
          finish(undefined);
          hangUp();
          return false;
        },
        onComplete: () => finish(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)),
        // In the form that `fetch` gives it.
        onError: (cause: unknown) => fail(new TypeError("fetch failed", { cause })),
      },
    );
  });
}
