// The MCP SDK's own OAuth client, unmodified, finds the provider, registers there, and signs a person in.
import { createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import { Guard } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import { startServer } from "../support/deployment.js";
import { resultOf, SDKS } from "../support/mcp.js";
import { startService } from "../support/services.js";
import { cleanupAfterAll, cleanupAfterEach } from "../support/stores.js";
import { startProvider } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const provider = await startProvider(cleanupAfterAll(), ["read", "write"]);

/** An MCP server whose tool says what the API behind it has seen. */
async function startMcp(requirement, options) {
  const service = await cleanup.service();
  const url = `${service.origin}/mcp`;
  const entry = { issuer: provider.issuer, access_tokens: { [url]: service.origin }, claims: { groups: "/groups" } };
  const server = await startServer(cleanup, { providers: [entry] });
  const { credentials } = await server.register({ possessor_uri: service.origin, scope: "read write uma_protection" });
  const api = await startService(cleanup, server);
  const guard = new Guard({ credentials, allowProviderTokens: true, ...options });
  service.handler = guard.protect(requirement, (request, access) => {
    const tools = new McpServer({ name: "test", version: "1.0.0" });
    tools.registerTool("who", {}, async () => ({
      content: [
        {
          type: "text",
          text: access.bearer && !access.exchanged ? "{}" : await (await access.fetch(api.origin)).text(),
        },
      ],
    }));
    return createMcpHandler(() => tools).fetch(request);
  });
  return { server, url };
}

/** What an application keeps for the SDK. It knows of no server and no scope. */
function newApplication() {
  const kept = {};
  const redirectUrl = "http://127.0.0.1/callback";
  const application = {
    kept,
    redirectUrl,
    clientMetadata: { redirect_uris: [redirectUrl], token_endpoint_auth_method: "none" },
    redirectToAuthorization: (url) => (kept.url = url),
  };
  for (const name of ["clientInformation", "tokens", "codeVerifier", "discoveryState"]) {
    application[name] = () => kept[name];
    application[`save${name[0].toUpperCase()}${name.slice(1)}`] = (value) => (kept[name] = value);
  }
  return application;
}

describe.each(Object.keys(SDKS))("%s", (name) => {
  const { Provider, auth, connect } = SDKS[name];

  test.each([
    [{ scope: "read" }, ["read"]],
    [{}, ["read", "write"]],
  ])("signs a person in at a route that needs %j, with the scope %j", async (requirement, scope) => {
    const [{ url }, authProvider] = [await startMcp(requirement), newApplication()];
    await expect(connect(cleanup, url, { authProvider })).rejects.toThrow(/Unauthorized/);
    expect(authProvider.kept.url.origin).toBe(provider.issuer);
    const authorizationCode = await provider.authorize(authProvider.kept.url, "bob");
    await auth(authProvider, { serverUrl: url, authorizationCode, iss: provider.issuer });
    expect(await resultOf(await connect(cleanup, url, { authProvider }), "who")).toMatchObject({
      sub: "bob",
      sub_iss: provider.issuer,
      scope,
      claims: { groups: ["friends"] },
    });
  });

  test("still finds the authorization server for a bearer grant, where providers' tokens are taken too", async () => {
    const { server, url } = await startMcp({ scope: "read" }, { allowBearer: true });
    const { client_id, client_secret } = await server.register({ scope: "read", allow_bearer: true });
    const authProvider = new Provider({
      clientId: client_id,
      clientSecret: client_secret,
      expectedIssuer: server.issuer,
    });
    expect(await resultOf(await connect(cleanup, url, { authProvider }), "who")).toEqual({});
  });
});
