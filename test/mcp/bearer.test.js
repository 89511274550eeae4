// The MCP SDK's own OAuth client, unmodified, finds the authorization server and gets a bearer grant by itself.
import { createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import { Guard } from "uma-macaroons/resource";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { ADMIN_TOKEN, startServer } from "../support/deployment.js";
import { resultOf, SDKS } from "../support/mcp.js";
import { cleanupAfterAll, cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const server = await startServer(cleanupAfterAll(), { explain: true });

function whoAmI(request, { sub, scope, bearer, jti, chain }) {
  const tools = new McpServer({ name: "test", version: "1.0.0" });
  const seen = { sub, scope, bearer, jti, aud: chain[0].claims[0].aud, to: chain[0].to };
  tools.registerTool("who", {}, () => ({ content: [{ type: "text", text: JSON.stringify(seen) }] }));
  return createMcpHandler(() => tools).fetch(request);
}

/** An MCP server at /mcp. With a `prefix`, it is registered under that path, which a proxy strips. */
async function startMcp({ prefix = "", allowBearer = true } = {}) {
  const service = await cleanup.service();
  const uri = service.origin + prefix;
  const { credentials } = await server.register({ possessor_uri: uri });
  const mcp = { uri, url: `${uri}/mcp`, requirement: {}, refusals: [] };
  const onRefusal = ({ reason }) => mcp.refusals.push(reason);
  const guard = new Guard({ credentials, allowBearer, onRefusal, ...(prefix && { publicUrl: uri }) });
  const handler = guard.protect(() => mcp.requirement, whoAmI);
  service.handler = (request) => handler(new Request(request.url.replace(uri, service.origin), request));
  return mcp;
}

test("the authorization endpoint refuses every request, and never redirects", async () => {
  const metadata = await server.expecting(200, "/.well-known/oauth-authorization-server");
  expect(metadata.response_types_supported).toEqual([]);
  const { client_id } = await server.register();
  const query = new URLSearchParams({ response_type: "code", client_id, redirect_uri: `${server.url}/healthz` });
  for (const [search, init] of [[""], [`?${query}`], ["", { method: "POST", body: query }]]) {
    const response = await fetch(metadata.authorization_endpoint + search, { ...init, redirect: "manual" });
    expect([response.status, response.headers.get("location"), (await response.json()).error]).toEqual([
      400,
      null,
      "unsupported_response_type",
    ]);
  }
});

describe.each(Object.keys(SDKS))("%s", (name) => {
  const { Provider, auth, connect } = SDKS[name];

  async function newAgent({ scope, allow_bearer = true } = {}) {
    const party = await server.register({ scope: "read write", allow_bearer });
    const { client_id: clientId, client_secret: clientSecret } = party;
    return { party, authProvider: new Provider({ clientId, clientSecret, scope, expectedIssuer: server.issuer }) };
  }

  test.each(["", "/tools"])("reaches a server at %j with only a client id and a secret", async (prefix) => {
    // The SDK warns that it would rather be told the issuer too.
    const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const [mcp, { party }] = [await startMcp({ prefix }), await newAgent()];
    const authProvider = new Provider({ clientId: party.client_id, clientSecret: party.client_secret });
    expect(await resultOf(await connect(cleanup, mcp.url, { authProvider }), "who")).toMatchObject({
      sub: party.client_id,
      scope: ["read", "write"],
      bearer: true,
      to: mcp.uri,
      aud: [mcp.uri],
    });
  });

  test("gets a grant by the metadata of /mcp, before any challenge", async () => {
    const [mcp, { authProvider }] = [await startMcp(), await newAgent()];
    const resources = [];
    function fetchFn(url, init) {
      if (init?.body) resources.push(new URLSearchParams(init.body).get("resource"));
      return fetch(url, init);
    }
    await auth(authProvider, { serverUrl: mcp.url, fetchFn });
    const { to } = await resultOf(await connect(cleanup, mcp.url, { authProvider }), "who");
    expect([resources, to, mcp.refusals]).toEqual([[mcp.url], mcp.uri, []]);
  });

  test("asks for the URL that it called, after a challenge", async () => {
    const [mcp, { authProvider }] = [await startMcp(), await newAgent()];
    const resources = [];
    function noting(url, init) {
      if (String(url).endsWith("/token")) resources.push(new URLSearchParams(init.body).get("resource"));
      return fetch(url, init);
    }
    const { to } = await resultOf(await connect(cleanup, mcp.url, { authProvider, fetch: noting }), "who");
    expect([resources, to]).toEqual([[mcp.url], mcp.uri]);
  });

  test("replaces a grant that is revoked, and one that has expired", async () => {
    const [mcp, { authProvider }] = [await startMcp(), await newAgent()];
    const client = await connect(cleanup, mcp.url, { authProvider });
    const grants = [(await resultOf(client, "who")).jti];
    await server.expecting(200, "/admin/revoke", { bearer: ADMIN_TOKEN, json: { grant: grants[0] } });
    grants.push((await resultOf(client, "who")).jti);
    server.advance(3700);
    grants.push((await resultOf(client, "who")).jti);
    expect(new Set(grants).size).toBe(3);
    expect(mcp.refusals.join()).toMatch(/\(revoked.*\(expired/);
  });

  test("meets a route that needs more scope than it asked for", async () => {
    const [mcp, { authProvider }] = [await startMcp(), await newAgent({ scope: "read" })];
    const client = await connect(cleanup, mcp.url, { authProvider });
    expect((await resultOf(client, "who")).scope).toEqual(["read"]);
    mcp.requirement = { scope: "write" };
    // For client credentials, SDK 1 ignores the challenge's scope and asks for its configured one again.
    if (name === "SDK 1") await expect(resultOf(client, "who")).rejects.toThrow("403 after trying upscoping");
    else expect((await resultOf(client, "who")).scope).toContain("write");
  });

  test("cannot step up to a scope that it is not registered for", async () => {
    const [mcp, { authProvider }] = [await startMcp(), await newAgent()];
    mcp.requirement = { scope: "admin" };
    const failure = name === "SDK 1" ? "403 after trying upscoping" : "not registered for all of this scope";
    await expect(connect(cleanup, mcp.url, { authProvider })).rejects.toThrow(failure);
  });

  test("fails without allow_bearer, and the guard reports whom the grant was for", async () => {
    const [mcp, { party, authProvider }] = [await startMcp(), await newAgent({ allow_bearer: false })];
    await expect(connect(cleanup, mcp.url, { authProvider })).rejects.toThrow("401 after");
    expect(mcp.refusals.at(-1)).toContain(`the token is addressed to ${party.uri},`);
  });

  test("reaches a server that is registered under its whole URL, beside another at its origin", async () => {
    const [service, { authProvider }] = [await cleanup.service(), await newAgent()];
    await server.register({ possessor_uri: service.origin });
    const { credentials, uri } = await server.register({ possessor_uri: `${service.origin}/mcp` });
    service.handler = new Guard({ credentials, allowBearer: true }).protect({}, whoAmI);
    expect((await resultOf(await connect(cleanup, uri, { authProvider }), "who")).to).toBe(uri);
  });

  test("fails at a guard without allowBearer", async () => {
    const [mcp, { authProvider }] = [await startMcp({ allowBearer: false }), await newAgent()];
    await expect(connect(cleanup, mcp.url, { authProvider })).rejects.toThrow("401 after");
    expect(mcp.refusals.at(-1)).toBe("bearer grants are not accepted here");
  });
});
