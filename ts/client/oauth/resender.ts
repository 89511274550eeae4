// The one place that decides when a call to the authorization server is sent again, and to which of its addresses.
import { OAuthError } from "../errors.ts";
import { type Cutoff, timeoutError } from "../support/timeout.ts";
import { RetryBudget } from "./retry-budget.ts";
import { wasNeverSent } from "./transport.ts";

export interface CallTerms {
  /** Calls of one kind share a budget, and say what is slow for each other. */
  kind: string;
  /** It does no harm if the server gets the call twice. Any other call goes again only if it found no connection. */
  isRepeatable?: boolean;
  /** How many tokens the next sending has. Default 1. */
  size?(): number;
  signal?: AbortSignal | null;
}

const BACKOFF_MS = { first: 25, longest: 400 };
/** A call is slow after four times the usual, and never before this. */
const MIN_SLOW_MS = 400;

/** Whether a failure may be over in a moment, or be that of one node. */
export const isTransient = (error: unknown): boolean =>
  error instanceof OAuthError && (error.code === "unreachable" || [502, 503, 504].includes(error.status ?? 0));

const backoffAfter = (sendings: number): number =>
  Math.min(BACKOFF_MS.first * 2 ** (sendings - 1), BACKOFF_MS.longest) * (0.5 + Math.random() / 2);

export class Resender {
  readonly #addresses: number;
  readonly #seconds: number;
  readonly #maxSendings: number;
  readonly #kinds = new Map<string, { budget: RetryBudget; usualMs: number }>();
  /** The address that answered last. */
  #preferred = 0;

  /** With `failsFast`, each address is tried once. */
  constructor(addresses: number, seconds: number, failsFast = false) {
    this.#addresses = addresses;
    this.#seconds = seconds;
    this.#maxSendings = failsFast ? addresses : Number.POSITIVE_INFINITY;
  }

  /**
   * Resolves as the first sending that succeeds does. After a failure that is not transient no more are begun, but those
   * under way are waited for: the failure may be that one of them came first.
   */
  run<Result>(terms: CallTerms, send: (address: number, cutoff: Cutoff) => Promise<Result>): Promise<Result> {
    const { isRepeatable, size = () => 1, signal } = terms;
    const kind = this.#kinds.get(terms.kind) ?? { budget: new RetryBudget(), usualMs: MIN_SLOW_MS };
    this.#kinds.set(terms.kind, kind);
    kind.budget.noteCall(size());
    const slowMs = Math.max(MIN_SLOW_MS, Math.min(4 * kind.usualMs, (1000 * this.#seconds) / 3));
    const [first, deadline] = [this.#preferred, performance.now() + 1000 * this.#seconds];
    const underWay = new Set<Cutoff>();
    const abortAll = (reason?: unknown): void => {
      for (const cutoff of underWay) {
        cutoff.aborted = true;
        cutoff.reason ??= reason ?? new DOMException("the call is over", "AbortError");
        cutoff.onabort?.();
      }
    };
    let [sendings, maySendMore, isOver] = [0, true, false];
    let failure: unknown;
    let timer: ReturnType<typeof setTimeout> | undefined;
    let onAbort = (): void => {};

    const outcome = new Promise<Result>((resolve, reject) => {
      const plan = (wait: number): void => {
        clearTimeout(timer);
        const left = deadline - performance.now();
        if (maySendMore && sendings < this.#maxSendings && wait < left) timer = setTimeout(repeat, wait);
        else if (underWay.size > 0) timer = setTimeout(expire, Math.min(left, 2 ** 31 - 1));
        else reject(failure);
      };
      const expire = (): void => abortAll(timeoutError(this.#seconds));
      const repeat = (cost = size()): void => (kind.budget.spend(cost) ? void begin(cost) : plan(backoffAfter(4)));

      const begin = async (cost: number): Promise<void> => {
        const [address, began] = [(first + sendings++) % this.#addresses, performance.now()];
        const cutoff: Cutoff = { aborted: false, reason: undefined, onabort: null };
        underWay.add(cutoff);
        plan(isRepeatable ? slowMs : Number.POSITIVE_INFINITY);
        try {
          resolve(await send(address, cutoff).finally(() => underWay.delete(cutoff)));
          this.#preferred = address;
          kind.usualMs += (performance.now() - began - kind.usualMs) / 4;
          kind.budget.noteSuccess(cost);
        } catch (error) {
          const { aborted } = cutoff;
          if (isOver) return;
          if (isTransient(error) && address === this.#preferred) this.#preferred = (address + 1) % this.#addresses;
          // An earlier failure says more than that time ran out.
          if (failure === undefined || (maySendMore && !aborted)) failure = error;
          maySendMore &&= !aborted && (isRepeatable ? isTransient(error) : wasNeverSent(error));
          const asked = 1000 * ((error as OAuthError).retryAfter ?? 0);
          plan(sendings < this.#addresses ? 0 : asked + backoffAfter(sendings));
        }
      };
      onAbort = () => reject(signal?.reason);
      signal?.throwIfAborted();
      signal?.addEventListener("abort", onAbort);
      void begin(0);
    });
    return outcome.finally(() => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", onAbort);
      isOver = true;
      abortAll();
    });
  }
}
