import { decode } from "uma-macaroons";
import { Client, discover, OAuthError, register } from "uma-macaroons/client";
import { describe, expect, test } from "vitest";
import { ADMIN_TOKEN, startServer, times } from "../support/deployment.js";
import { echo, newClient, startService } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const GRANTS = 'grants_total{type="client_credentials"}';
const never = () => new Promise(() => {});

async function setUp(serverOptions, serviceOptions) {
  const server = await startServer(cleanup, serverOptions);
  return { server, client: await newClient(server), ...(await startService(cleanup, server, serviceOptions)) };
}

describe("registration", () => {
  test("makes a possessor, from credentials in any of their forms", async () => {
    const { server, origin } = await setUp({ openRegistration: true });
    expect((await discover(`${server.url}/`)).issuer).toBe(server.url);
    const registered = await register(server.url, { metadata: { client_name: "A page" } });
    const text = JSON.stringify(registered);
    for (const credentials of [
      registered,
      `\ufeff${text}\n`,
      Buffer.from(text),
      Buffer.from(`\ufeff${text}`, "utf16le"),
    ]) {
      expect((await (await new Client({ credentials }).fetch(origin)).json()).client_id).toBe(registered.client_id);
    }
  });

  test("fails with the server's code, and trusts no metadata of another issuer", async () => {
    const server = await startServer(cleanup);
    await expect(register(server.url)).rejects.toMatchObject({
      name: "OAuthError",
      code: "invalid_token",
      status: 401,
    });
    const impostor = await cleanup.service(async () => Response.json(await discover(server.url)));
    await expect(register(impostor.origin, { adminToken: ADMIN_TOKEN })).rejects.toThrow("another issuer");
  });

  test("wrong arguments are named, and secrets are neither shown nor sent in the clear", async () => {
    const { credentials } = await (await startServer(cleanup)).register();
    const calls = [];
    const fetch = async (url) => calls.push(url);
    for (const [options, message] of [
      [{ credentials: "app.json" }, "not its name"],
      [{ credentials: { ...credentials, client_secret: undefined } }, "no client_secret"],
      [{ credentials: { ...credentials, issuer: "http://as.example" } }, "plain HTTP"],
      [{ credentials, timeout: Number.NaN }, "timeout must be"],
      [{ credentials, scopes: ["read"] }, "scopes is not an option"],
      [{ credentials, scope: [] }, "scope is empty"],
    ]) {
      expect(() => new Client({ ...options, fetch })).toThrow(message);
    }
    const client = new Client({ credentials, fetch });
    await expect(client.fetch("http://rs.example/")).rejects.toThrow("plain HTTP");
    await expect(client.fetch("/relative")).rejects.toThrow("absolute");
    expect(calls).toEqual([]);
    expect(JSON.stringify(client)).not.toContain(credentials.client_secret);
  });
});

