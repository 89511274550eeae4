// What differs between the runtimes.

interface Globals {
  process?: { versions?: object };
  navigator?: { userAgent?: string };
}

/** Other runtimes imitate Node's `process`, but not its user agent. */
export function isNode(): boolean {
  const { process, navigator } = globalThis as Globals;
  return "undici" in (process?.versions ?? {}) && (navigator?.userAgent ?? "Node.js").startsWith("Node.js");
}

/**
 * Whether one incoming request may wait for a call that another began. In a Worker, that call would end with the
 * request that began it, so this holds only for the runtimes that are known to allow it.
 */
export const canShareCalls = (): boolean =>
  !("WebSocketPair" in globalThis) && (isNode() || "Deno" in globalThis || "Bun" in globalThis);
