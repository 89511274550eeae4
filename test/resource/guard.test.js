import { Guard } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import { startServer, times } from "../support/deployment.js";
import { echo, newClient, startService, withToken } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();

async function setUp(options) {
  const server = await startServer(cleanup);
  const service = await startService(cleanup, server, options);
  const client = await newClient(server);
  const grant = await client.grant();
  const url = `${service.origin}/albums?id=1`;
  const draft = (...groups) => groups.reduce((block, group) => block.claims(group), client.possessor.extend(grant));
  const statusOf = async (written, init) => (await withToken(url, written.to(service.origin), init)).status;
  return { server, ...service, client, grant, url, draft, statusOf, binding: { htm: "GET", htu: url } };
}

const calling = (next, init) => (guard) => guard.protect({}, (_, access) => access.fetch(next, init));

describe("the hand-over", () => {
  test("must have htm and htu, all matching, and works once", async () => {
    const { origin, url, draft, statusOf, binding, grant } = await setUp();
    expect(await statusOf(draft({ htm: "GET" }, { htu: `${url.replace("http", "HTTP")}#part` }))).toBe(200);
    for (const groups of [
      [],
      [{ htm: "GET" }],
      [{ htu: url }],
      [{ ...binding, htm: "get" }],
      [{ ...binding, htu: `${origin}/albums` }],
      [{ ...binding, htu: `${origin}/albums?id=2` }],
      [{ ...binding, htu: "/albums?id=1" }],
      [binding, { htm: "POST" }],
      [{ htu: `${origin}/other` }, binding],
    ]) {
      expect(await statusOf(draft(...groups)), JSON.stringify(groups)).toBe(401);
    }
    const token = draft(binding).to(origin);
    expect((await times(3, () => withToken(url, token))).map(({ status }) => status).sort()).toEqual([200, 401, 401]);
    for (const other of [grant, draft(binding).ask(origin), draft(binding).finish()])
      expect((await withToken(url, other)).status).toBe(401);
  });

  test("is the last sender's block, not an earlier one", async () => {
    const { server, url, origin, draft, binding } = await setUp();
    const middle = await server.register();
    expect((await withToken(url, middle.extend(draft(binding).to(middle.uri)).to(origin))).status).toBe(401);
  });

  test("behind a proxy is for the public URL", async () => {
    const { origin, draft, statusOf, binding } = await setUp({ publicUrl: "https://api.example/photos/" });
    expect([
      await statusOf(draft({ htm: "GET", htu: "https://api.example/photos/albums?id=1" })),
      await statusOf(draft(binding)),
    ]).toEqual([200, 401]);
    const { resource } = await (await fetch(`${origin}/.well-known/oauth-protected-resource/photos`)).json();
    expect(resource).toBe("https://api.example/photos");
  });
});

test("every crit claim of the chain is checked: earlier, nested, sealed and absent ones", async () => {
  const asked = [];
  const checks = {
    async region(value, { block, request }) {
      asked.push([value, block.uri, request.method]);
      return value === "eu";
    },
    sloppy: () => "yes",
  };
  const { server, origin, client, draft, statusOf, binding } = await setUp({ checks });
  const third = await server.register();
  const nested = (write) => {
    const request = draft().ask(third.uri);
    return client.possessor.resume(request, write(third.extend(request)).finish()).claims(binding);
  };
  const crit = (region) => ({ ...(region && { region }), crit: ["region"] });
  expect(await statusOf(nested((block) => block.claims(crit("eu"))).claims(crit("eu")))).toBe(200);
  expect(asked).toEqual([
    ["eu", client.party.uri, "GET"],
    ["eu", third.uri, "GET"],
  ]);
  for (const written of [
    draft(binding, crit("us")),
    draft(binding, crit()),
    draft(binding, { crit: ["unknown"] }),
    draft(binding, { crit: ["sloppy"] }),
    draft(binding, { crit: ["constructor"] }),
    third.extend(draft(crit("us")).to(third.uri)).claims({ ...binding, ...crit("eu") }),
    nested((block) => block.claims(crit("us"))),
    nested((block) => block.seal(crit("us"), { readers: [origin] })),
    nested((block) => block.seal(crit("eu"), { readers: [] })),
  ]) {
    expect(await statusOf(written)).toBe(401);
  }
});

test("challenges follow RFC 6750, and lead to the RFC 9728 metadata", async () => {
  const { server, origin, client } = await setUp({
    route: (guard) => guard.protect({ scope: ["read", "print"] }, echo),
  });
  const metadata = `${origin}/.well-known/oauth-protected-resource`;
  const challengeOf = ({ status, headers }) =>
    `${status} ${headers.get("www-authenticate").replace(/error_description="[^"]+", /, "")}`;
  const challenge = (status, middle) =>
    `${status} Bearer realm="uma-macaroons", ${middle}resource_metadata="${metadata}"`;
  expect(challengeOf(await fetch(origin))).toBe(challenge(401, ""));
  expect(challengeOf(await fetch(origin, { headers: { authorization: "Basic eDp5" } }))).toBe(challenge(401, ""));
  expect(challengeOf(await withToken(origin, "two words"))).toBe(challenge(400, 'error="invalid_request", '));
  expect(challengeOf(await withToken(origin, '"x'))).toBe(challenge(401, 'error="invalid_token", '));
  expect(challengeOf(await client.fetch(origin, { scope: "read" }))).toBe(
    challenge(403, 'error="insufficient_scope", scope="read print", '),
  );
  expect(await (await fetch(metadata)).json()).toMatchObject({
    resource: origin,
    authorization_servers: [server.url],
    bearer_methods_supported: ["header"],
  });
});