describe("a request", () => {
  test("gets a fresh block with its method, its URL and the narrowing asked for", async () => {
    const { client, origin } = await setUp();
    const narrowing = {
      scope: ["read"],
      lifetime: 30,
      audience: [],
      claims: { tenant: 7 },
      sealed: { claims: { pin: 1 }, readers: [origin] },
    };
    const init = { method: "post", body: "text", headers: { authorization: "Bearer old" }, ...narrowing };
    const answer = await (await client.fetch(`${origin}/a/../b c?q=é#fragment`, init)).json();
    const { claims, sealed, to, issuedAt } = answer.chain[1];
    expect(claims).toEqual([
      {
        htm: "POST",
        htu: `${origin}/b%20c?q=%C3%A9`,
        scope: "read",
        aud: [],
        exp: expect.closeTo(issuedAt / 1000 + 30, 0),
      },
      { tenant: 7 },
    ]);
    expect([answer.scope, answer.body, sealed, to]).toEqual([["read"], "text", [{ pin: 1 }], origin]);
    const again = await (await client.fetch(new Request(origin, { method: "PUT", body: "from a Request" }))).json();
    expect([again.method, again.body, again.scope]).toEqual(["PUT", "from a Request", ["read", "print"]]);
  });

  test("goes to the recipient that the caller names", async () => {
    const recipient = "urn:example:photos";
    const { client, origin } = await setUp({}, { metadata: { possessor_uri: recipient } });
    expect([(await client.fetch(origin)).status, (await client.fetch(origin, { recipient })).status]).toEqual([
      401, 200,
    ]);
  });

  test("shares one grant with its neighbours, renewed before it ends and after it is revoked", async () => {
    const { server, client, origin } = await setUp();
    const statuses = async () =>
      new Set(await times(20, async () => (await client.fetch(origin, { method: "POST", body: "x" })).status));
    expect([await statuses(), await server.metric(GRANTS)]).toEqual([new Set([200]), 1]);
    await server.admin("/admin/revoke", { json: { token: await client.grant() } });
    expect([await statuses(), await server.metric(GRANTS)]).toEqual([new Set([200]), 2]);
    const brief = await newClient(await startServer(cleanup, { tokenLifetime: 1 }));
    expect(await brief.grant()).not.toBe(await brief.grant());
  });

  test("with a streamed body is sent once", async () => {
    const { server, client, origin, seen } = await setUp();
    const stream = () =>
      client.fetch(origin, { method: "POST", body: new Blob(["streamed"]).stream(), duplex: "half" });
    expect((await (await stream()).json()).body).toBe("streamed");
    await server.admin("/admin/revoke", { json: { token: await client.grant() } });
    expect([(await stream()).status, seen.length, (await stream()).status]).toEqual([401, 2, 200]);
  });

  test.each([600, -600])("works when the server's clock differs by %i s", async (seconds) => {
    const { server, client, origin } = await setUp({ time: { ahead: 1000 * seconds } });
    expect((await client.fetch(origin, { lifetime: 30 })).status).toBe(200);
    server.advance(-2 * seconds);
    expect((await client.fetch(origin, { lifetime: 30 })).status).toBe(200);
  });

  test("works through a rotation of the client's key and of the guard's", async () => {
    const { client, origin, guard } = await setUp();
    const credentials = await client.rotateKey({ grace: 0 });
    await guard.rotateKey({ grace: 0 });
    const statusAs = async (party) => (await party.fetch(origin)).status;
    expect([
      await statusAs(client),
      await statusAs(new Client({ credentials })),
      await statusAs(new Client({ credentials: client.party.credentials })),
    ]).toEqual([200, 200, 401]);
    await expect(client.rotateKey({ grace: Number.NaN })).rejects.toThrow("grace must be");
  });

  test("is not rotated with a grace that is no number, which JSON would turn into the default", async () => {
    await expect((await setUp()).client.rotateKey({ grace: Number.NaN })).rejects.toThrow("grace must be");
  });

  test("works through a rotation of the client's secret and of the guard's", async () => {
    const { client, origin, guard } = await setUp();
    const credentials = await client.rotateSecret({ grace: 0 });
    await guard.rotateSecret({ grace: 0 });
    await guard.rotateKey();
    for (const party of [client, new Client({ credentials })]) expect((await party.fetch(origin)).status).toBe(200);
    const leaked = new Client({ credentials: client.party.credentials });
    await expect(leaked.grant()).rejects.toMatchObject({ code: "invalid_client" });
  });

  test("with a bearer grant sends that as it is, to its resource only, and cannot narrow it", async () => {
    const { server, origin } = await setUp({}, { allowBearer: true });
    const legacy = await newClient(server, { metadata: { allow_bearer: true }, resources: [origin] });
    expect((await (await legacy.fetch(origin)).json()).bearer).toBe(true);
    await expect(legacy.fetch(origin, { scope: "read" })).rejects.toThrow("scope needs a block");
    const other = await startService(cleanup, server);
    await expect(legacy.fetch(other.origin)).rejects.toMatchObject({ code: "wrong_recipient" });
    expect(other.seen).toEqual([]);
  });
});

