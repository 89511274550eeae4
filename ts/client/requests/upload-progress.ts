// A request's body, and the one rule for how long its peer may be silent.
import type { SilenceTimer } from "../support/timeout.ts";

export interface Upload {
  readonly canRepeat: boolean;
  /** All of it, unless it is streamed. */
  readonly whole?: BodyInit;
  /** The body for one more sending, which may add to its `headers`. */
  open(timer: SilenceTimer, headers: Headers): BodyInit;
  /** An answer has come. Nothing more is sent until `open` or `finish`, so that `canRepeat` stays as it is. */
  hold?(): void;
  /** The call has its response, and there is no further sending. */
  finish?(): void;
  cancel?(reason: unknown): void;
}

export const PIECE_BYTES = 64 * 1024;
const BYTES_PER_TIMEOUT = 256 * 1024;

/**
 * Buffers on the way may hold all that `fetch` has been given, and nothing shows how fast the peer reads them. So it
 * gets more time for more bytes, and as long again as it has taken so far.
 */
export const allowFor = (timer: SilenceTimer, givenBytes: number, began = performance.now()): void =>
  timer.restart((timer.seconds * givenBytes) / BYTES_PER_TIMEOUT + (performance.now() - began) / 1000);

/** A stream of what `next` gives. The timer runs only while the peer is the one that is waited for. */
export function inPieces(
  next: () => Promise<Uint8Array | undefined>,
  timer: SilenceTimer,
  cancel?: Upload["cancel"],
): ReadableStream {
  const began = performance.now();
  let rest: Uint8Array | undefined;
  let givenBytes = 0;
  async function pull(controller: ReadableStreamDefaultController): Promise<void> {
    timer.stop();
    if (!rest?.length) rest = await next();
    if (rest === undefined) {
      controller.close();
    } else {
      // Some runtimes take chunks of other types, and it is for them to judge those.
      const piece = rest.subarray?.(0, PIECE_BYTES) ?? rest;
      rest = rest.subarray?.(PIECE_BYTES);
      givenBytes += piece.byteLength ?? 0;
      controller.enqueue(piece);
    }
    allowFor(timer, givenBytes, began);
  }
  return new ReadableStream({ pull, cancel }, { highWaterMark: 0 });
}
