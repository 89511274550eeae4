// Sends the process's `fetch` calls through the proxy that the environment names. A server calls only its providers so.
import { Agent, EnvHttpProxyAgent, setGlobalDispatcher } from "undici";
import { isLoopback } from "../protocol/urls.ts";
import { UsageError } from "./exit.ts";

export function useEnvProxy(): void {
  try {
    const proxied = new EnvHttpProxyAgent();
    const proxy = process.env.http_proxy ?? process.env.HTTP_PROXY;
    // Plain HTTP to loopback is allowed because it stays on this machine, so it must not go to a proxy elsewhere.
    const isElsewhere = !!proxy && !isLoopback(new URL(proxy));
    setGlobalDispatcher(
      new Agent().compose(
        (direct) => (request, handler) =>
          isElsewhere && isLoopback(new URL(request.origin ?? ""))
            ? direct(request, handler)
            : proxied.dispatch(request, handler),
      ),
    );
  } catch {
    throw new UsageError("HTTPS_PROXY and HTTP_PROXY must be URLs, such as http://proxy.internal:3128");
  }
}
