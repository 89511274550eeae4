import { claimsHandler } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import { startServer, times } from "../support/deployment.js";
import { echo, newClient, startService } from "../support/services.js";
import { cleanupAfterAll, cleanupAfterEach } from "../support/stores.js";
import { startProvider } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const APP = "https://app.example";
const RPTS = 'grants_total{type="urn:ietf:params:oauth:grant-type:uma-ticket"}';
const provider = await startProvider(cleanupAfterAll());

/** The path is a resource's id, or "scoped". */
const byPath = (request) => {
  const resource_id = new URL(request.url).pathname.slice(1);
  return resource_id === "scoped" ? { scope: "read" } : { permission: { resource_id, scopes: ["view"] } };
};

async function setUp() {
  const server = await startServer(cleanup, { providers: [{ issuer: provider.issuer, clients: { app: APP } }] });
  const photos = await startService(cleanup, server, { route: (guard) => guard.protect(byPath, echo), timeout: 3 });
  const owner = photos.guard.owner();
  async function share(terms) {
    const resource_id = await owner.addResource({ resource_scopes: ["view"] });
    return {
      url: `${photos.origin}/${resource_id}`,
      resource_id,
      policy: terms && (await owner.addPolicy({ resource_id, scopes: ["view"], ...terms })),
    };
  }
  return {
    server,
    photos,
    owner,
    share,
    app: (options) => newClient(server, { metadata: { possessor_uri: APP }, ...options }),
  };
}

async function startRegistry(server, vouch) {
  const questions = [];
  const route = (_, { credentials }) =>
    claimsHandler({
      credentials,
      onError() {},
      timeout: 3,
      vouch(question) {
        questions.push(question);
        return vouch(question);
      },
    });
  const { origin } = await startService(cleanup, server, { route });
  return { uri: origin, questions };
}

describe("the guard", () => {
  test("answers no token, a bad token and too few permissions alike", async () => {
    const { server, share, app, photos } = await setUp();
    const { url } = await share();
    const client = await app();
    const valid = client.possessor
      .extend(await client.grant())
      .claims({ htm: "GET", htu: url })
      .to(photos.origin);
    for (const headers of [{}, { authorization: "Bearer x" }, { authorization: `Bearer ${valid}` }]) {
      const response = await fetch(url, { headers });
      const challenge = response.headers.get("www-authenticate").replace(/"[\w-]{43}"/, '"T"');
      expect([response.status, challenge]).toEqual([
        401,
        `UMA realm="uma-macaroons", as_uri="${server.url}", ticket="T"`,
      ]);
    }
    expect((await fetch(`${photos.origin}/unknown`)).status).toBe(403);
    await server.close();
    expect((await fetch(url)).status).toBe(503);
  });

  test("answers 403 for a scope that the resource has lost, and 503 if the service cannot get a PAT", async () => {
    const { server, share, app, photos, owner } = await setUp();
    const { url, resource_id } = await share({ anyone: true });
    const client = await app();
    expect((await client.fetch(url)).status).toBe(200);
    await owner.replaceResource(resource_id, { resource_scopes: ["print"] });
    const impossible = await photos.guard.check(new Request(url), { permission: { resource_id, scopes: ["a b"] } });
    expect([(await client.fetch(url)).status, impossible.status, photos.errors]).toEqual([403, 403, []]);
    const route = (guard) => guard.protect(byPath, echo);
    const unable = await startService(cleanup, server, { route, metadata: { scope: "read" } });
    expect([(await fetch(`${unable.origin}/a`)).status, unable.errors[0].code]).toEqual([503, "invalid_scope"]);
  });

  test.each([0, 1])("exchanges an owner's ID token before it expires, after %i failed attempts", async (failures) => {
    const { server } = await setUp();
    let attempts = 0;
    const flaky = (url, init) => (attempts++ < failures ? Promise.reject(new TypeError("down")) : fetch(url, init));
    const { guard, origin, errors } = await startService(cleanup, server, { fetch: flaky });
    const owner = guard.owner({ idToken: await provider.forge({ aud: origin }) });
    const exchanges = () => server.metric('grants_total{type="urn:ietf:params:oauth:grant-type:token-exchange"}');
    await expect.poll(exchanges, { timeout: 10_000 }).toBe(1);
    server.advance(7200);
    expect(await owner.resources()).toEqual([]);
    const refused = guard.owner({ idToken: "a.b.c" });
    await expect.poll(() => errors.map(({ code }) => code)).toEqual(["invalid_request"]);
    await expect(refused.resources()).rejects.toThrow("subject_token is refused");
  });

  test("manages an owner's resources, for a person by their refresh token too", async () => {
    const { photos, server } = await setUp();
    const first = photos.guard.owner({ idToken: await provider.forge({ aud: photos.origin }) });
    const id = await first.addResource({ resource_scopes: ["view"] });
    const later = photos.guard.owner({ refreshToken: await first.refreshToken() });
    await later.replaceResource(id, { resource_scopes: ["view"], name: "Holiday" });
    server.advance(7200);
    expect([await first.resources(), (await later.resource(id)).name, await photos.guard.owner().resources()]).toEqual([
      [id],
      "Holiday",
      [],
    ]);
    await expect(later.addPolicy({ resource_id: id, scopes: [], clients: [APP], claims: undefined })).rejects.toThrow(
      "claims must be",
    );
    await expect(later.removeResource("../policies")).rejects.toThrow(TypeError);
    for (const identity of [undefined, {}, { idToken: undefined }])
      expect(() => photos.guard.owner(identity)).toThrow(TypeError);
    await later.removeResource(id);
    await expect(later.resource(id)).rejects.toMatchObject({ code: "not_found" });
  });
});

