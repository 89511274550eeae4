// Ending a wait, by the caller's signal or after a peer's silence.

/** Stops waiting when `signal` aborts, and leaves the work to whoever else waits for it. */
export function abortable<Value>(work: Promise<Value>, signal: AbortSignal | null | undefined): Promise<Value> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** As much of an AbortSignal as one call needs. Node takes longer to make a real one than to add a block. */
export interface Cutoff {
  aborted: boolean;
  reason: unknown;
  onabort: ((...event: never[]) => void) | null;
}

/** Replaces any earlier listener. */
export function onCutoff(cutoff: Cutoff, listener: (reason: unknown) => void): void {
  // V8 takes a function that is written straight into a property for long-lived, and so would keep the whole call.
  const tell = (): void => listener(cutoff.reason);
  cutoff.onabort = tell;
  if (cutoff.aborted) tell();
}

export const timeoutError = (seconds: number, hint = ""): Error =>
  new DOMException(`no answer within ${seconds} s${hint}`, "TimeoutError");

const keptAlive = new WeakMap<object, unknown>();

/** Keeps `value` from being collected for as long as `holder` is in use. */
export function keepAlive(holder: object, value: unknown): void {
  keptAlive.set(holder, value);
}

/** Measures a peer's silence. Work that sees the peer make progress starts it anew. */
export interface SilenceTimer {
  readonly seconds: number;
  restart(extraSeconds?: number): void;
  stop(): void;
}

/** A signal that aborts when either does. */
function either(outer: AbortSignal, controller: AbortController): AbortSignal {
  if (!AbortSignal.any) {
    outer.addEventListener("abort", () => controller.abort(outer.reason), { once: true });
    return controller.signal;
  }
  const signal = AbortSignal.any([outer, controller.signal]);
  // Node holds the sources weakly, and an AbortSignal.timeout that has been collected never fires.
  keepAlive(signal, outer);
  return signal;
}

/** Runs `work` with a signal that aborts after `seconds`, or when `outer` does, even once the work is done. */
export async function withTimeout<Value>(
  seconds: number,
  outer: AbortSignal | null | undefined,
  work: (signal: AbortSignal, timer: SilenceTimer) => Promise<Value>,
  hint?: string,
): Promise<Value> {
  outer?.throwIfAborted();
  const controller = new AbortController();
  const expire = (): void => controller.abort(timeoutError(seconds, hint));
  let pending: ReturnType<typeof setTimeout> | undefined;
  let isDone = false;
  const stop = (): void => clearTimeout(pending);
  const restart = (extraSeconds = 0): void => {
    stop();
    if (!isDone) pending = setTimeout(expire, Math.min(1000 * (seconds + extraSeconds), 2 ** 31 - 1));
  };
  restart();
  try {
    return await work(outer ? either(outer, controller) : controller.signal, { seconds, restart, stop });
  } finally {
    isDone = true;
    stop();
  }
}