describe("a redirect", () => {
  const redirecting = (guard) =>
    guard.protect({}, (request, access) => {
      const { searchParams } = new URL(request.url);
      const location = searchParams.has("loop") ? request.url : searchParams.get("to");
      return location
        ? new Response(null, { status: Number(searchParams.get("status") ?? 307), headers: { location } })
        : echo(request, access);
    });

  test.each([
    [301, "GET", ""],
    [302, "GET", ""],
    [303, "GET", ""],
    [307, "POST", "text"],
    [308, "POST", "text"],
  ])("%i on the same origin gets a fresh block", async (status, method, body) => {
    const { client, origin } = await setUp({}, { route: redirecting });
    const answer = await (
      await client.fetch(`${origin}/?to=/next&status=${status}`, { method: "POST", body: "text", scope: "read" })
    ).json();
    expect([answer.body, answer.chain[1].claims]).toEqual([
      body,
      [{ htm: method, htu: `${origin}/next`, scope: "read" }],
    ]);
  });

  test("takes no token to another origin, nor back from it", async () => {
    const { client, origin, seen } = await setUp({}, { route: redirecting });
    const received = [];
    const other = await cleanup.service(({ headers }) => {
      received.push([headers.get("authorization"), headers.get("cookie")]);
      return Response.redirect(`${origin}/chosen-by-another`, 307);
    });
    const response = await client.fetch(`${origin}/?to=${other.origin}`, {
      headers: { cookie: "a=b", authorization: "Basic own" },
    });
    expect([response.status, received, seen.at(-1).authorization]).toEqual([401, [[null, null]], null]);
  });

  test("is followed only if asked, and not for ever", async () => {
    const { client, origin } = await setUp({}, { route: redirecting });
    expect((await client.fetch(`${origin}/?to=/next`, { redirect: "manual" })).status).toBe(307);
    await expect(client.fetch(`${origin}/?to=/next`, { redirect: "error" })).rejects.toThrow("redirected");
    await expect(client.fetch(`${origin}/?loop`)).rejects.toThrow("more than 20");
    await expect(client.fetch(`${origin}/?to=data:,x`)).rejects.toThrow("Location must be");
  });

  test("by the authorization server takes no secret along", async () => {
    const { server, client, origin, seen } = await setUp();
    const moved = await cleanup.service(({ method }) =>
      method === "GET"
        ? Response.json({ issuer: moved.origin, token_endpoint: `${moved.origin}/token` })
        : Response.redirect(origin, 307),
    );
    const misled = new Client({ credentials: { ...client.party.credentials, issuer: moved.origin } });
    await expect(misled.grant()).rejects.toMatchObject({ code: "invalid_response", status: 307 });
    expect([seen, await server.metric(GRANTS)]).toEqual([[], 0]);
  });
});

describe("waiting", () => {
  test("ends at the time-out or the signal", async () => {
    const { client, origin } = await setUp({}, { route: () => never });
    await expect(client.fetch(origin, { timeout: 0.05 })).rejects.toMatchObject({ name: "TimeoutError" });
    const controller = new AbortController();
    setTimeout(() => controller.abort(new Error("enough")), 50);
    await expect(client.fetch(origin, { signal: controller.signal })).rejects.toThrow("enough");
    await expect(client.fetch(new Request(origin, { signal: AbortSignal.abort() }))).rejects.toMatchObject({
      name: "AbortError",
    });
    const silent = await cleanup.service(never);
    const stranded = new Client({ credentials: { ...client.party.credentials, issuer: silent.origin }, timeout: 0.05 });
    const error = await stranded.grant().catch((thrown) => thrown);
    expect([error instanceof OAuthError, error.code]).toEqual([true, "unreachable"]);
  });

  test("one caller's abort leaves the shared grant to the others, and a failure is not remembered", async () => {
    const { server, origin } = await setUp();
    let isDown = true;
    const client = await newClient(server, {
      timeout: 2,
      fetch: (url, init) => (isDown ? Promise.reject(new TypeError("down")) : fetch(url, init)),
    });
    await expect(client.grant()).rejects.toMatchObject({ code: "unreachable" });
    isDown = false;
    const controller = new AbortController();
    const [first, second] = [client.fetch(origin, { signal: controller.signal }), client.fetch(origin)];
    setTimeout(() => controller.abort());
    await expect(first).rejects.toMatchObject({ name: "AbortError" });
    expect([(await second).status, await server.metric(GRANTS)]).toEqual([200, 1]);
  });
});

test("a client revokes its grant, and gets another", async () => {
  const { server, client } = await setUp();
  const grant = await client.grant();
  await client.revoke(grant);
  expect(await server.verdict(grant)).toBe("revoked");
  expect(decode(await client.grant()).blocks[0].nonce).not.toBe(decode(grant).blocks[0].nonce);
});
