// How each kind of body is sent: at once, or in pieces whose progress can be seen.
import { BODY_CLAIM, BODY_TYPE_CLAIM, digestOf } from "../../protocol/digest.ts";
import { isNode } from "../support/runtime.ts";
import { StreamedUpload } from "./streamed-upload.ts";
import { allowFor, inPieces, PIECE_BYTES, type Upload } from "./upload-progress.ts";

const MAX_KEPT_BYTES = 16 * 2 ** 20;

const atOnce = (body: BodyInit, size: number): Upload => ({
  canRepeat: !(body instanceof ReadableStream),
  whole: body instanceof ReadableStream ? undefined : body,
  open(timer) {
    allowFor(timer, size);
    return body;
  },
});

const withProgress = (body: Blob | ArrayBuffer, size: number): Upload => ({
  canRepeat: true,
  whole: body,
  open(timer, headers) {
    if (!headers.has("content-length")) headers.set("content-length", String(size));
    // A Blob of the bytes would be another copy of them.
    const chunks = "size" in body ? body.stream().values() : [new Uint8Array(body)].values();
    return inPieces(async () => (await chunks.next()).value, timer);
  },
});

/** The claims that name a body. A request with none is bound to the empty one. */
export async function bindingOf(upload: Upload | undefined, headers: Headers): Promise<object> {
  if (upload && upload.whole === undefined)
    throw new TypeError("a streamed body cannot be hashed beforehand; read it first, or set bindBodies to false");
  const sent = new Response(upload?.whole);
  // Without a header, `fetch` gives the body the type that a Response does.
  const type = headers.get("content-type") ?? sent.headers.get("content-type") ?? "";
  if (type !== "") headers.set("content-type", type);
  return { [BODY_CLAIM]: await digestOf(await sent.arrayBuffer()), [BODY_TYPE_CLAIM]: type };
}

/** Bytes that `fetch` is sure to take. It may refuse a buffer that is shared, resizable or detached. */
const isOrdinary = ({ buffer, byteLength }: Uint8Array): boolean =>
  byteLength > 0 && buffer instanceof ArrayBuffer && !(buffer as { resizable?: boolean }).resizable;

/** Text or bytes that fit in one piece, and so need not be read from a Request. Other bodies give nothing. */
export function smallUpload(body: unknown): Upload | undefined {
  if (typeof body === "string") {
    // Each UTF-16 unit takes at most three bytes of UTF-8.
    const size = 3 * body.length;
    return size <= PIECE_BYTES ? atOnce(body, size) : undefined;
  }
  if (!(body instanceof Uint8Array) || body.byteLength > PIECE_BYTES || !isOrdinary(body)) return undefined;
  return atOnce(new Uint8Array(body).buffer, body.byteLength);
}

/** A copy of the request, unless its body came from a stream. The Fetch standard reveals that only by this refusal. */
function copyUnlessStreamed(request: Request): Request | undefined {
  try {
    return new Request(request, { method: "POST", mode: "no-cors" });
  } catch {
    return undefined;
  }
}

/** `given` is the body as it stood in `init`. `usesGlobalFetch` is whether the runtime's `fetch` will send it. */
export async function uploadOf(
  request: Request,
  given: unknown,
  usesGlobalFetch: boolean,
): Promise<Upload | undefined> {
  if (request.method === "GET" || request.method === "HEAD" || request.body === null) return undefined;
  if (given instanceof ReadableStream) {
    // A Worker knows the length of an incoming body only while the stream is untouched.
    return "FixedLengthStream" in globalThis ? atOnce(given, Number.POSITIVE_INFINITY) : new StreamedUpload(given, -1);
  }
  const isIterable = Symbol.asyncIterator in Object(given);
  const whole = isIterable ? undefined : (given ?? undefined) === undefined ? copyUnlessStreamed(request) : request;
  if (!whole) return new StreamedUpload(request.body, MAX_KEPT_BYTES);
  const body = given instanceof Blob && usesGlobalFetch ? given : await whole.arrayBuffer();
  const size = "size" in body ? body.size : body.byteLength;
  // Only Node's own `fetch` is known to send a stream with its Content-Length, so that the peer sees no difference.
  const goesInPieces = size > PIECE_BYTES && usesGlobalFetch && !request.keepalive && isNode();
  return goesInPieces ? withProgress(body, size) : atOnce(body, size);
}
