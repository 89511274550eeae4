import { OAuthError } from "../client/errors.ts";
import { MacaroonError } from "../token/errors.ts";

export const EXIT = { ok: 0, refused: 1, usage: 2, unavailable: 3 } as const;

/** An argument or a file is wrong. */
export class UsageError extends Error {}

export function exitCodeOf(error: unknown): number {
  if (error instanceof MacaroonError) return EXIT.refused;
  if (!(error instanceof OAuthError)) return (error as Error).name === "Unavailable" ? EXIT.unavailable : EXIT.usage;
  const { code, status = 500 } = error;
  return status >= 500 || status === 429 || code === "invalid_response" ? EXIT.unavailable : EXIT.refused;
}
