// A server that is not simply at its issuer: under a path of a shared host, or at an inner address.
import { Client, discover, register } from "uma-macaroons/client";
import { claimsHandler, Guard } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import { ADMIN_TOKEN, startServer } from "../support/deployment.js";
import { startGateway } from "../support/gateway.js";
import { echo } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();

describe("behind a proxy that forwards only the issuer's path", () => {
  async function setUp(answer) {
    const gateway = await startGateway(cleanup, (path) => path.startsWith("/auth/"), answer);
    const issuer = `${gateway.origin}/auth`;
    const server = await startServer(cleanup, { issuer });
    gateway.upstream = server.url;
    return { issuer, server };
  }

  test.each([
    ["404", undefined],
    ["a page", (response) => response.end("<html>")],
    ["a redirect", (response) => response.writeHead(302, { location: "/login" }).end()],
    ["502", (response) => response.writeHead(502).end()],
    ["another server's metadata", (response) => response.end('{"issuer":"https://other.example"}')],
    ["a cut connection", (response) => response.destroy()],
  ])("the server is found where the rest of the host gives %s", async (_, answer) => {
    const { issuer } = await setUp(answer);
    const credentials = await register(issuer, { adminToken: ADMIN_TOKEN });
    expect(await new Client({ credentials }).grant()).toMatch(/^um_/);
  });

  test("an outage is reported as one, and not as the first place's 404", async () => {
    const { issuer, server } = await setUp();
    await server.close();
    await expect(discover(issuer)).rejects.toMatchObject({ code: "temporarily_unavailable", status: 502 });
  });
});

describe("serverUrl", () => {
  test.each([
    ["", ""],
    ["/", "/"],
    ["/auth", ""],
    ["/auth", "/auth/"],
  ])("serves every party, for an issuer with the path %j and an address with %j", async (issuerPath, path) => {
    const outside = await startGateway(cleanup, () => false);
    const issuer = outside.origin + issuerPath;
    const serverUrl = (await startServer(cleanup, { issuer })).url + path;
    const [service, registry] = [await cleanup.service(), await cleanup.service()];
    const enrol = async (metadata) => ({
      serverUrl,
      credentials: await register(issuer, { serverUrl, adminToken: ADMIN_TOKEN, metadata }),
    });
    const guard = new Guard(await enrol({ possessor_uri: service.origin, scope: "uma_protection" }));
    const resource_id = await guard.owner().addResource({ resource_scopes: [] });
    await guard.owner().addPolicy({ resource_id, scopes: [], anyone: true });
    service.handler = guard.protect({ permission: { resource_id, scopes: [] } }, echo);
    registry.handler = claimsHandler({ ...(await enrol({ possessor_uri: registry.origin })), vouch: () => ({}) });
    const client = new Client(await enrol());

    const { chain } = await (await client.fetch(service.origin, { ask: [{ uri: registry.origin }] })).json();
    expect([chain[0].uri, (await client.rotateKey()).issuer, outside.seen]).toEqual([issuer, issuer, []]);
    expect((await fetch(service.origin)).headers.get("www-authenticate")).toContain(`as_uri="${issuer}"`);
  });

  test("must lead to the same issuer, by a safe way, and no endpoint leads away from it", async () => {
    const [server, other] = [await startServer(cleanup), await startServer(cleanup)];
    const { credentials } = await server.register();
    await expect(new Client({ credentials, serverUrl: other.url }).grant()).rejects.toThrow(
      `another issuer, ${other.url}`,
    );
    expect(() => new Client({ credentials, serverUrl: "http://inner.example" })).toThrow("serverUrl is plain HTTP");
    expect(() => new Guard({ credentials, serverUrl: `${other.url}/?a` })).toThrow("no query");
    const odd = await cleanup.service(() =>
      Response.json({ issuer: server.url, token_endpoint: `${server.url}0/token` }),
    );
    await expect(new Client({ credentials, serverUrl: odd.origin }).grant()).rejects.toThrow("not under its issuer");
  });
});

test.each([
  ["", "are empty"],
  [" \r\n", "are empty"],
  [new Uint8Array(), "are empty"],
  [undefined, "are missing"],
  ['{\n"client_secret": "hunter2",\n}', "are not valid JSON (line 3)"],
  ['{"client_secret": "https://hunter2/a.json', "are not valid JSON"],
  [Buffer.from("hunter2.json"), "are not valid JSON"],
  ["undefined", "are not valid JSON"],
  [new ArrayBuffer(0), "are empty"],
  ["hunter2 is not JSON", "are not valid JSON"],
  [Buffer.of(0xff, 0xd8, 0xff), "are not text"],
  ["app.json", "not its name"],
  ["/run/secrets/app", "not its name"],
  [new URL("file:///app.json"), "not its name"],
  [Promise.resolve("{}"), "await"],
])("wrong credentials get their real cause, and are not quoted (%#)", (credentials, cause) => {
  for (const Party of [Client, Guard]) {
    expect(() => new Party({ credentials })).toThrow(cause);
    expect(() => new Party({ credentials })).not.toThrow(cause === "not its name" ? /hunter2/ : /hunter2|its name/);
  }
});
