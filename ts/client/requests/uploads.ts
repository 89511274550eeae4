// A request's body: sent without counting against the time-out while it flows, and sent again where that is possible.
import { isNode } from "../support/runtime.ts";
import type { SilenceTimer } from "../support/timeout.ts";

export interface Upload {
  readonly canRepeat: boolean;
  /** The body for one more sending, which may add to its `headers`. */
  open(timer: SilenceTimer, headers: Headers): BodyInit;
  /** An answer has come. Nothing more is sent until `open` or `finish`, so that `canRepeat` stays as it is. */
  hold?(): void;
  /** The call has its response, and there is no further sending. */
  finish?(): void;
  cancel?(reason: unknown): void;
}

const PIECE_BYTES = 64 * 1024;
/** Bytes whose progress cannot be seen get one more time-out for each part of this size. */
const BYTES_PER_TIMEOUT = 256 * 1024;
/** About the most that the two ends of a TCP connection buffer. */
const IN_TRANSIT_BYTES = 8 * 2 ** 20;
/** How many more time-outs those buffers get, so that a silent peer is still noticed. */
const IN_TRANSIT_TIMEOUTS = 8;
const MAX_KEPT_BYTES = 16 * 2 ** 20;

/** A stream of what `next` gives. The timer runs only while the peer is the one that is waited for. */
function watched(
  next: () => Promise<Uint8Array | undefined>,
  timer: SilenceTimer,
  cancel?: Upload["cancel"],
): ReadableStream {
  let rest: Uint8Array | undefined;
  let [sentBytes, waitedMs] = [0, 0];
  let handedAt: number | undefined;
  async function pull(controller: ReadableStreamDefaultController): Promise<void> {
    timer.stop();
    if (handedAt !== undefined) waitedMs += Date.now() - handedAt;
    if (!rest?.length) rest = await next();
    if (rest === undefined) {
      controller.close();
    } else {
      // Some runtimes take chunks of other types, and it is for them to judge those.
      const piece = rest.subarray?.(0, PIECE_BYTES) ?? rest;
      rest = rest.subarray?.(PIECE_BYTES);
      sentBytes += piece.byteLength ?? 0;
      controller.enqueue(piece);
    }
    handedAt = Date.now();
    // The peer has yet to read what is in transit: at a modest pace, or at the slower one that it has shown.
    const atModestPace = timer.seconds * Math.min(sentBytes / BYTES_PER_TIMEOUT, IN_TRANSIT_TIMEOUTS);
    timer.restart(Math.max(atModestPace, (waitedMs / 1000) * Math.min(1, IN_TRANSIT_BYTES / sentBytes)));
  }
  return new ReadableStream({ pull, cancel }, { highWaterMark: 0 });
}

const unwatchedUpload = (body: BodyInit, size: number): Upload => ({
  canRepeat: true,
  open(timer) {
    timer.restart((timer.seconds * size) / BYTES_PER_TIMEOUT);
    return body;
  },
});

function wholeUpload(body: ArrayBuffer | Blob, canWatch: boolean): Upload {
  const size = "size" in body ? body.size : body.byteLength;
  if (size <= PIECE_BYTES || !canWatch) return unwatchedUpload(body, size);
  function open(timer: SilenceTimer, headers: Headers): BodyInit {
    if (!headers.has("content-length")) headers.set("content-length", String(size));
    if (!("size" in body)) {
      const chunks = [new Uint8Array(body)];
      return watched(async () => chunks.pop(), timer);
    }
    const reader = body.stream().getReader();
    return watched(async () => (await reader.read()).value, timer);
  }
  return { canRepeat: true, open };
}

/** Bytes that `fetch` is sure to take. It may refuse a buffer that is shared, resizable or detached. */
const isOrdinary = ({ buffer, byteLength }: Uint8Array): boolean =>
  byteLength > 0 && buffer instanceof ArrayBuffer && !(buffer as { resizable?: boolean }).resizable;

/** Text or bytes that fit in one piece, and so need not be read from a Request. Other bodies give nothing. */
export function smallUpload(body: unknown): Upload | undefined {
  if (typeof body === "string") {
    // Each UTF-16 unit takes at most three bytes of UTF-8.
    const size = 3 * body.length;
    return size <= PIECE_BYTES ? unwatchedUpload(body, size) : undefined;
  }
  if (!(body instanceof Uint8Array) || body.byteLength > PIECE_BYTES || !isOrdinary(body)) return undefined;
  return unwatchedUpload(new Uint8Array(body).buffer, body.byteLength);
}

