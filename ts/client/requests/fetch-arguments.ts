// What the arguments of `fetch` mean. A Request judges that, unless they are so plain that it would change nothing.
import { refuseNearMisses } from "../../token/near-misses.ts";
import type { BindingOptions } from "../oauth/oauth-client.ts";
import type { Transport } from "../oauth/transport.ts";
import { keepAlive } from "../support/timeout.ts";
import { HAND_OVER_OPTIONS, type HandOverOptions } from "./hand-over.ts";
import type { Upload } from "./upload-progress.ts";
import { smallUpload, uploadOf } from "./uploads.ts";

/** The `init` of `fetch`, with further members that say what the request's block holds. */
export interface ChainInit extends RequestInit, HandOverOptions, BindingOptions {
  /** Seconds that the peer may be silent, neither taking more of the body nor sending the response's headers. */
  timeout?: number;
}

/** A copy of what the caller asked for, which later changes to the arguments do not reach. */
export interface FetchArguments {
  method: string;
  headers: Headers;
  redirectMode: RequestRedirect;
  signal: AbortSignal | null | undefined;
  /** The other members of `init`, which go to `fetch` as they are. */
  passed: RequestInit | undefined;
  /** Takes hold of the body. It is called once, when nothing else about the arguments can be wrong. */
  takeBody(): Upload | undefined | Promise<Upload | undefined>;
}

const OPTIONS = [...HAND_OVER_OPTIONS, "timeout", "bindBodies"];
/** The claims that our options become, and options of other calls. A request without them would have more authority. */
const MISPLACED = [
  "aud",
  "exp",
  "seal",
  "resources",
  "accessToken",
  "idToken",
  "thirdParty",
  "thirdParties",
  "boundBody",
  "fetchTimeout",
];
/** An `init` with any other member goes through a Request. */
const PLAIN_MEMBERS = new Set(["method", "headers", "body", "signal", ...OPTIONS]);
const BODY_METHODS = ["POST", "PUT", "PATCH", "DELETE"];
const METHODS = ["GET", "HEAD", ...BODY_METHODS];
const INHERITED = ["cache", "credentials", "integrity", "keepalive", "mode", "referrer", "referrerPolicy"] as const;

/** By its shape, since frameworks and other realms have Request classes of their own. */
export const isRequest = (value: unknown): value is Request =>
  typeof value === "object" && value !== null && "url" in value;

function hasOnlyPlainMembers(init: ChainInit): boolean {
  // A class may have members that cannot be listed.
  if (Object.getPrototypeOf(init) !== Object.prototype) return false;
  for (const name in init) if (!PLAIN_MEMBERS.has(name)) return false;
  return true;
}

/** Gives nothing for arguments that a Request might refuse or respell. `Headers` checks the headers as it would. */
function readPlain(init: ChainInit): FetchArguments | undefined {
  if (!hasOnlyPlainMembers(init)) return undefined;
  const { method = "GET", body = null, signal = null } = init;
  if (signal !== null && !(signal instanceof AbortSignal)) return undefined;
  if (!(body === null ? METHODS : BODY_METHODS).includes(method)) return undefined;
  const upload = smallUpload(body);
  if (body !== null && !upload) return undefined;
  return {
    method,
    headers: new Headers(init.headers),
    redirectMode: "follow",
    signal,
    passed: undefined,
    takeBody: () => upload,
  };
}

function readThroughRequest(input: URL | Request, init: ChainInit, usesGlobalFetch: boolean): FetchArguments {
  const request = new Request(input, refuseNearMisses(init, "init", OPTIONS, MISPLACED));
  // A Request's signal stops following the one that it was given once the Request is collected.
  for (const source of [input, init]) if (isRequest(source) && source.signal) keepAlive(source.signal, source);
  const inherited = [input, init].some(isRequest) ? INHERITED.map((name) => [name, request[name]]) : [];
  const { recipient, scope, lifetime, audience, claims, sealed, ask, timeout, bindBodies, ...standard } = init;
  return {
    method: request.method,
    headers: new Headers(request.headers),
    redirectMode: request.redirect,
    signal: init.signal === undefined && isRequest(input) ? input.signal : init.signal,
    passed: { ...Object.fromEntries(inherited), ...standard },
    takeBody: () => (usesGlobalFetch && smallUpload(init.body)) || uploadOf(request, init.body, usesGlobalFetch),
  };
}

/**
 * Throws what `fetch` would reject with. A `fetch` that the caller gave may sign or log the request, so it always gets
 * the body as bytes, with its type among the headers.
 */
export const readFetchArguments = (input: unknown, url: URL, init: ChainInit, { usesGlobalFetch }: Transport) =>
  (usesGlobalFetch && !isRequest(input) && readPlain(init)) ||
  readThroughRequest(isRequest(input) ? input : url, init, usesGlobalFetch);
