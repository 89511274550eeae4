// The Authorization value for requests that another HTTP client sends.
import { once } from "node:events";
import { createServer, get } from "node:http";
import { Guard } from "uma-macaroons/resource";
import { expect, test } from "vitest";
import { startServer } from "../support/deployment.js";
import { echo, newClient, startService } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const send = (url, authorization, method) => fetch(url, { method, headers: { authorization } });

async function setUp(options) {
  const server = await startServer(cleanup);
  return { server, client: await newClient(server), ...(await startService(cleanup, server, options)) };
}

test("it is for one request, and narrows as fetch does", async () => {
  const { client, origin } = await setUp();
  const url = `${origin}/albums?page=2`;
  const value = await client.authorization("put", `${url}#top`, { scope: "read", claims: { tenant: 7 } });
  expect(await (await send(url, value, "PUT")).json()).toMatchObject({
    scope: ["read"],
    chain: [{}, { claims: [{ htm: "PUT", htu: url }, { tenant: 7 }] }, {}],
  });
  expect([
    (await send(url, value, "PUT")).status,
    (await send(origin, await client.authorization("GET", new URL(url)))).status,
  ]).toEqual([401, 401]);
});

test("it opens a WebSocket", async () => {
  const server = await startServer(cleanup);
  const http = createServer().listen(0, "127.0.0.1");
  await once(http, "listening");
  cleanup.add(() => http.close());
  const origin = `http://127.0.0.1:${http.address().port}`;
  const guard = new Guard({ credentials: (await server.register({ possessor_uri: origin })).credentials });
  http.on("upgrade", async ({ url, headers }, socket) => {
    const access = await guard.check(new Request(origin + url, { headers }), { scope: "read" });
    socket.end(`HTTP/1.1 ${access.status ?? 101} \r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n`);
  });
  const authorization = await (await newClient(server)).authorization("GET", `${origin.replace("http", "ws")}/live`);
  const request = get(`${origin}/live`, { headers: { authorization, connection: "Upgrade", upgrade: "websocket" } });
  const [response, socket] = await Promise.race([once(request, "upgrade"), once(request, "response")]);
  socket?.destroy();
  expect(response.statusCode).toBe(101);
});

test("a handler gets it for the next service", async () => {
  const { server, client, origin: last } = await setUp();
  const relay = async (_, access) =>
    Response.json(await (await send(last, await access.authorization("GET", last))).json());
  const { origin } = await startService(cleanup, server, { route: (guard) => guard.protect({}, relay) });
  const { chain } = await (await client.fetch(origin)).json();
  expect(chain.map(({ uri }) => uri)).toEqual([server.issuer, client.party.uri, origin, last]);
});

test("it has the RPT that the same party's fetch has got, and nobody else's", async () => {
  const route = async (guard) => {
    const resource_id = await guard.owner().addResource({ resource_scopes: ["view"] });
    await guard.owner().addPolicy({ resource_id, scopes: ["view"], anyone: true });
    return guard.protect({ permission: { resource_id, scopes: ["view"] } }, echo);
  };
  const { client, origin } = await setUp({ route });
  const party = client.forParty({});
  await party.fetch(origin);
  const statusFor = async (sender, options) =>
    (await send(origin, await sender.authorization("GET", origin, options))).status;
  expect([await statusFor(party), await statusFor(client), await statusFor(party, { renew: true })]).toEqual([
    200, 401, 401,
  ]);
});

test("after a refusal it can be built on a new grant", async () => {
  const { server, client, origin } = await setUp();
  await server.admin("/admin/revoke", { json: { token: await client.grant() } });
  const statusWith = async (options) => (await send(origin, await client.authorization("GET", origin, options))).status;
  expect([await statusWith(), await statusWith({ renew: true }), await statusWith()]).toEqual([401, 200, 200]);
});

test.each([
  [["https://a.example"], "method must be"],
  [["GET", "/albums"], "the URL must be"],
  [["GET", "ws://a.example"], "plain HTTP"],
  [["GET", "https://a.example", { scopes: "read" }], "scopes is not an option"],
])("the arguments %j are refused", async (given, message) => {
  await expect((await setUp()).client.authorization(...given)).rejects.toThrow(message);
});