describe("the client", () => {
  test("follows challenge, ticket and claims, keeps the RPT, and keeps people apart", async () => {
    const { server, share, app, photos, owner } = await setUp();
    const registry = await startRegistry(server, ({ request }) => ({
      subject: { iss: provider.issuer, sub: request.headers.get("login") },
      sealed: { birthdate: request.headers.get("login") === "bob" ? "1990-01-31" : "2020-01-31" },
    }));
    const { url, policy } = await share({ claims: [{ name: "birthdate", issuers: [registry.uri], min_age: 18 }] });
    const client = await app();
    const session = (login, atRegistry = login) =>
      client.forParty({
        idToken: () => provider.signIn("app", login),
        thirdParties: [{ uri: registry.uri, headers: { login: atRegistry } }],
      });
    const bob = session("bob");
    for (const body of ["first", "second"])
      expect(await (await bob.fetch(url, { method: "POST", body })).json()).toMatchObject({ sub: "bob", body });
    expect([await server.metric(RPTS), registry.questions.map(({ asker }) => asker)]).toEqual([1, [APP]]);
    expect((await (await bob.fetch(`${photos.origin}/scoped`)).json()).sub).toBe(client.party.client_id);
    await expect(session("carol").fetch(url)).rejects.toMatchObject({ code: "request_denied" });
    await expect(session("carol", "bob").fetch(url)).rejects.toMatchObject({ code: "need_info" });
    await expect(client.fetch(url)).rejects.toMatchObject({
      code: "need_info",
      requiredClaims: [{ name: "sub" }, { name: "birthdate" }],
    });
    await owner.withdrawPolicy(policy.id);
    await expect(bob.fetch(url)).rejects.toMatchObject({ code: "request_denied" });
  });

  test("gets one RPT for many requests to one resource, and serves many resources at once", async () => {
    const { server, share, app } = await setUp();
    const [first, ...others] = await times(9, () => share({ anyone: true }));
    const client = await app();
    expect(new Set(await times(10, async () => (await client.fetch(first.url)).status))).toEqual(new Set([200]));
    expect(await server.metric(RPTS)).toBe(1);
    expect(new Set(await times(16, async (index) => (await client.fetch(others[index % 8].url)).status))).toEqual(
      new Set([200]),
    );
    expect((await (await client.fetch(first.url)).json()).permissions).toHaveLength(9);
  });

  test("does not go on as nobody when the person's ID token is refused", async () => {
    const { server, share, app } = await setUp();
    const { url } = await share({ anyone: true });
    const stale = (await app()).forParty({ idToken: await provider.forge({ exp: 1 }) });
    await expect(stale.fetch(url)).rejects.toThrow("need_info: the claim token is refused");
    const signedOut = (await newClient(server)).forParty({ idToken: () => undefined });
    await expect(signedOut.fetch(url)).rejects.toThrow("idToken must give");
  });

  test("asks the owner, and gets in once approved", async () => {
    const { share, app, owner } = await setUp();
    const { url } = await share({ on_request: true });
    const client = await app();
    const [bob, carol] = ["bob", "carol"].map((login) =>
      client.forParty({ idToken: () => provider.signIn("app", login) }),
    );
    for (const person of [bob, carol])
      await expect(person.fetch(url)).rejects.toMatchObject({ code: "request_submitted", retryAfter: 5 });
    for (const { id, sub } of (await owner.requests()).items)
      await (sub === "bob" ? owner.approve(id) : owner.deny(id));
    expect((await bob.fetch(url)).status).toBe(200);
    await expect(carol.fetch(url)).rejects.toMatchObject({ code: "request_denied" });
  });

  test("goes on with another server's ticket only if the application allows that call", async () => {
    const { server, share, photos } = await setUp();
    const { url, resource_id } = await share({ anyone: true });
    const route = async (guard) => {
      const own = await guard.owner().addResource({ resource_scopes: [] });
      await guard.owner().addPolicy({ resource_id: own, scopes: [], anyone: true });
      return guard.protect({ permission: { resource_id: own, scopes: [] } }, async (_, access) => {
        const response = await access.fetch(url);
        return access.relay(response) ?? Response.json(await response.json());
      });
    };
    const shop = await startService(cleanup, server, { route });
    await expect((await newClient(server)).fetch(shop.origin)).rejects.toMatchObject({
      code: "untrusted_resource_server",
    });
    const allowing = await newClient(server, { mayCall: { [shop.origin]: [photos.origin] } });
    const { permissions, chain } = await (await allowing.fetch(shop.origin)).json();
    expect([permissions, chain.map(({ uri }) => uri).slice(2)]).toEqual([
      [{ resource_id, resource_scopes: ["view"] }],
      [shop.origin, photos.origin],
    ]);
  });

  test("ignores another authorization server, and gives up on endless challenges", async () => {
    const { server, app } = await setUp();
    const elsewhere = await startService(cleanup, server);
    let as_uri = elsewhere.origin;
    const route = async (guard) => {
      const resource_id = await guard.owner().addResource({ resource_scopes: [] });
      await guard.owner().addPolicy({ resource_id, scopes: [], anyone: true });
      return async () => {
        const ticket = await guard.owner().ticket([{ resource_id, resource_scopes: [] }]);
        const challenge = `Basic realm="a, ticket=\\"b\\"", uma ticket=${ticket},as_uri="${as_uri}", Other ticket="c"`;
        return new Response(null, { status: 401, headers: { "www-authenticate": challenge } });
      };
    };
    const stubborn = await startService(cleanup, server, { route });
    const client = await app();
    expect([(await client.fetch(stubborn.origin)).status, stubborn.seen.length, elsewhere.seen]).toEqual([401, 1, []]);
    as_uri = server.url;
    expect([(await client.fetch(stubborn.origin)).status, await server.metric(RPTS)]).toEqual([401, 4]);
  });
});

