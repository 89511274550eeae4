// The protection API and the UMA grant over plain HTTP, with a real OpenID provider.
import { SignJWT } from "jose";
import { openIdProvider } from "../../examples/demo/provider.ts";

export const UMA_GRANT = "urn:ietf:params:oauth:grant-type:uma-ticket";
export const ID_TOKEN = "http://openid.net/specs/openid-connect-core-1_0.html#IDToken";
export const MACAROON = "urn:uma-macaroons:claim-token-format:macaroon";

export async function startProvider(cleanup, scopes) {
  let provider;
  const issuer = await cleanup.listen((request, response) => provider.listener(request, response));
  provider = await openIdProvider(
    issuer,
    ["app", "photos", "other"],
    {
      bob: { email: "bob@example.com", email_verified: true, groups: ["friends"] },
      carol: { email: "carol@example.com", email_verified: true },
      mallory: { email: "bob@example.com", email_verified: false },
    },
    scopes,
  );
  const now = () => Math.floor(Date.now() / 1000);
  return {
    ...provider,
    /** An ID token that the provider would not issue. */
    forge: (claims, { key = provider.privateKey, header } = {}) =>
      new SignJWT({ iss: issuer, sub: "bob", aud: "app", iat: now(), exp: now() + 600, ...claims })
        .setProtectedHeader({ alg: "RS256", kid: "1", ...header })
        .sign(key),
  };
}

export function exchange(server, rs, subject_token, more) {
  const form = {
    grant_type: "urn:ietf:params:oauth:grant-type:token-exchange",
    subject_token_type: "urn:ietf:params:oauth:token-type:id_token",
    scope: "uma_protection",
  };
  return server.call("/token", { as: rs, form: { ...form, subject_token, ...more } });
}

/** The resource server itself or, with an ID token, a person. */
export async function ownerAt(server, rs, idToken) {
  const pat = idToken
    ? (await exchange(server, rs, idToken)).body.access_token
    : await server.grant(rs, { scope: "uma_protection" });
  const create = (path, json) => server.expecting(201, path, { bearer: pat, json });
  return {
    pat,
    call: (path, options) => server.call(path, { bearer: pat, ...options }),
    resource: async (resource_scopes = ["view", "print"]) => (await create("/resources", { resource_scopes }))._id,
    allow: async (resource_id, terms) => (await create("/policies", { resource_id, scopes: ["view"], ...terms })).id,
    ticket: async (resource_id, resource_scopes = ["view"]) =>
      (await create("/permissions", { resource_id, resource_scopes })).ticket,
  };
}

export const redeem = (server, client, ticket, more) =>
  server.call("/token", { as: client, form: { grant_type: UMA_GRANT, ticket, ...more } });

export const pushing = (claim_token) => ({
  claim_token,
  claim_token_format: claim_token.startsWith("um_") ? MACAROON : ID_TOKEN,
});

export const outcomeOf = ({ status, body }) => `${status} ${body?.error ?? "ok"}`;
