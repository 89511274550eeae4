// Node's `fetch` hands each request to a dispatcher, and costs several times what that dispatcher does. An application
// sets its proxy or its client certificate on the same dispatcher, so a request that goes straight to it keeps both.
import { readBody } from "../../protocol/body.ts";
import { type Cutoff, onCutoff } from "../support/timeout.ts";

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

interface Dispatcher {
  dispatch(request: object, handler: object): unknown;
}

/** What a dispatcher tells of a request. */
interface Events {
  start(abort: (reason?: unknown) => void): void;
  head(status: number, headers: Arrival["headers"]): void;
  data(chunk: Buffer): void;
  end(): void;
  fail(cause: unknown): void;
}

/** `fields` has names and values in turn. */
const headersOf = (fields: Buffer[]): Arrival["headers"] => ({
  get(name) {
    for (let at = 0; at < fields.length; at += 2)
      if (fields[at].length === name.length && fields[at].toString().toLowerCase() === name)
        return fields[at + 1].toString();
    return null;
  },
});

/** undici numbers its interfaces, and has a global dispatcher for each. */
const FIRST_INTERFACE = {
  global: Symbol.for("undici.globalDispatcher.1"),
  handlerOf: ({ start, head, data, end, fail }: Events) => ({
    onConnect: start,
    onHeaders: (status: number, fields: Buffer[]) => head(status, headersOf(fields)),
    onData: data,
    onComplete: end,
    onError: fail,
  }),
};

const SECOND_INTERFACE = {
  global: Symbol.for("undici.globalDispatcher.2"),
  handlerOf: ({ start, head, data, end, fail }: Events) => ({
    onRequestStart: (controller: AbortController) => start((reason) => controller.abort(reason)),
    onResponseStart: (_: unknown, status: number, fields: Record<string, unknown>) =>
      head(status, { get: (name) => fields[name]?.toString() ?? null }),
    onResponseData: (_: unknown, chunk: Buffer) => data(chunk),
    onResponseEnd: end,
    onResponseError: (_: unknown, cause: unknown) => fail(cause),
  }),
};

/** The one that `fetch` uses, by the major version of Node's undici. With any other, `fetch` itself is called. */
const INTERFACES: Record<string, typeof FIRST_INTERFACE | typeof SECOND_INTERFACE | undefined> = {
  6: FIRST_INTERFACE,
  7: FIRST_INTERFACE,
  8: SECOND_INTERFACE,
};

type Dispatch = (request: object, events: Events) => unknown;

let known: { fetch: unknown; uses: (typeof INTERFACES)[string] } | undefined;

/** There is none in other runtimes, or if the application has replaced `fetch`, which must then be called. */
export function globalDispatcher(): Dispatch | undefined {
  const { fetch } = globalThis;
  // Only its text tells Node's own function from one that replaced it before this module was loaded.
  if (known?.fetch !== fetch) {
    const isNodes = Function.prototype.toString.call(fetch).includes("require('internal/deps/undici/undici')");
    known = {
      fetch,
      uses: isNodes ? INTERFACES[Number.parseInt(globalThis.process.versions.undici ?? "", 10)] : undefined,
    };
  }
  const { uses } = known;
  const dispatcher = uses && (globalThis as Record<symbol, Dispatcher | undefined>)[uses.global];
  return dispatcher && ((request, events) => dispatcher.dispatch(request, uses.handlerOf(events)));
}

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

/** Posts a request, and follows no redirect. It gives nothing if the dispatcher failed before it began to send. */
export function dispatch(
  dispatcher: Dispatch,
  { origin, pathname, search }: URL,
  { contentType, body }: Post,
  limit: number,
  cutoff: Cutoff,
): Promise<Arrival | undefined> {
  let hasStarted = false;
  return new Promise<Arrival>((arrive, failToArrive) => {
    const chunks: Buffer[] = [];
    let length = 0;
    let finish = (_: Uint8Array | undefined): void => {};
    let fail = failToArrive;
    let hangUp = (_?: unknown): void => {};
    onCutoff(cutoff, (reason) => {
      fail(reason);
      hangUp(reason);
    });
    // Some firewalls refuse a request without a user agent. This one is that of Node's `fetch`.
    const headers = {
      accept: "application/json",
      "accept-encoding": "identity",
      "content-type": contentType,
      "user-agent": "node",
    };
    dispatcher(
      { origin, path: pathname + search, method: "POST", headers, body, maxRedirections: 0 },
      {
        start(abort) {
          [hasStarted, hangUp] = [true, abort];
          if (cutoff.aborted) abort(cutoff.reason);
        },
        head(status, headers) {
          if (status < 200) return;
          const whole = new Promise<Uint8Array | undefined>((resolve, reject) => {
            [finish, fail] = [resolve, reject];
          });
          const coding = headers.get("content-encoding")?.toLowerCase() || "identity";
          arrive({ status, headers, body: coding === "identity" ? whole : decoded(whole, coding, limit) });
        },
        data(chunk) {
          chunks.push(chunk);
          length += chunk.length;
          if (length <= limit) return;
          finish(undefined);
          hangUp();
        },
        end: () => finish(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)),
        // In the form that `fetch` gives it.
        fail: (cause) => fail(new TypeError("fetch failed", { cause })),
      },
    );
  }).catch((error) => (hasStarted || cutoff.aborted ? Promise.reject(error) : undefined));
}
