// A request is sent again only if its handler has not run, or has relayed a ticket.
import { once } from "node:events";
import { createServer } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { Guard } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import { sleep, startServer, times } from "../support/deployment.js";
import { echo, newClient, startService } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const POST = { method: "POST", body: "order" };

async function shareNew(guard, resource_scopes = ["view"]) {
  const resource_id = await guard.owner().addResource({ resource_scopes });
  await guard.owner().addPolicy({ resource_id, scopes: resource_scopes, anyone: true });
  return resource_id;
}

/** The path is a resource's id, "open" or "scoped". */
function byPath(request) {
  const resource_id = new URL(request.url).pathname.slice(1);
  return { open: {}, scoped: { scope: "read" } }[resource_id] ?? { permission: { resource_id, scopes: ["view"] } };
}

/** A shop whose handler is `shop.handle`, in front of a photo service. `runs` lists the paths that it has handled. */
async function setUp({ metadata, allowBearer } = {}) {
  const server = await startServer(cleanup);
  const photos = await startService(cleanup, server, { allowBearer, route: (guard) => guard.protect(byPath, echo) });
  const runs = [];
  const route = (guard) =>
    guard.protect(byPath, (request, access) => {
      runs.push(new URL(request.url).pathname.slice(1));
      return shop.handle(request, access);
    });
  const shop = Object.assign(await startService(cleanup, server, { allowBearer, route }), { handle: echo });
  const [press, album] = [await shareNew(shop.guard), await shareNew(photos.guard)];
  const client = await newClient(server, { metadata, mayCall: { [shop.origin]: [photos.origin] } });
  const post = async (path, init) => (await client.fetch(`${shop.origin}/${path}`, { ...POST, ...init })).status;
  const relaying = (path) => async (_, access) => {
    const answer = await access.fetch(`${photos.origin}/${path}`);
    return access.relay(answer) ?? answer;
  };
  return { server, photos, shop, runs, press, album, client, post, relaying };
}

describe("a handler that passes on a refusal runs once", () => {
  test("if it is the next service's 401, however that was asked", async () => {
    const { server, photos, shop, runs, post } = await setUp();
    const own = await newClient(server);
    for (const handle of [
      (_, access) => access.fetch(`${photos.origin}/open`, { recipient: "urn:wrong" }),
      () => own.fetch(`${photos.origin}/open`, { recipient: "urn:wrong" }),
      () => new Response(null, { status: 401, headers: { "www-authenticate": 'Bearer error="invalid_token"' } }),
    ]) {
      shop.handle = handle;
      expect([await post("open"), runs.splice(0)]).toEqual([401, ["open"]]);
    }
  });

  test("if it is that of another route at the same origin", async () => {
    const { shop, runs, post } = await setUp();
    shop.handle = async (_, access) => {
      const { status, headers, url } = await access.fetch(`${shop.origin}/scoped`, { recipient: "urn:wrong" });
      expect(url).toBe(`${shop.origin}/scoped`);
      return new Response(null, { status, headers: { "www-authenticate": headers.get("www-authenticate") } });
    };
    expect([await post("open"), runs]).toEqual([401, ["open"]]);
  });

  test("if it is the next service's 403 for an RPT, and the next request goes with the grant", async () => {
    const { shop, runs, press, post, relaying } = await setUp();
    expect(await post(press)).toBe(200);
    shop.handle = (_, access) => access.fetch(`${shop.origin}/scoped`);
    expect([await post("open"), runs.splice(0)]).toEqual([403, [press, "open"]]);
    shop.handle = relaying("scoped");
    expect(await post("open")).toBe(200);
  });

  test("if the relayed ticket gives an RPT that its own guard cannot take", async () => {
    const { shop, runs, album, post, relaying } = await setUp();
    shop.handle = relaying(album);
    expect([await post("open"), runs]).toEqual([401, ["open"]]);
  });

  test("if mayCall forbids the ticket, even though the client has a newer RPT by then", async () => {
    const { server, photos, shop, runs, press, album } = await setUp();
    const client = await newClient(server);
    const other = await shareNew(shop.guard);
    await client.fetch(`${shop.origin}/${press}`);
    shop.handle = async (request, access) => {
      if (request.method === "GET") return new Response();
      await client.fetch(`${shop.origin}/${other}`);
      return access.fetch(`${photos.origin}/${album}`);
    };
    await expect(client.fetch(`${shop.origin}/${press}`, POST)).rejects.toMatchObject({
      code: "untrusted_resource_server",
    });
    expect(runs).toEqual([press, press, other]);
  });
});

