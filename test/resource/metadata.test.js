// RFC 9728 metadata for the service, and for each URL under it.
import { getRequestListener } from "@hono/node-server";
import { Guard } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import { startServer } from "../support/deployment.js";
import { APPS } from "../support/frameworks.js";
import { cleanupAfterAll } from "../support/stores.js";

const cleanup = cleanupAfterAll();
const server = await startServer(cleanup);
const { credentials } = await server.register();
const WELL_KNOWN = "/.well-known/oauth-protected-resource";

const LISTENERS = {
  ...APPS,
  protect(guard) {
    const handler = guard.protect({}, () => new Response("ok"));
    return getRequestListener(handler, { overrideGlobalObjects: false });
  },
};

describe.each(Object.keys(LISTENERS))("%s", (name) => {
  async function start(options) {
    const origin = await cleanup.listen(await LISTENERS[name](new Guard({ credentials, ...options }), {}));
    /** The resource that is described at this suffix, or the status of the route that got the request instead. */
    async function resourceAt(suffix) {
      const response = await fetch(origin + WELL_KNOWN + suffix);
      return response.ok ? (await response.json()).resource : response.status;
    }
    return { origin, resourceAt };
  }

  test.each([undefined, "https://api.example"])("with publicUrl %s, any path has metadata", async (publicUrl) => {
    const { origin, resourceAt } = await start({ publicUrl });
    const base = publicUrl ?? origin;
    for (const path of ["/mcp", "/mcp/", "/v1/mcp", "/mcp?tenant=1", "/%7euser/a%2Fb", "//other.example"]) {
      expect(await resourceAt(path)).toBe(base + path);
    }
    for (const suffix of ["", "/"]) expect(await resourceAt(suffix)).toBe(base);
    expect(await resourceAt("s/mcp")).toBe(401);
    expect(await (await fetch(`${origin}${WELL_KNOWN}/mcp`)).json()).toEqual({
      resource: `${base}/mcp`,
      authorization_servers: [server.issuer],
      bearer_methods_supported: ["header"],
      possessor_uri: credentials.possessor_uri,
    });
    expect((await fetch(`${origin}${WELL_KNOWN}/mcp`, { method: "HEAD" })).status).toBe(200);
    expect((await fetch(`${origin}${WELL_KNOWN}/mcp`, { method: "POST" })).ok).toBe(false);
  });

  test.each([undefined, "https://api.example/tools"])(
    "with publicUrl %s, a challenge leads to the metadata of the URL that was called",
    async (publicUrl) => {
      const { origin, resourceAt } = await start({ publicUrl });
      const base = publicUrl ?? origin;
      async function resourceFor(path) {
        const challenge = (await fetch(origin + path)).headers.get("www-authenticate");
        const [prefix, suffix] = /resource_metadata="([^"]*)"/.exec(challenge)[1].split(WELL_KNOWN);
        expect(prefix).toBe(new URL(base).origin);
        return resourceAt(suffix);
      }
      for (const path of ["/mcp", "/mcp/", "/v1/mcp?tenant=1&a=%2f", "/%7euser/a%2Fb", "?tenant=1", ""]) {
        expect(await resourceFor(path)).toBe(base + path);
      }
      expect(await resourceFor("/mcp?a=\\")).toBe(`${base}/mcp?a=%5C`);
      expect(await resourceFor(`/mcp?a=${"a".repeat(3000)}`)).toBe(base);
    },
  );

  test("with a path in publicUrl, nothing outside it has metadata", async () => {
    const { resourceAt } = await start({ publicUrl: "https://api.example/tools" });
    for (const path of ["/tools/mcp", "/%74ools/mcp"])
      expect(await resourceAt(path)).toBe(`https://api.example${path}`);
    for (const suffix of ["", "/tools", "/tools/"]) expect(await resourceAt(suffix)).toBe("https://api.example/tools");
    for (const path of ["/mcp", "/toolshed", "/tools%2Fmcp", "/x/tools/mcp"]) expect(await resourceAt(path)).toBe(401);
  });
});
