// Other people's libraries, unmodified, against the running command.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import * as openid from "openid-client";
import { ClientCredentials } from "simple-oauth2";
import tokenIntrospection from "token-introspection";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startProcess } from "../support/cli.js";
import { ADMIN_TOKEN, Cleanup } from "../support/deployment.js";
import { ownerAt, pushing, startProvider, UMA_GRANT } from "../support/uma.js";

const cleanup = new Cleanup();
const execute = [openid.allowInsecureRequests];
let server;
let provider;

beforeAll(async () => {
  provider = await startProvider(cleanup);
  const cwd = cleanup.folder();
  writeFileSync(
    join(cwd, "providers.json"),
    JSON.stringify([{ issuer: provider.issuer, clients: { app: "https://app.example" } }]),
  );
  server = await startProcess(cleanup, ["--port", "0", "--providers", "providers.json"], { cwd });
});
afterAll(cleanup.run);

const configure = ({ client_id, client_secret }, authentication) =>
  openid.discovery(new URL(server.url), client_id, client_secret, authentication, { algorithm: "oauth2", execute });

test("openid-client registers, gets a grant, introspects and revokes", async () => {
  const options = { algorithm: "oauth2", execute, initialAccessToken: ADMIN_TOKEN };
  const config = await openid.dynamicClientRegistration(
    new URL(server.url),
    { scope: "read print" },
    undefined,
    options,
  );
  const client = server.partyOf(config.clientMetadata());
  const rs = await server.register();
  const asRs = await configure(rs, openid.ClientSecretBasic(rs.client_secret));
  const { access_token, scope } = await openid.clientCredentialsGrant(config, { scope: "read", resource: rs.uri });
  expect(scope).toBe("read");
  const sent = client.extend(access_token).to(rs.uri);
  expect(await openid.tokenIntrospection(asRs, sent)).toMatchObject({ active: true, scope: "read", aud: [rs.uri] });
  expect(await openid.tokenIntrospection(asRs, sent)).toEqual({ active: false });
  await openid.tokenRevocation(config, access_token);
  expect(await openid.tokenIntrospection(asRs, client.extend(access_token).to(rs.uri))).toEqual({ active: false });
  await expect(openid.clientCredentialsGrant(config, { scope: "admin" })).rejects.toMatchObject({
    error: "invalid_scope",
  });
});

test("openid-client runs the UMA grant through need_info", async () => {
  const [app, rs] = [
    await server.register({ possessor_uri: "https://app.example" }),
    await server.register({ scope: "uma_protection" }),
  ];
  const owner = await ownerAt(server, rs);
  const album = await owner.resource();
  await owner.allow(album, { claims: [{ name: "groups", issuers: [provider.issuer], contains: "friends" }] });
  const config = await configure(app);
  const refusal = await openid
    .genericGrantRequest(config, UMA_GRANT, { ticket: await owner.ticket(album) })
    .catch((error) => error);
  expect(refusal).toMatchObject({ error: "need_info", cause: { required_claims: [{ name: "groups" }] } });
  const claims = pushing(await provider.signIn("app", "bob"));
  const { access_token } = await openid.genericGrantRequest(config, UMA_GRANT, {
    ticket: refusal.cause.ticket,
    ...claims,
  });
  const answer = await openid.tokenIntrospection(await configure(rs), app.extend(access_token).to(rs.uri));
  expect(answer).toMatchObject({ sub: "bob", permissions: [{ resource_id: album, resource_scopes: ["view"] }] });
});

test.each(["header", "body"])(
  "simple-oauth2 (secret in the %s) gets and revokes a bearer grant, which token-introspection checks",
  async (authorizationMethod) => {
    const [legacy, rs] = [await server.register({ scope: "read", allow_bearer: true }), await server.register()];
    const oauth = new ClientCredentials({
      client: { id: legacy.client_id, secret: legacy.client_secret },
      auth: { tokenHost: server.url, tokenPath: "/token", revokePath: "/revoke" },
      options: { authorizationMethod },
    });
    const introspect = tokenIntrospection({
      endpoint: `${server.url}/introspect`,
      client_id: rs.client_id,
      client_secret: rs.client_secret,
      fetch,
    });
    const grant = await oauth.getToken({ scope: ["read"], resource: rs.uri });
    expect(grant.expired()).toBe(false);
    expect(await introspect(grant.token.access_token)).toMatchObject({ active: true, scope: "read", bearer: true });
    await grant.revoke("access_token");
    await expect(introspect(grant.token.access_token)).rejects.toThrow(tokenIntrospection.errors.TokenNotActiveError);
  },
);
