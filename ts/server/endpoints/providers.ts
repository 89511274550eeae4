// What an edge and the admin may ask about providers.
import * as v from "valibot";
import { type Call, json, type Reply } from "../http/call.ts";
import { jsonOf } from "../http/parameters.ts";
import { exchangeableScopes } from "../operations/grants/exchange.ts";
import type { CheckToken } from "../operations/grants/token-check.ts";
import { providersAt } from "../operations/providers/description.ts";
import type { Provider } from "../operations/providers/provider.ts";
import { sentObject, uri } from "../support/schemas.ts";
import type { Authentication } from "./authentication.ts";
import { oauthFormOf } from "./requests.ts";

const CHECK = v.pipe(sentObject, v.strictObject({ token: v.string(), client: v.optional(uri) }));

export const providerEndpoints = (auth: Authentication, providers: Provider[], checkToken: CheckToken) => ({
  async describeEdge(call: Call): Promise<Reply> {
    const edge = await auth.client(call, oauthFormOf(call));
    const issuers = providersAt(providers, edge.uri).map(({ issuer }) => issuer);
    return json(200, { providers: issuers, scopes: exchangeableScopes(edge) });
  },

  checkProviderToken: auth.forAdmin(async (call) => {
    const { token, client } = jsonOf(call, CHECK);
    return json(200, await checkToken(token, client, call.seat.waitAside));
  }),
});
