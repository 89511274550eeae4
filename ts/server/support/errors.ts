/** The server cannot start as it is set up. The message says what to change, and holds no secret. */
export class SettingError extends Error {
  override readonly name = "SettingError";
}

/** The server cannot know the right answer now, so it gives none: 503. */
export class Unavailable extends Error {
  override readonly name = "Unavailable";
  /** Seconds. */
  readonly retryAfter: number;

  constructor(message: string, retryAfter = 1) {
    super(message);
    this.retryAfter = retryAfter;
  }

  /** By name, because a store from the package's other module format has a class of its own. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: A subclass inherits this method, and must keep the usual test.
    if (this !== Unavailable) return Function.prototype[Symbol.hasInstance].call(this, value);
    return value instanceof Error && value.name === "Unavailable";
  }
}

/** Keeps a driver's message and code, and drops the rest of its error, which can quote rows and commands. */
export function storeFailure(store: string, error: unknown): Unavailable {
  if (error instanceof Unavailable) return error;
  const { message, code } = error as { message?: string; code?: string };
  return new Unavailable(`${store}: ${message || code || "failed"}`);
}