test("a request goes on through the next service while another request upgrades its RPT", async () => {
  const { shop, runs, press, album, post, relaying } = await setUp();
  shop.handle = relaying(album);
  expect([await post(press), runs.splice(0)]).toEqual([200, [press, press]]);
  const other = await shareNew(shop.guard);
  shop.handle = async (request, access) => {
    if (request.url.endsWith(press)) expect(await post(other)).toBe(200);
    return relaying(album)(request, access);
  };
  expect([await post(press), runs]).toEqual([200, [press, other]]);
});

describe("a client does not get stuck", () => {
  test("on many resources: its header stays under 4 KB, and a relay still works when the RPT is full", async () => {
    const { shop, photos, press, post, relaying } = await setUp();
    for (const resource of await times(40, () => shareNew(shop.guard))) expect(await post(resource)).toBe(200);
    for (const album of await times(20, () => shareNew(photos.guard))) {
      shop.handle = relaying(album);
      expect(await post(press)).toBe(200);
    }
    expect(Math.max(...shop.seen.map(({ authorization }) => authorization.length))).toBeLessThan(4096);
  });

  test("on an RPT that is too long for the service", async () => {
    const server = await startServer(cleanup);
    const http = createServer({ maxHeaderSize: 1500 }).listen(0, "127.0.0.1");
    await once(http, "listening");
    cleanup.add(() => http.close().closeAllConnections());
    const origin = `http://127.0.0.1:${http.address().port}`;
    const guard = new Guard({
      credentials: (await server.register({ possessor_uri: origin, scope: "uma_protection" })).credentials,
    });
    http.on("request", getRequestListener(guard.protect(byPath, echo), { overrideGlobalObjects: false }));
    const client = await newClient(server);
    const statuses = [];
    for (const resource of await times(12, () => shareNew(guard)))
      statuses.push((await client.fetch(`${origin}/${resource}`)).status);
    expect(statuses).toContain(431);
    expect(statuses.join()).not.toContain("431,431");
  });

  test("on a bearer RPT that a relay had addressed to the next service", async () => {
    const { shop, press, album, post, relaying } = await setUp({ metadata: { allow_bearer: true }, allowBearer: true });
    shop.handle = relaying(album);
    await expect(post(press)).rejects.toMatchObject({ code: "wrong_recipient" });
    shop.handle = echo;
    expect([await post(press), await post("scoped")]).toEqual([200, 200]);
  });

  test("on an RPT that a streamed request cannot use", async () => {
    const { press, post } = await setUp();
    const stream = () => post("scoped", { body: new Blob(["streamed"]).stream(), duplex: "half" });
    expect([await post(press), await stream(), await stream()]).toEqual([200, 403, 200]);
  });
});