describe("a third party", () => {
  test("nests its claims in a request's block, or in a draft", async () => {
    const { server, app } = await setUp();
    const rs = await startService(cleanup, server);
    const registry = await startRegistry(server, () => ({
      claims: { member: true },
      sealed: { born: 1990 },
      readers: [rs.origin],
    }));
    const client = await app();
    const { chain } = await (await client.fetch(`${rs.origin}/private`, { ask: [registry] })).json();
    expect(chain[1].nested).toMatchObject([
      { uri: registry.uri, claims: [{ member: true }], sealed: [{ born: 1990 }] },
    ]);
    expect(JSON.stringify(registry.questions[0].chain)).not.toContain("private");
    const draft = await client.ask(registry, { draft: client.possessor.extend(await client.grant()) });
    expect((await server.receive(rs.party, draft.to(rs.origin))).chain[1].nested).toHaveLength(1);
  });

  test("is consulted only for a fresh, authentic request to it, and may decline", async () => {
    const { server, app, photos } = await setUp();
    const registry = await startRegistry(server, () => undefined);
    const client = await app();
    const post = async (request) =>
      (await fetch(registry.uri, { method: "POST", body: new URLSearchParams({ request }) })).status;
    const request = client.possessor.start().ask(registry.uri);
    const forger = server.partyOf({ ...client.party.credentials, possessor_key: photos.party.possessor_key });
    expect(await post(request)).toBe(403);
    for (const wrong of [
      request,
      forger.start().ask(registry.uri),
      client.possessor.start().ask(photos.origin),
      client.possessor.start().to(registry.uri),
      "",
      "um_é",
    ]) {
      expect(await post(wrong)).toBe(400);
    }
    expect([await post("A".repeat(200_000)), (await fetch(registry.uri)).status, registry.questions.length]).toEqual([
      413, 405, 1,
    ]);
    await expect(client.ask(registry)).rejects.toMatchObject({ code: "access_denied" });
    await server.close();
    expect(await post(client.possessor.start().ask(registry.uri))).toBe(503);
  });
});
