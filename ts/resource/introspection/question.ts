// One token on its way to a verdict, however many calls that takes.
import { NONCE_LENGTH } from "../../token/format.ts";
import { writeNonce } from "../../token/random.ts";

/** The server gives the reason only if it was started with `--explain`. */
export type Verdict<Active> =
  ({ active: true } & Active) | { active: false; replayed?: true; reason?: string; detail?: string };

const LETTER_A = 97;
const nonce = new Uint8Array(NONCE_LENGTH);

/** What all the questions about one incoming request share. */
export interface Attempt {
  /** A replay of the request has another, on any instance of the service. */
  readonly id: string;
  /** How many calls have carried it. */
  sendings: number;
}

export function newAttempt(): Attempt {
  writeNonce(nonce, 0);
  const letters: number[] = [];
  for (let at = 0; at < NONCE_LENGTH; at++) letters.push(LETTER_A + (nonce[at] >> 4), LETTER_A + (nonce[at] & 15));
  return { id: String.fromCharCode(...letters), sendings: 0 };
}

export class Question<Active = unknown> {
  readonly token: string;
  readonly attempt: Attempt;
  readonly verdict: Promise<Verdict<Active>>;
  isOpen = true;
  #resolve!: (verdict: Verdict<Active>) => void;
  #reject!: (error: unknown) => void;

  constructor(token: string, attempt: Attempt) {
    this.token = token;
    this.attempt = attempt;
    this.verdict = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  /** Only the first outcome counts. */
  settle(outcome: Verdict<Active> | Error): void {
    this.isOpen = false;
    if (outcome instanceof Error) this.#reject(outcome);
    else this.#resolve(outcome);
  }
}
