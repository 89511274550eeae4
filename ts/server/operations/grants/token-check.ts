// For the admin: what the server would make of a provider's token. This spends and stores nothing.
import type { TokenCheck, TokenUse } from "../../../protocol/exchange.ts";
import { GRANT_TYPES } from "../../../protocol/names.ts";
import { isUri } from "../../../token/arguments.ts";
import { Unavailable } from "../../support/errors.ts";
import { invalidRequest, Refusal } from "../../support/refusal.ts";
import type { AuthenticatedClient, WaitAside } from "../clients/client.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import { audiencesIn, exchangersOf } from "../providers/access-tokens.ts";
import { edgesOf } from "../providers/description.ts";
import type { IdTokens } from "../providers/id-tokens.ts";
import type { SignedTokens } from "../providers/signed-tokens.ts";
import type { Exchange } from "./exchange.ts";

type Judge = (client: AuthenticatedClient) => Promise<Partial<TokenUse>>;

export type CheckToken = ReturnType<typeof createTokenCheck>;

export function createTokenCheck(
  signedTokens: SignedTokens,
  idTokens: IdTokens,
  exchange: Exchange,
  registry: ClientRegistry,
) {
  /** An opaque token goes to no provider on a guess. */
  function edgeForOpaqueToken(): string | undefined {
    const [first, ...others] = signedTokens.providers.filter((it) => edgesOf(it).length > 0);
    if (others.length === 0 || ![first, ...others].some((it) => it.introspection)) return first && edgesOf(first)[0];
    throw invalidRequest("the token is opaque and there are several providers, so name the edge as the client");
  }

  /** The first of the names that is a registered client's URI or id. */
  async function clientAmong(names: unknown[]) {
    for (const name of names.filter((it) => typeof it === "string").slice(0, 32)) {
      const client = await (isUri(name) ? registry.byUri(name) : registry.byId(name));
      if (client) return client;
    }
    return undefined;
  }

  async function judgeAs(names: unknown[], waitAside: WaitAside, judge: Judge): Promise<TokenUse> {
    const found = await clientAmong(names);
    // Without a client there is still the reason why none may use the token.
    const client = { id: "", uri: names.find(isUri) ?? "", ...found, waitAside } as AuthenticatedClient;
    try {
      const use = await judge(client);
      if (found) return { accepted: true, client: client.uri, ...use };
      return { accepted: false, reason: `${client.uri} may use it, but is not registered` };
    } catch (error) {
      if (!(error instanceof Refusal || error instanceof Unavailable)) throw error;
      return { accepted: false, client: found?.uri, reason: error.message.replace("subject_token is refused: ", "") };
    }
  }

  return async (token: string, named: string | undefined, waitAside: WaitAside): Promise<TokenCheck> => {
    const read = signedTokens.readUnverified(token);
    const edges = named ? [named] : read ? exchangersOf(read) : [edgeForOpaqueToken()];
    const clients = new Map<unknown, string>(Object.entries(read?.provider?.clients ?? {}));
    const audiences = [read?.claims.azp, read?.claims.aud].flat();
    const presenters = named ? [named] : audiences.map((aud) => clients.get(aud) ?? aud);
    return {
      issuer: read?.claims.iss,
      audiences: read && audiencesIn(read),
      access_token: await judgeAs(edges, waitAside, async (client) => {
        const { verified, grant } = await exchange.preview(client, { token, scopes: [], resources: [] });
        if (client.grantTypes?.includes(GRANT_TYPES.tokenExchange) === false)
          throw invalidRequest("the client's grant_types lacks token exchange");
        const { sub, sub_iss, scope, claims, aud } = grant;
        const dropped_scopes = verified.scopes.filter((it) => !scope?.split(" ").includes(it));
        return { sub, sub_iss, scope, dropped_scopes, claims, services: aud };
      }),
      id_token: await judgeAs(presenters, waitAside, async (client) => {
        const { sub, iss } = await idTokens.verify(token, client);
        return { sub, sub_iss: iss };
      }),
    };
  };
}