/** Sends a stream as it comes, and keeps its beginning for another sending until that has grown too long. */
class StreamedUpload implements Upload {
  readonly #source: ReadableStream<Uint8Array>;
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #reading: Promise<unknown> | undefined;
  /** How many more bytes may be kept. It is negative once the beginning is lost. */
  #room: number;
  #sent: Uint8Array[] = [];
  /** The end of the stream is an `undefined` here. */
  #unsent: (Uint8Array | undefined)[] = [];
  #sendings = 0;
  #held: { until: Promise<void>; release(): void } | undefined;

  constructor(source: ReadableStream<Uint8Array>, room: number) {
    this.#source = source;
    this.#room = room;
    // Until it is read, a Node stream has no listener for its errors, and one would end the process.
    if (this.canRepeat) this.#read().catch(() => {});
  }

  get canRepeat(): boolean {
    return this.#room >= 0;
  }

  open(timer: SilenceTimer): BodyInit {
    const sending = ++this.#sendings;
    for (const chunk of this.#sent) this.#room += chunk.byteLength;
    [this.#sent, this.#unsent] = [[], [...this.#sent, ...this.#unsent]];
    this.#release();
    const cancel = (reason: unknown): void => {
      if (sending === this.#sendings && !this.canRepeat) this.cancel(reason);
    };
    return watched(() => this.#next(sending), timer, cancel);
  }

  hold(): void {
    let release = (): void => {};
    const until = new Promise<void>((resolve) => {
      release = resolve;
    });
    this.#held ??= { until, release };
  }

  finish(): void {
    this.#stopKeeping();
    this.#release();
  }

  cancel(reason: unknown): void {
    this.#sendings++;
    // Node 20 closes a file only if the first read has reached it, which takes a moment.
    setTimeout(() => this.#reader?.cancel(reason).catch(() => {}));
    this.finish();
  }

  async #next(sending: number): Promise<Uint8Array | undefined> {
    while (sending === this.#sendings && (this.#held || this.#unsent.length === 0))
      await (this.#held?.until ?? this.#read());
    if (sending !== this.#sendings) throw new TypeError("this sending of the body was given up");
    const chunk = this.#unsent.shift();
    if (chunk === undefined || !this.canRepeat) return chunk;
    this.#sent.push(chunk);
    this.#room -= chunk.byteLength;
    if (!this.canRepeat) this.#stopKeeping();
    return chunk;
  }

  /** The chunk goes into the queue, since the sending that asked for it may have been given up by then. */
  #read(): Promise<unknown> {
    this.#reader ??= this.#source.getReader();
    this.#reading ??= this.#reader.read().then(({ value }) => {
      // A source may reuse its buffer.
      this.#unsent.push(this.canRepeat && value instanceof Uint8Array ? new Uint8Array(value) : value);
      this.#reading = undefined;
    });
    return this.#reading;
  }

  #stopKeeping(): void {
    [this.#sent, this.#room] = [[], -1];
  }

  #release(): void {
    this.#held?.release();
    this.#held = undefined;
  }
}

/** A Worker knows the length of an incoming body only while the stream is untouched, so nothing can be timed there. */
const untouchedUpload = (stream: ReadableStream): Upload => ({
  canRepeat: false,
  open(timer) {
    timer.stop();
    return stream;
  },
});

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
    return "FixedLengthStream" in globalThis ? untouchedUpload(given) : new StreamedUpload(given, -1);
  }
  // Only Node's own `fetch` is known to send a stream with its Content-Length, so that the peer sees no difference.
  const canWatch = usesGlobalFetch && !request.keepalive && isNode();
  if (given instanceof Blob && usesGlobalFetch) return wholeUpload(given, canWatch);
  const isIterable = Symbol.asyncIterator in Object(given);
  const whole = isIterable ? undefined : (given ?? undefined) === undefined ? copyUnlessStreamed(request) : request;
  return whole ? wholeUpload(await whole.arrayBuffer(), canWatch) : new StreamedUpload(request.body, MAX_KEPT_BYTES);
}