describe("behind a proxy that loses an answer, and sends the request to another instance", () => {
  /** `lose(count)` has the proxy lose so many answers of the handler. `between` runs before each second sending. */
  async function setUpProxy(options) {
    const server = await startServer(cleanup, options);
    const proxy = await cleanup.service();
    const { credentials } = await server.register({ possessor_uri: proxy.origin, scope: "uma_protection" });
    const [runs, guards] = [[], [1, 2].map(() => new Guard({ credentials }))];
    const [first, second] = guards.map((guard) => guard.protect(byPath, (_, { jti }) => Response.json(runs.push(jti))));
    let [toLose, between] = [0];
    proxy.handler = async (request) => {
      const answer = await first(request.clone());
      if (!answer.ok || toLose-- <= 0) return answer;
      await between?.();
      return second(request);
    };
    const lose = (count, act) => {
      [toLose, between, runs.length] = [count, act, 0];
    };
    const client = await newClient(server);
    const caller = await startService(cleanup, server, {
      route: (guard) => guard.protect({}, ({ method }, access) => access.fetch(`${proxy.origin}/open`, { method })),
    });
    const [open, shared] = [`${proxy.origin}/open`, `${proxy.origin}/${await shareNew(guards[0])}`];
    const ways = {
      "client.fetch": (init) => client.fetch(open, init),
      "client.fetch with an RPT": (init) => client.fetch(shared, init),
      "access.fetch": (init) => client.fetch(`${caller.origin}/`, init),
    };
    return { server, client, runs, lose, ways };
  }

  describe.each(["client.fetch", "client.fetch with an RPT", "access.fetch"])("%s", (way) => {
    test("runs a POST or a PATCH once, returns a refusal that says why, and keeps its grant", async () => {
      const { runs, lose, ways } = await setUpProxy();
      for (const method of ["POST", "PATCH"]) {
        lose(1);
        const response = await ways[way]({ method });
        expect([response.status, runs.length]).toEqual([401, 1]);
        expect(response.headers.get("www-authenticate")).toMatch(/error="invalid_token".* replayed="true"/);
        expect([(await ways[way]({ method })).status, runs[1]]).toEqual([200, runs[0]]);
      }
    });

    test("repeats an idempotent method once, on the same grant", async () => {
      const { runs, lose, ways } = await setUpProxy();
      for (const method of ["GET", "HEAD", "PUT", "DELETE", "OPTIONS"]) {
        lose(1);
        expect([(await ways[way]({ method })).status, runs], method).toEqual([200, [runs[0], runs[0]]]);
      }
      lose(10);
      expect([(await ways[way]()).status, runs.length]).toEqual([401, 2]);
    });
  });

  test.each([
    ["revoked", async ({ server, client }) => server.admin("/admin/revoke", { json: { token: await client.grant() } })],
    ["expired", ({ server }) => server.advance(11)],
    ["lost the server's key", ({ server }) => server.admin("/admin/issuer-key", { json: { grace: 0 } })],
    ["lost the client's key", ({ client }) => client.rotateKey({ grace: 0 })],
  ])("a POST runs once though its chain has meanwhile %s", async (_, end) => {
    const it = await setUpProxy();
    it.lose(1, () => end(it));
    expect([(await it.ways["client.fetch"]({ method: "POST", lifetime: 10 })).status, it.runs.length]).toEqual([
      401, 1,
    ]);
  });

  test.each(["client.fetch", "client.fetch with an RPT"])(
    "%s runs a POST once though the server has forgotten it",
    async (way) => {
      const { server, runs, lose, ways } = await setUpProxy();
      await ways[way]();
      lose(1, () => sleep(2100).then(() => server.store.db.deleteFrom("spent").execute()));
      expect([(await ways[way]({ method: "POST", lifetime: 2 })).status, runs.length]).toEqual([401, 1]);
    },
  );

  test.each([0, 120])(
    "a POST runs once though its grant has ended and is forgotten, with the server %i s ahead",
    async (ahead) => {
      const { server, runs, lose, ways } = await setUpProxy({ tokenLifetime: 3 });
      server.advance(ahead);
      lose(1, () => sleep(4100).then(() => server.store.db.deleteFrom("spent").execute()));
      expect([(await ways["client.fetch"]({ method: "POST" })).status, runs.length]).toEqual([401, 1]);
    },
  );

  test("a PUT whose body cannot be sent again is not", async () => {
    const { runs, lose, ways } = await setUpProxy();
    lose(1);
    const response = await ways["client.fetch"]({ method: "PUT", body: new Blob(["a"]).stream(), duplex: "half" });
    expect([response.status, runs.length]).toEqual([401, 1]);
  });
});

test("a client gets a new grant at any URL, and a handler that passes a refusal on shows nobody its URL", async () => {
  const { server, photos, shop, client, post } = await setUp();
  for (const query of ["", "?a=1", "?a=/", "?a=\\", `?a=${"a".repeat(3000)}`]) {
    await server.admin("/admin/revoke", { json: { token: await client.grant() } });
    expect(await post(`open${query}`)).toBe(200);
  }
  shop.handle = (_, access) => access.fetch(`${photos.origin}/open?key=hunter2`, { recipient: "urn:wrong" });
  const challenge = (await client.fetch(`${shop.origin}/open`)).headers.get("www-authenticate");
  expect([challenge.includes("invalid_token"), /open|hunter2/.test(challenge)]).toEqual([true, false]);
  const metadata = 'resource_metadata="https://a.example/?hunter2"';
  for (const given of [`Bearer ${metadata}`, `Bearer ${metadata}, Basic realm="a"`, `Bearer realm="a",${metadata}`]) {
    const { origin } = await cleanup.service(
      () => new Response(null, { status: 401, headers: { "www-authenticate": given } }),
    );
    shop.handle = (_, access) => access.fetch(origin);
    const passedOn = (await client.fetch(`${shop.origin}/open`)).headers.get("www-authenticate");
    expect(passedOn).toBe(given.replace(metadata, 'forwarded="true"'));
  }
});

test("a route that refuses every grant costs one new grant for each call", async () => {
  const server = await startServer(cleanup);
  const [{ origin }, client] = [await startService(cleanup, server), await newClient(server)];
  for (const _ of [1, 2, 3]) expect((await client.fetch(origin, { claims: { crit: ["a"] } })).status).toBe(401);
  expect(await server.metric('grants_total{type="client_credentials"}')).toBe(4);
});