test("a handler carries the chain on, as often as it likes, and a service can insist on the way", async () => {
  const server = await startServer(cleanup);
  const via = [];
  const inner = await startService(cleanup, server, { route: (guard) => guard.protect(() => ({ via }), echo) });
  const twice = (guard) =>
    guard.protect({}, async (_, access) =>
      Response.json(await times(2, async () => (await access.fetch(inner.origin, { scope: "read" })).json())),
    );
  const gateway = await startService(cleanup, server, { route: twice });
  const bystander = await startService(cleanup, server, { route: calling(inner.origin) });
  via.push(gateway.origin);
  const client = await newClient(server);
  const [first, second] = await (await client.fetch(gateway.origin)).json();
  expect(first.chain.map(({ uri }) => uri)).toEqual([server.url, client.party.uri, gateway.origin, inner.origin]);
  expect([first.scope, second.scope, first.sub]).toEqual([["read"], ["read"], client.party.client_id]);
  expect([(await client.fetch(inner.origin)).status, (await client.fetch(bystander.origin)).status]).toEqual([
    403, 403,
  ]);
  const [{ error }] = await (await client.fetch(gateway.origin, { audience: [] })).json();
  expect(error).toBe("invalid_token");
});

test("a chain that began with a bearer grant passes only where that is allowed, however long it is", async () => {
  const server = await startServer(cleanup);
  const [strict, lenient] = [
    await startService(cleanup, server),
    await startService(cleanup, server, { allowBearer: true }),
  ];
  const route = (guard) =>
    guard.protect({}, (request, access) => access.fetch(new URL(request.url).searchParams.get("next")));
  const edge = await startService(cleanup, server, { allowBearer: true, route });
  const legacy = await server.register({ allow_bearer: true });
  const grantFor = (...services) =>
    server.grant(
      legacy,
      services.map(({ origin }) => ["resource", origin]),
    );
  const onward = async (next) =>
    (await withToken(`${edge.origin}/?next=${next.origin}`, await grantFor(edge, next))).status;
  expect([
    await onward(lenient),
    await onward(strict),
    (await withToken(strict.origin, await grantFor(strict))).status,
  ]).toEqual([200, 401, 401]);
  const unbound = edge.party.extend(await grantFor(edge, lenient)).to(lenient.origin);
  const unmarked = await server.grant(lenient.party);
  const selfMarked = legacy
    .extend(await server.grant(legacy))
    .claims({ bearer: true })
    .to(lenient.origin);
  for (const token of [unbound, unmarked, selfMarked])
    expect((await withToken(lenient.origin, token)).status).toBe(401);
});

test("without a clear verdict the answer is 503, and the handler does not run", async () => {
  let runs = 0;
  let answer;
  const route = (guard) => guard.protect({}, () => new Response(String(++runs)));
  const tampering = (url, init) => (answer && url.endsWith("/introspect") ? answer(init) : fetch(url, init));
  const { server, errors, draft, statusOf, binding } = await setUp({ route, fetch: tampering, timeout: 0.5 });
  const silent = await cleanup.service(() => new Promise(() => {}));
  for (answer of [
    async () => new Response("<html>", { status: 502 }),
    async () => new Response("<html>"),
    async () => Response.json({ active: "true", chain: [] }),
    async () => Response.json({ active: true }),
    async () => Response.json({ error: "invalid_client" }, { status: 401 }),
    (init) => fetch(silent.origin, init),
    undefined,
  ]) {
    if (!answer) await server.close();
    expect(await statusOf(draft(binding))).toBe(503);
  }
  expect([runs, errors.map(({ code }) => code).slice(-3)]).toEqual([
    0,
    ["invalid_client", "unreachable", "unreachable"],
  ]);
});

test("a mistake in a requirement or an option stops the start", async () => {
  const {
    guard,
    party: { credentials },
  } = await setUp();
  for (const requirement of [
    { scopes: ["read"] },
    { scope: undefined },
    { scope: " " },
    { via: [] },
    { via: "x:y" },
    { permission: {} },
    { permission: { resource_id: "a", scopes: [] }, scope: "read" },
    { permission: { resource_id: "a", scopes: [], owner: "bob" } },
    undefined,
  ]) {
    expect(() => guard.protect(requirement, echo)).toThrow(TypeError);
  }
  await expect(guard.protect(() => {}, echo)(new Request("https://rs.example"))).rejects.toThrow(TypeError);
  for (const options of [
    { allowBearer: "false" },
    { publicUrl: "api.example" },
    { checks: { a: true } },
    { corsOrigins: ["*"] },
    { scope: "read" },
  ]) {
    expect(() => new Guard({ credentials, ...options })).toThrow(TypeError);
  }
});

test("check takes a function as its requirement", async () => {
  const { guard, client, url } = await setUp();
  const request = new Request(url, { headers: { authorization: await client.authorization("GET", url) } });
  expect(
    (await guard.check(request, ({ method }) => ({ scope: method === "GET" ? "read" : "admin" }))).scope,
  ).toContain("read");
  expect((await guard.check(request, async () => ({ scope: "admin" }))).status).toBe(403);
  await expect(guard.check(request, () => undefined)).rejects.toThrow(TypeError);
});
