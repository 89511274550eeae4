// A service's metadata (RFC 9728), which tells a caller where to get a token.
import type { Identity } from "../../client/oauth/identity.ts";
import type { OAuthClient } from "../../client/oauth/oauth-client.ts";
import { withTimeout } from "../../client/support/timeout.ts";
import { EDGE_ENDPOINT } from "../../protocol/exchange.ts";
import { isStringArray } from "../../token/arguments.ts";
import type { AllowedTokens } from "../introspection/token-receiver.ts";
import { respond, respondWhenReady } from "./responses.ts";

/** The providers whose tokens the server exchanges for this edge, and the scopes that their grants can have. */
interface Edge {
  providers: string[];
  scopes: string[];
}

const EDGE_KEPT_MS = 60_000;
const EDGE_RETRY_MS = 1000;
const EDGE_WAIT_SECONDS = 1;

/** The metadata never fails for want of the server, or because that is of an older release. It then says less. */
function edgeAt(oauth: OAuthClient): () => Promise<Edge> {
  let value: Edge = { providers: [], scopes: [] };
  const asked = oauth.server.renewable(async () => {
    const { providers, scopes } = (await oauth.post(EDGE_ENDPOINT, {}).catch(() => undefined))?.body ?? {};
    const isAnswer = isStringArray(providers) && isStringArray(scopes);
    if (isAnswer) value = { providers, scopes };
    return { value, renewAt: Date.now() + (isAnswer ? EDGE_KEPT_MS : EDGE_RETRY_MS) };
  });
  return () => withTimeout(EDGE_WAIT_SECONDS, undefined, (signal) => asked.get(signal)).catch(() => value);
}

export class ServiceMetadata {
  /**
   * Whether callers are sent to the provider. Clients take the first server that is listed and the scopes that are
   * named, so where bearer grants are taken too, both stay as a bearer client needs them.
   */
  readonly leadsToProvider: boolean;
  readonly #edge: (() => Promise<Edge>) | undefined;

  constructor(oauth: OAuthClient, { allowBearer, allowProviderTokens }: AllowedTokens) {
    this.leadsToProvider = !!allowProviderTokens && !allowBearer;
    this.#edge = allowProviderTokens ? edgeAt(oauth) : undefined;
  }

  describe(resource: string, { credentials: { issuer, possessor_uri } }: Identity): Response {
    const own = { resource, authorization_servers: [issuer], bearer_methods_supported: ["header"], possessor_uri };
    const withEdge = ({ providers, scopes }: Edge): object => ({
      ...own,
      authorization_servers: this.leadsToProvider ? [...providers, issuer] : [issuer, ...providers],
      scopes_supported: this.leadsToProvider && scopes.length > 0 ? scopes : undefined,
    });
    return this.#edge ? respondWhenReady(this.#edge().then(withEdge)) : respond(200, own);
  }
}
