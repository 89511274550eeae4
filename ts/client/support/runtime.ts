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

let isBrowser: boolean | undefined;

/**
 * Whether this is a browser that may follow a redirect by itself, since it does not tell a page where one leads. Only
 * browsers keep a script from setting Cookie, and those that have `URL.canParse` drop Authorization at another origin.
 */
export function browserFollowsRedirects(): boolean {
  isBrowser ??= !isNode() && !new Request("http://any.invalid", { headers: { cookie: "a" } }).headers.has("cookie");
  return isBrowser && "canParse" in URL;
}
