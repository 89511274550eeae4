// Batched introspection: many tokens from one caller in one request.

/** Its name in the server's metadata. */
export const BATCH_ENDPOINT = "batch_introspection_endpoint";

/** The most that the server takes in one request. */
export const BATCH_LIMITS = { tokens: 256, bytes: 256 * 1024 } as const;

/** Stands in the answer's `results` in place of a verdict. The token's hand-over may have been spent all the same. */
export interface NoVerdict {
  error: "temporarily_unavailable";
  /** In seconds. */
  retry_after: number;
}
