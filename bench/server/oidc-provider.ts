// The peer: oidc-provider with its memory store and opaque tokens. It keeps no record of having seen a token.
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import Provider from "oidc-provider";

const client = { client_id: "rs", client_secret: crypto.randomUUID() };
const provider = new Provider("http://127.0.0.1", {
  clients: [{ ...client, grant_types: ["client_credentials"], redirect_uris: [], response_types: [] }],
  features: { clientCredentials: { enabled: true }, introspection: { enabled: true, allowedPolicy: () => true } },
  ttl: { ClientCredentials: 3600 },
});

// Its store holds a thousand entries, so the requests go round these.
const tokens: string[] = [];
const owner = await provider.Client.find(client.client_id);
while (owner && tokens.length < 900)
  tokens.push(await new provider.ClientCredentials({ client: owner, scope: "photos:read" }).save());

const server = provider.listen(0, "127.0.0.1");
await once(server, "listening");
console.log(JSON.stringify({ port: (server.address() as AddressInfo).port, ...client, tokens }));
