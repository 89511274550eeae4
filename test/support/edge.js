// A server with an edge that exchanges the tokens of the tests' provider, over plain HTTP.
import { AUDIENCE, EXCHANGE, signedBy } from "./access-tokens.js";
import { deploy, enrol } from "./stores.js";
import { exchange as exchangeIdToken } from "./uma.js";

export const EDGE = "https://edge.example";

/** "200", or the status with the error and its description. */
export const causeOf = ({ status, body }) =>
  status === 200 ? "200" : `${status} ${body.error}: ${body.error_description}`;

/** `entry` adds to the provider's entry. */
export async function startEdge(cleanup, provider, entry, { others = [], ...options } = {}) {
  const base = { issuer: provider.issuer, access_tokens: { [AUDIENCE]: EDGE }, clients: { web: EDGE } };
  const server = await deploy(cleanup, { providers: [{ ...base, ...entry }, ...others], ...options });
  const edge = await server.register({ possessor_uri: EDGE, scope: "read print uma_protection" });
  const parties = await enrol(server);
  const exchange = (subject_token, more, as = edge) =>
    server.call("/token", { as, form: { ...EXCHANGE, subject_token, ...more } });
  const send = (grant, to = parties.rs1, more = {}) => server.receive(to, edge.extend(grant).to(to.uri), more);
  return {
    ...parties,
    server,
    edge,
    exchange,
    send,
    sign: (claims, header) => signedBy(provider, claims, { header, now: server.clock() }),
    pat: (token) => exchangeIdToken(server, edge, token),
    check: async (token, client) => (await server.admin("/admin/providers/check", { json: { token, client } })).body,
    /** What the next service is told of the token's grant. */
    async seen(token, more) {
      const answer = await exchange(token);
      if (answer.status !== 200) throw new Error(causeOf(answer));
      return send(answer.body.access_token, undefined, more);
    },
  };
}
