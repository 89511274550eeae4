// Whether the sidecar could check a token now.
import type { OAuthClient } from "../client/oauth/oauth-client.ts";
import { requireSuccess } from "../client/oauth/transport.ts";
import { endedKey } from "../resource/introspection/calls.ts";

/** Gives a check that rejects unless the server answers, and takes both the secret and the key. Its success lasts a second. */
export function createReadinessCheck(oauth: OAuthClient): () => Promise<unknown> {
  const passed = oauth.server.renewable(async () => {
    // To revoke what is no token changes nothing, and leaves no line in the server's log.
    const answer = requireSuccess(await oauth.post("revocation_endpoint", { token: "none" }), "empty object");
    if (oauth.heedExpiry(answer)) throw endedKey(answer);
    return { value: undefined, renewAt: Date.now() + 1000 };
  });
  return () => passed.get();
}
