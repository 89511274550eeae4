// One URL has several spellings, and a token for one of them must fit them all, and no other URL.
import fc from "fast-check";
import { Guard } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import { normalUrl } from "../../ts/protocol/normal-url.ts";
import { startServer } from "../support/deployment.js";
import { APPS, startApp } from "../support/frameworks.js";
import { newClient, sendRaw, startService } from "../support/services.js";
import { cleanupAfterAll, cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const shared = cleanupAfterAll();

describe.each(Object.keys(APPS))("%s", async (name) => {
  const { origin, signed } = await startApp(shared, name);
  const statusOf = async (htu, target, headers) =>
    (await sendRaw(origin, `GET ${target}`, { authorization: signed(htu), ...headers })).status;

  test.each([
    ["/albums?", "/albums"],
    ["/albums", "/albums?"],
    ["/%7Ename", "/~name"],
    ["/~name?%41=%2d", "/%7ename?A=-"],
    ["/caf%c3%a9?%2f", "/caf%C3%A9?%2F"],
    ["/quotes/^DAX", "/quotes/^DAX"],
    ["/quotes/^DAX", "/quotes/%5EDAX"],
    ["/quotes/%5EDAX", "/quotes/^DAX"],
    ["/a|b?c|d^`{}\\", "/a%7Cb?c%7Cd%5E%60%7B%7D%5C"],
    ["/%7Bid%7D/%22%60%3C%3E", '/{id}/"`<>'],
    ["/mounted/%7Bid%7D?q=%27", "/mounted/{id}?q='"],
    ["/100%25?q=100%", "/100%25?q=100%"],
  ])("a token for %s fits %s", async (path, target) => {
    expect(await statusOf(origin + path, target)).toBe(200);
  });

  test.each([
    ["/a/b", "/a%2Fb"],
    ["/a?b=1&c=2", "/a?b=1%26c=2"],
    ["/a?b=1&c=2", "/a?b=1;c=2"],
    ["/a?b=1&c=2", "/a?c=2&b=1"],
    ["/a?q=b+c", "/a?q=b%2Bc"],
    ["/a?q=b+c", "/a?q=b%20c"],
    ["/a", "/a/"],
    ["/a", "/A"],
    ["/a/b", "/a//b"],
    ["/a/b", "/a%5Cb"],
    ["/a", "/a%3F"],
    ["/a?b", "/a?b?"],
    ["/a", "/a??"],
    ["/~", "/%257E"],
    ["/?%2F", "/?%%32%46"],
  ])("a token for %s does not fit %s", async (path, target) => {
    expect(await statusOf(origin + path, target)).toBe(401);
  });

  test("a target in absolute form is for the URL that it spells", async () => {
    for (const path of ["/albums?page=2", "/mounted/albums"]) {
      expect([await statusOf(origin + path, origin + path), await statusOf(`${origin}/`, origin + path)]).toEqual([
        200, 401,
      ]);
    }
    expect(await statusOf(`${origin}/albums`, "http://other.example/albums")).toBeGreaterThanOrEqual(400);
  });

  test.skipIf(name === "Hono")("a target that routers read in different ways is refused", async () => {
    expect([
      await statusOf(`${origin}/a/b`, "/a\\b"),
      await statusOf(`${origin}/b`, "/a/%2E./b"),
      await statusOf(`${origin}/?to=/admin`, `${origin}?to=/admin`),
    ]).toEqual([400, 400, 400]);
  });

  test.skipIf(name === "Hono")("X-Forwarded-Proto may name a WebSocket scheme, in either case", async () => {
    const secure = `${origin.replace("http", "https")}/live`;
    const as = (htu, scheme) => statusOf(htu, "/live", { "x-forwarded-proto": scheme });
    expect([
      await as(secure, "wss"),
      await as(secure, "HTTPS"),
      await as(secure.replace("https", "wss"), "wss"),
      await as(`${origin}/live`, "ws"),
      await as(`${origin}/live`, "wss"),
      await as(secure, "ftp"),
    ]).toEqual([200, 200, 200, 200, 401, 400]);
  });
});

test("the prefix that a proxy strips is itself a URL of the service", async () => {
  const { origin, signed } = await startApp(cleanup, "Express", { publicUrl: "https://host.example/%7eorders" });
  const statusOf = async (path, target) =>
    (await sendRaw(origin, `GET ${target}`, { authorization: signed(`https://host.example${path}`) })).status;
  expect([
    await statusOf("/~orders", "/"),
    await statusOf("/~orders/", "/"),
    await statusOf("/~orders?page=2", "/?page=2"),
    await statusOf("/~orders", "/?page=2"),
    await statusOf("/~orders/1", "/1/"),
    await statusOf("/~orders/", "//"),
    await statusOf("/", "/"),
  ]).toEqual([200, 200, 200, 401, 401, 401, 401]);
  expect((await sendRaw(origin, "GET /.well-known/oauth-protected-resource/~orders")).status).toBe(200);
});

test("the client signs the URL exactly as it is sent, which a guard of release 0.1 insists on", async () => {
  const server = await startServer(cleanup);
  const [{ origin }, client] = [await startService(cleanup, server), await newClient(server)];
  for (const path of ["/albums?", "/albums?#top", "/albums?a?", "/%7Ename?%41"]) {
    const { chain, url } = await (await client.fetch(origin + path)).json();
    expect(chain[1].claims[0].htu).toBe(url);
  }
});

test("the client knows its recipient's guard under any spelling, and renews a revoked grant for it", async () => {
  const server = await startServer(cleanup);
  const [proxy, client] = [await cleanup.service(), await newClient(server)];
  const { credentials } = await server.register({ possessor_uri: proxy.origin });
  const service = new Guard({ credentials, publicUrl: `${proxy.origin}/~shop` }).protect({}, () => new Response("ok"));
  proxy.handler = (request) => service(new Request(request.url.replace("/%7Eshop", ""), request));
  await server.admin("/admin/revoke", { json: { token: await client.grant() } });
  expect((await client.fetch(`${proxy.origin}/%7Eshop/cart`)).status).toBe(200);
});

test("the authorization server takes a target in absolute form", async () => {
  const { url } = await startServer(cleanup);
  const statusOf = async (target) => (await sendRaw(url, `GET ${target}`)).status;
  expect([
    await statusOf(`${url}/healthz`),
    await statusOf("HTTPS://as.example/admin/clients?limit=1"),
    await statusOf(`${url}?/healthz`),
    await statusOf("//as.example/healthz"),
  ]).toEqual([200, 401, 404, 404]);
});

describe("the normal form", () => {
  const escapeOf = (character) => Buffer.from(character).toString("hex").replace(/../g, "%$&");
  const eitherWay = (character) => [character, escapeOf(character), escapeOf(character).toUpperCase()];
  // A meaning is the list of its spellings. An escaped delimiter does not mean the delimiter.
  const MEANINGS = [
    ...[...'aA2F5e-_~^|`{}<>"é名'].map(eitherWay),
    ...[..."/&=+;:@,[]"].map((delimiter) => [delimiter]),
    ...[..."/&=+;:@,[]?#% \\"].map((character) => [...new Set(eitherWay(character).slice(1))]),
  ];
  const part = fc.array(fc.constantFrom(...MEANINGS), { maxLength: 6 });
  const meaning = fc.record({ isSecure: fc.boolean(), path: part, query: part });

  function spell({ isSecure, path, query }, choices) {
    const pick = (spellings) => spellings[choices.next().value % spellings.length];
    const [schemes, port] = isSecure ? [["https", "HTTPS", "wss"], ":443"] : [["http", "Http", "ws"], ":80"];
    const origin = `${pick(schemes)}://${pick(["host.example", "HOST.Example"])}${pick(["", port])}`;
    const search = query.length > 0 ? `?${query.map(pick).join("")}` : pick(["", "?"]);
    return `${origin}/${path.map(pick).join("")}${search}${pick(["", "#", "#top"])}`;
  }

  const choices = fc.infiniteStream(fc.nat(5));

  test("is the same for all spellings of one URL", () => {
    fc.assert(
      fc.property(meaning, choices, (url, stream) => {
        const normal = normalUrl(spell(url, stream));
        expect([normal, normalUrl(spell(url, stream))]).toEqual([expect.stringMatching(/^https?:[!-~]+$/), normal]);
      }),
      { numRuns: 3000 },
    );
  });

  test("differs for URLs that differ in one place", () => {
    const change = fc.record({
      name: fc.constantFrom("path", "query"),
      at: fc.nat(6),
      removed: fc.nat(1),
      added: fc.array(fc.constantFrom(...MEANINGS), { maxLength: 3 }),
    });
    fc.assert(
      fc.property(meaning, change, choices, (url, { name, at, removed, added }, stream) => {
        const other = { ...url, [name]: url[name].toSpliced(at, removed, ...added) };
        fc.pre(JSON.stringify(other) !== JSON.stringify(url));
        expect(normalUrl(spell(other, stream))).not.toBe(normalUrl(spell(url, stream)));
      }),
      { numRuns: 3000 },
    );
  });

  test("differs for any two meanings, and never takes a stray percent sign for an escape", () => {
    const stray = ["%", "%2", "%%32%46", "%%2F", "%25%32%46"];
    const forms = [...MEANINGS.map(([first]) => first), ...stray].map((it) => normalUrl(`https://a.example/${it}x`));
    expect(new Set(forms).size).toBe(forms.length);
  });

  test("joins whatever release 0.1 took for the same URL", () => {
    const text = fc.string({ unit: fc.constantFrom(..."a./\\%2eE?^' \t#é") });
    fc.assert(
      fc.property(text, (rest) => {
        const written = `https://a.example/${rest}`;
        expect(normalUrl(written)).toBe(normalUrl(new URL(written).href));
      }),
      { numRuns: 3000 },
    );
  });
});
