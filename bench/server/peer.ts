// Starts oidc-provider.ts, the server that ours is measured beside.
import type { Scratch } from "../../scripts/scratch.ts";
import { startChild } from "./child.ts";
import { basic } from "./load.ts";

export type Peer = Awaited<ReturnType<typeof startPeer>>;

export async function startPeer(scratch: Scratch) {
  const { pid, ready } = await startChild(scratch, ["--import", "tsx", "bench/server/oidc-provider.ts"]);
  const tokens = ready.tokens as string[];
  let at = 0;
  return {
    pid,
    port: ready.port,
    path: "/token/introspection",
    authorization: basic(String(ready.client_id), String(ready.client_secret)),
    nextToken: (): string => tokens[at++ % tokens.length],
  };
}
