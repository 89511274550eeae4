// The owner's page over HTTP. test/runtimes/owner-page.test.js has it in a browser.
import { Guard } from "uma-macaroons/resource";
import { afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { ADMIN_TOKEN, INACTIVE, times } from "../support/deployment.js";
import { MARKUP, pathOf, providersOf, rptThroughShop, setUpSharing, visit, wordsIn } from "../support/owner-page.js";
import { cleanupAfterAll, cleanupAfterEach, contentsOf, deploy, ISSUER } from "../support/stores.js";
import { outcomeOf, ownerAt, startProvider } from "../support/uma.js";

const [cleanup, lasting] = [cleanupAfterEach(), cleanupAfterAll()];
let provider;

beforeAll(async () => {
  provider = await startProvider(lasting);
});
afterEach(() => vi.restoreAllMocks());

async function setUp(options) {
  const world = await setUpSharing(await deploy(cleanup, { providers: providersOf(provider), ...options }), provider);
  return { ...world, open: async (owner, json) => visit(world.server, await world.linkOf(owner, json)) };
}

const policiesOf = async (owner) => (await owner.call("/policies")).body.items;
const shareWith = (email, ...scopes) => [
  ["email", email],
  ["provider", provider.issuer],
  ...scopes.map((it) => ["scope", it]),
];

describe("a link", () => {
  test("works once, on any node, and leads to an address without a secret", async () => {
    const { server, linkOf } = await setUp();
    const other = await server.another();
    const path = pathOf(server, await linkOf());
    expect((await server.call(path, { method: "HEAD" })).headers.get("set-cookie")).toBeNull();
    for (const headers of [
      { "sec-purpose": "prefetch;prerender", "sec-fetch-dest": "document" },
      { purpose: "prefetch" },
      { "x-purpose": "preview" },
      { "x-moz": "prefetch" },
      { "sec-fetch-dest": "image" },
    ]) {
      const unasked = await server.call(path, { headers });
      expect([unasked.status, unasked.headers.get("set-cookie")]).toEqual([403, null]);
    }
    // This is how a click arrives through a service worker.
    const clicked = { accept: "text/html", "sec-fetch-dest": "empty", "sec-fetch-mode": "navigate" };
    const opened = await server.call(pathOf(server, await linkOf()), { headers: clicked });
    expect([opened.status, opened.headers.get("refresh"), opened.headers.has("set-cookie")]).toEqual([
      200,
      "0; url=/owner",
      true,
    ]);
    const answers = await times(8, (index) => (index % 2 ? server : other).call(path));
    expect(answers.map(({ status }) => status).sort()).toEqual([303, ...Array(7).fill(403)]);
    const { headers } = answers.find(({ status }) => status === 303);
    expect(headers.get("location")).toBe("/owner");
    expect(headers.get("set-cookie")).toMatch(
      /^__Secure-[\w-]+=[\w-]{43}; Path=\/owner; Max-Age=1800; HttpOnly; SameSite=Lax; Secure$/,
    );
    const [cookie] = headers.get("set-cookie").split(";");
    for (const node of [server, other]) expect((await node.call("/owner", { headers: { cookie } })).status).toBe(200);
  });

  test("works for five minutes, and its visit for half an hour from then", async () => {
    const { server, linkOf } = await setUp();
    const [early, late] = [await linkOf(), await linkOf()];
    server.advance(290);
    const { get } = await visit(server, early);
    server.advance(11);
    expect(wordsIn((await server.call(pathOf(server, late))).text)).toContain(
      "This link has been used, or has expired.",
    );
    server.advance(1775);
    expect((await get()).status).toBe(200);
    server.advance(15);
    expect((await get()).words).toContain("This visit has ended.");
  });

  test("and a visit are not each other, nor a PAT, and neither is kept or logged", async () => {
    const { server, carol, linkOf } = await setUp();
    const [unused, used] = [await linkOf(), await linkOf()];
    const { cookie } = await visit(server, used);
    const [[name, secret], link] = [cookie.split("="), unused.split("=")[1]];
    const statuses = [
      await server.call("/owner", { headers: { cookie: `${name}=${link}` } }),
      await server.call("/owner", { headers: { cookie: `${cookie}; ${name}=other` } }),
      await server.call(`/owner/open?link=${secret}`),
      await server.call("/owner/open"),
      await server.call("/owner", { bearer: carol.pat }),
      await server.call("/resources", { bearer: secret, headers: { cookie } }),
    ].map(({ status }) => status);
    expect(statuses).toEqual([403, 403, 403, 403, 403, 401]);
    const kept = JSON.stringify([await contentsOf(server), server.logs, (await server.call("/metrics")).text]);
    for (const it of [secret, link, used.split("=")[1], carol.pat]) expect(kept).not.toContain(it);
  });

  test("needs a PAT, and a plain web address to return to", async () => {
    const { server, app, carol, open } = await setUp();
    const ask = async (bearer, json = {}) => outcomeOf(await server.call("/page-links", { bearer, json }));
    expect([await ask(undefined), await ask(ADMIN_TOKEN), await ask(await server.grant(app))]).toEqual([
      "401 invalid_token",
      "401 invalid_token",
      "403 insufficient_scope",
    ]);
    for (const return_url of ["javascript:alert(1)", " data:text/html,a", "/albums", "https://a:b@photos.example", 7]) {
      expect(await ask(carol.pat, { return_url }), String(return_url)).toBe("400 invalid_request");
    }
    const { get } = await open(carol, { return_url: `https:photos.example/?a=${MARKUP}` });
    expect((await get()).text).toContain(
      '<a href="https://photos.example/?a=%22%27%3E%3Cimg%20src=x%20onerror=alert(1)%3E"',
    );
  });

  test("stays under an issuer's path, and needs no TLS on loopback", async () => {
    const { album, open } = await setUp({ issuer: "http://127.0.0.1:1/auth/", path: "/auth" });
    await album("Holiday");
    const world = await open();
    expect(world.opened.headers.get("set-cookie")).toMatch(/^uma-[\w-]+=[\w-]+; Path=\/auth\/owner; .*SameSite=Lax$/);
    const targets = (await world.get()).text.match(/(?<=(href|action)=")\/[^"]*/g);
    expect([targets.length > 3, targets.filter((it) => !it.startsWith("/auth/owner"))]).toEqual([true, []]);
  });
});

describe("a visit ends, and so does an unused link,", () => {
  const asAdmin = (server, path, method, json) => server.call(path, { method, bearer: ADMIN_TOKEN, json });
  test.each([
    [
      "when the PAT is revoked",
      ({ server, photos }, { access_token }) => server.call("/revoke", { as: photos, form: { token: access_token } }),
    ],
    [
      "when its refresh token is",
      ({ server, photos }, { refresh_token }) => server.call("/revoke", { as: photos, form: { token: refresh_token } }),
    ],
    ["when the PAT expires", ({ server }) => server.advance(201)],
    [
      "when the service's secret is replaced",
      ({ server, photos }) => asAdmin(server, `/register/${photos.client_id}/secret`, "POST", { grace: 0 }),
    ],
    [
      "when the service loses uma_protection",
      ({ server, photos: { client_id } }) =>
        asAdmin(server, `/register/${client_id}`, "PUT", { client_id, scope: "read" }),
    ],
    ["when the service is deleted", ({ server, photos }) => asAdmin(server, `/register/${photos.client_id}`, "DELETE")],
  ])("%s", async (_, end) => {
    const world = await setUp({ tokenLifetime: 200 });
    const [tokens, album] = [await world.exchangeFor("carol"), await world.album("Holiday")];
    const owner = { pat: tokens.access_token };
    const [{ get, post }, unused] = [await world.open(owner), await world.linkOf(owner)];
    await end(world, tokens);
    const answers = [
      await get(),
      await post(`/resources/${album}`, shareWith("a@b.example", "view")),
      await world.server.call(pathOf(world.server, unused)),
    ];
    expect(answers.map(({ status }) => status)).toEqual([403, 403, 403]);
    // A browser forgets the pages of a visit only when its cookie changes.
    for (const { headers } of answers.slice(0, 2)) expect(headers.get("set-cookie")).toContain("Max-Age=0");
  });
});

test("ending a visit ends it at the server too", async () => {
  const { get, post } = await (await setUp()).open();
  expect([(await post("/end")).headers.get("set-cookie"), (await get()).status]).toEqual([
    expect.stringContaining("Max-Age=0"),
    403,
  ]);
});

test("a neighbouring site's cookie does not make the browser drop the owner's", async () => {
  const { server } = await setUp();
  const headers = { cookie: "uma-macaroons-visit=a; uma-macaroons-visit=b" };
  const answer = await server.call("/owner/end", { form: {}, headers });
  expect([answer.status, answer.headers.get("set-cookie")]).toEqual([403, null]);
});

test("a new visit ends the one that the browser had, and a form of that says that it failed", async () => {
  const { server, open, linkOf } = await setUp();
  const { cookie, post } = await open();
  await server.call(pathOf(server, await linkOf()), { headers: { cookie } });
  expect(wordsIn((await post("/end")).text)).toContain("This visit has ended. Nothing was changed.");
});

test("honest names are shown as they are, and a link cannot claim that something was done", async () => {
  const { album, open } = await setUp();
  const name = "Urlaubs\u00adfotos \u200fשלום 🏴\u{e0067}\u{e0062}\u{e007f}";
  const resource = await album(`${name}x\u{e0067}`);
  const [{ get }, other] = [await open(), await open()];
  expect((await get()).words).toContain(`${name}x\\u{e0067}`);
  const { headers } = await other.post(`/resources/${resource}`, shareWith("bob@example.com", "view"));
  const reported = headers.get("location").slice("/owner".length);
  const answers = [await other.get(reported), await get(reported), await get(`/resources/${resource}?done=shared`)];
  expect(answers.map(({ words }) => words.includes("Shared."))).toEqual([true, false, false]);
});

test("pageUrl gets a newer PAT if the one that it has would cut the visit short", async () => {
  const { server, photos, idTokenOf } = await setUp();
  const guard = new Guard({ credentials: photos.credentials, serverUrl: server.url });
  const owner = guard.owner({ idToken: await idTokenOf("carol", "photos") });
  await owner.addResource({ name: "Holiday", resource_scopes: [] });
  const { now } = Date;
  vi.spyOn(Date, "now").mockImplementation(() => now() + 3_000_000);
  const { get } = await visit(
    server,
    await owner.pageUrl({ returnUrl: new URL("https://photos.example/albums"), ownerName: "Carol C." }),
  );
  server.advance(1700);
  expect((await get()).words).toMatch(/You are Carol C., with the account carol .* Back to photos.example .* Holiday/);
  for (const options of [{ returnUrl: "/albums" }, { return_url: "https://photos.example" }]) {
    await expect(owner.pageUrl(options)).rejects.toThrow(TypeError);
  }
});

test("every answer of the page, errors included, forbids scripts, frames, referrers and caches", async () => {
  const { server, open } = await setUp();
  const { opened, get, post } = await open();
  const answers = [
    opened,
    await get(),
    await get("?cursor=x"),
    await get(`/resources/${"0".repeat(32)}`),
    await get("/end"),
  ];
  answers.push(await get("/nothing"), await server.call("/owner"), await post("/end", { a: "x".repeat(200_000) }));
  await server.store.close();
  answers.push(await get());
  expect(answers.map(({ status }) => status)).toEqual([303, 200, 400, 404, 405, 404, 403, 413, 503]);
  for (const { headers } of answers) {
    expect(Object.fromEntries(headers)).toMatchObject({
      "content-type": "text/html; charset=utf-8",
      "content-security-policy": expect.stringMatching(
        /^default-src 'none'; style-src 'sha256-\S+'; .*form-action 'self'; frame-ancestors 'none'/,
      ),
      "x-frame-options": "DENY",
      "referrer-policy": "no-referrer",
      "cache-control": "no-store",
    });
  }
});

describe("with something to decide", () => {
  async function withDecisions() {
    const world = await setUp();
    const holiday = await world.album("Holiday");
    const policy = await world.carol.allow(holiday, { on_request: true });
    await world.ask(holiday);
    const [{ id: request }] = (await world.carol.call("/access-requests")).body.items;
    const changes = [
      `/resources/${holiday}`,
      `/policies/${policy}/withdraw`,
      `/requests/${request}/approve`,
      `/requests/${request}/deny`,
    ];
    const state = async () => [await policiesOf(world.carol), (await world.carol.call("/access-requests")).body];
    return { ...world, holiday, changes, state, before: await state() };
  }

  test("a form from another site or visit changes nothing, and nor does a GET", async () => {
    const { open, changes, state, before } = await withDecisions();
    const [{ get, post }, other] = [await open(), await open()];
    const share = shareWith("eve@example.com", "view");
    for (const path of [...changes, "/end"]) {
      for (const [fields, headers] of [
        [[["form_token", ""]]],
        [[["form_token", other.form_token]]],
        [[], { origin: "https://evil.example" }],
        [[], { origin: "null", "sec-fetch-site": "cross-site" }],
        [[], { "sec-fetch-site": "same-site" }],
      ]) {
        expect((await post(path, [...share, ...fields], headers)).status, path).toBe(403);
      }
      await get(`${path}?${new URLSearchParams(share)}`);
    }
    expect([await state(), (await get()).status]).toEqual([before, 200]);
    expect((await post(changes[0], share, { origin: ISSUER, "sec-fetch-site": "same-origin" })).status).toBe(303);
  });

  test("another person, the service itself and the same person at another service see and change none of it", async () => {
    const { server, photos, shop, open, ownerOf, idTokenOf, holiday, changes, state, before } = await withDecisions();
    for (const owner of [
      await ownerOf("dave"),
      await ownerAt(server, photos),
      await ownerAt(server, shop, await idTokenOf("carol", shop.uri)),
    ]) {
      const { get, post } = await open(owner);
      for (const path of ["", "/requests", "/uses", `/resources/${holiday}`])
        expect((await get(path)).words).not.toMatch(/Holiday|bob/);
      for (const path of changes)
        expect((await post(path, shareWith("eve@example.com", "view"))).status, path).toBe(404);
    }
    expect(await state()).toEqual(before);
  });
});

describe("sharing", () => {
  test("gives the person with that confirmed address the chosen scopes, until it is withdrawn", async () => {
    const { server, app, photos, carol, album, ask, open } = await setUp();
    const [holiday, { get, post }] = [await album("Holiday"), await open()];
    await times(4, () => post(`/resources/${holiday}`, shareWith(" bob@example.com ", "view")));
    const [policy, ...twins] = await policiesOf(carol);
    expect([policy.claims, twins]).toEqual([
      [{ name: "email", issuers: [provider.issuer], equals: "bob@example.com" }],
      [],
    ]);
    const rpt = (await ask(holiday)).body.access_token;
    const use = () => server.receive(photos, app.extend(rpt).to(photos.uri));
    expect((await use()).active).toBe(true);
    for (const other of [{ scopes: ["print"] }, { sub: "dave" }, { claims: { email_verified: false } }]) {
      expect((await ask(holiday, other)).status).toBe(403);
    }
    const { headers } = await post(`/policies/${policy.id}/withdraw`);
    expect((await get(headers.get("location").slice("/owner".length))).words).toMatch(
      /The share is withdrawn.*Not shared with anyone/,
    );
    expect(await use()).toEqual(INACTIVE);
  });

  test("with an address in capitals also admits its lower case", async () => {
    const { album, ask, open } = await setUp();
    const holiday = await album("Holiday");
    const { get, post } = await open();
    await post(`/resources/${holiday}`, shareWith("Bob@Example.com", "view", "print"));
    expect((await get()).words).toContain("The person with the address Bob@Example.com or bob@example.com");
    expect((await ask(holiday, { scopes: ["view", "print"] })).status).toBe(200);
  });

  test("says why a share is refused, and keeps what was entered", async () => {
    const { carol, album, open } = await setUp();
    const [holiday, { post }] = [await album("Holiday"), await open()];
    for (const [fields, problem] of [
      [shareWith("", "view"), "Enter one email address"],
      [shareWith("a@b.example, c@d.example", "view"), "Enter one email address"],
      [shareWith("bob@example.com\u200b", "view"), "Enter one email address"],
      [shareWith(MARKUP, "view"), "Enter one email address"],
      [shareWith("bob@example.com"), "Choose what they may do"],
      [shareWith("bob@example.com", "view", "delete"), "not registered with all of these scopes"],
      [shareWith("bob@example.com", "view").with(1, ["provider", "https://app.example"]), "Choose where they sign in"],
    ]) {
      const { status, text } = await post(`/resources/${holiday}`, fields);
      expect([status, wordsIn(text)]).toEqual([400, expect.stringContaining(problem)]);
      expect(text).not.toContain("<img");
    }
    const { text } = await post(`/resources/${holiday}`, shareWith("bob@", "print"));
    expect(text).toMatch(/value="bob@">.*value="view">.*value="print" checked>/s);
    expect(await policiesOf(carol)).toEqual([]);
  });

  test("offers each provider, and no form if there is none", async () => {
    const formOf = async (providers) => {
      const server = await deploy(cleanup, { providers });
      const owner = await ownerAt(server, await server.register({ scope: "uma_protection" }));
      const [resource, { url }] = [await owner.resource(), (await owner.call("/page-links", { json: {} })).body];
      return (await (await visit(server, url)).get(`/resources/${resource}`)).text;
    };
    expect(
      (await formOf([{ issuer: "https://a.example" }, { issuer: "https://b.example" }])).match(
        /(?<=<option value=")[^"]*/g,
      ),
    ).toEqual(["", "https://a.example", "https://b.example"]);
    expect(await formOf([])).not.toContain('name="email"');
  });
});

test("every term of a policy is said in words", async () => {
  const { app, carol, album, open } = await setUp();
  const { get } = await open();
  const [by, issuers] = ["(confirmed by id.example)", ["https://id.example"]];
  for (const [terms, words] of [
    [{ anyone: true, scopes: ["view", "print"] }, "Anyone may view and print, with any app."],
    [{ on_request: true }, "Anyone may ask you for view, with any app."],
    [{ anyone: true, scopes: [] }, "Anyone has access without any particular action, with any app."],
    [
      { clients: [app.client_id, "https://gone.example"] },
      "Anyone may view, only with “Album viewer” (app.example) or gone.example (not registered).",
    ],
    [
      { claims: [{ name: "email", issuers, equals: "bob@example.com" }] },
      `The person with the address bob@example.com ${by} may view`,
    ],
    [{ claims: [{ name: "email", issuers, present: true }] }, `Anyone whose email address is known ${by} may view`],
    [
      {
        claims: [
          { name: "birthdate", issuers, min_age: 18 },
          { name: "groups", issuers: [...issuers, "urn:hr"], contains: "family" },
        ],
      },
      `Anyone who is at least 18 years old ${by} and whose groups includes family (confirmed by id.example or urn:hr) may view`,
    ],
    [
      { claims: [{ name: "level", issuers, at_least: 0, at_most: 5, one_of: [0, 2] }] },
      "whose level is 0 or 2, is at least 0 and is at most 5",
    ],
    [{ claims: [{ name: "banned", issuers, equals: false }] }, "Anyone whose banned is false"],
  ]) {
    const resource = await album("Holiday");
    await carol.allow(resource, terms);
    expect((await get(`/resources/${resource}`)).words).toContain(words);
  }
  const shrunk = await album("Holiday");
  await carol.allow(shrunk, { anyone: true });
  await carol.call(`/resources/${shrunk}`, { method: "PUT", json: { resource_scopes: ["print"] } });
  expect((await get(`/resources/${shrunk}`)).words).toMatch(/Unnamed resource .* may view \(not offered at present\)/);
});

test("a request says whether it names a person, and is approved or denied", async () => {
  const { carol, album, ask, open } = await setUp();
  const [holiday, { get, post }] = [await album("Holiday"), await open()];
  await carol.allow(holiday, { on_request: true });
  const askers = [{}, { sub: null }, { sub: "mallory", claims: { email: "bob@example.com", email_verified: false } }];
  for (const asker of askers) await ask(holiday, asker);
  expect((await get()).words).toContain("Requests are waiting");
  const cards = (await get("/requests")).text.split('<li class="card">').slice(1);
  const cardWith = (words) => cards.find((card) => wordsIn(card).includes(words));
  const [bob, app, mallory] = [
    "bob@example.com asks for view on Holiday",
    "The app “Album viewer” (app.example) asks",
    "The account mallory",
  ].map(cardWith);
  expect([bob, app, mallory].map(wordsIn)).toEqual([
    expect.stringMatching(/^A person .* only they get the access/),
    expect.stringMatching(/^Only an app .* anyone who uses this app gets the access/),
    expect.stringMatching(/^A person (?!.*bob@).* No address is confirmed/),
  ]);
  const answer = (card, how) => post(new RegExp(`/requests/\\w+/${how}`).exec(card)[0]);
  expect(
    [await answer(bob, "approve"), await answer(app, "deny"), await answer(bob, "approve")].map(({ status }) => status),
  ).toEqual([303, 303, 404]);
  expect((await Promise.all(askers.map((asker) => ask(holiday, asker)))).map(outcomeOf)).toEqual([
    "200 ok",
    "403 request_denied",
    "403 request_submitted",
  ]);
  expect((await get()).words).toMatch(
    /The person who asked as bob@example.com \(.*\) may view, only with “Album viewer”/,
  );
  expect(JSON.stringify(await policiesOf(carol))).not.toContain("bob@example.com");
});

describe("recent uses", () => {
  /** Each box of the trees, indented by its depth, without its times. */
  function outline(markup) {
    let depth = 0;
    return [...markup.matchAll(/<ul>|<\/ul>|<div class="stop.*?<\/div>/gs)].flatMap(([part]) => {
      if (!part.startsWith("<div")) depth += part === "<ul>" ? 1 : -1;
      const words = wordsIn(part.replace(/(from <time.*? to )?<time.*?<\/time>/g, "…"));
      return words ? ["  ".repeat(depth - 2) + words] : [];
    });
  }

  test("show a grant's ways as one tree, with refusals, and nothing of another owner's", async () => {
    const world = await setUp();
    const { server, app, photos, shop, carol, album, ask, open, ownerOf, named } = world;
    const [holiday, thief, dave] = [await album("Holiday"), await named("thief"), await ownerOf("dave")];
    const diary = await album("Dave's diary", {}, dave);
    await Promise.all([carol.allow(holiday, { anyone: true }), dave.allow(diary, { anyone: true })]);
    const { press, rpt: narrower } = await rptThroughShop(world, holiday);
    const rpt = (await ask(diary, { owner: dave, rpt: narrower })).body.access_token;
    const toShop = app.extend(rpt).to(shop.uri);
    for (const [recipient, token] of [
      [shop, toShop],
      [photos, shop.extend(toShop).to(photos.uri)],
      [photos, shop.extend(toShop).to(photos.uri)],
      [shop, toShop],
    ]) {
      await server.receive(recipient, token);
    }
    await server.introspect(photos, app.extend(rpt).to(photos.uri));
    await server.introspect(thief, toShop);
    await server.receive(
      photos,
      app.extend((await ask(diary, { owner: dave, sub: "erin" })).body.access_token).to(photos.uri),
    );
    const { text, words } = await (await open()).get("/uses");
    expect(outline(text)).toEqual([
      "Granted …",
      "  “Album viewer” (app.example)",
      expect.stringMatching(
        /^ {4}thief.example The token was not addressed to it, but to “Print shop” \(print.example\). Refused …: it was in the hands/,
      ),
      "    “Photos” (photos.example) Verified …",
      "    “Print shop” (print.example) Verified … Refused …: the same request had been accepted before.",
      "      “Photos” (photos.example) Verified 2 times, …",
    ]);
    expect(words).toMatch(
      /A grant for Holiday To bob at \S+, with the app “Album viewer” \(app.example\). It also covers things that are not yours/,
    );
    expect(text).not.toMatch(
      new RegExp([diary, press, "diary", "press", "dave", "erin", "deleted resource"].join("|")),
    );
  });

  test("leave out the ways that a grant took for another owner alone", async () => {
    const world = await setUp();
    const { server, app, photos, shop, carol, album, open } = world;
    const holiday = await album("Holiday");
    await carol.allow(holiday, { anyone: true });
    const [{ rpt }, { get }] = [await rptThroughShop(world, holiday), await open()];
    await server.receive(shop, app.extend(rpt).to(shop.uri));
    expect((await get("/uses")).words).toMatch(/^(?!.*(Print shop|bob)).*No uses through this service are recorded/);
    await server.receive(photos, app.extend(rpt).to(photos.uri));
    expect(outline((await get("/uses")).text)).toEqual([
      "Granted …",
      "  “Album viewer” (app.example)",
      "    “Photos” (photos.example) Verified …",
    ]);
  });

  test("show a stolen grant, even if it covers others' resources and was never used here", async () => {
    const world = await setUp();
    const holiday = await world.album("Holiday");
    await world.carol.allow(holiday, { anyone: true });
    await world.server.introspect(await world.named("thief"), (await rptThroughShop(world, holiday)).rpt);
    expect((await (await world.open()).get("/uses")).words).toMatch(
      /thief.example The token was not addressed to it.*Refused/,
    );
  });

  test("say when the sender is not proven, and when a resource is gone", async () => {
    const { server, photos, carol, album, ask, open, named } = await setUp();
    const [holiday, client] = [await album("Holiday"), await named("old", undefined, { allow_bearer: true })];
    await carol.allow(holiday, { anyone: true });
    await server.receive(photos, (await ask(holiday, { client, sub: null })).body.access_token);
    await carol.call(`/resources/${holiday}`, { method: "DELETE" });
    const { text, words } = await (await open()).get("/uses");
    expect(words).toContain(
      "a deleted resource To the app old.example, which named no person. This app does not sign its requests",
    );
    expect(words).not.toContain("It also covers");
    expect(outline(text)).toEqual(["Granted …", "  “Photos” (photos.example) Verified …"]);
  });

  test("do not pass off a record that is turned off for one without uses", async () => {
    expect((await (await (await setUp({ auditRetention: 0 })).open()).get("/uses")).words).toContain(
      "keeps no record of uses",
    );
  });
});

test("each long list comes in pages that show every item once", async () => {
  const { server, app, photos, carol, album, ask, open } = await setUp();
  const [first] = await times(23, (index) => album(`Album ${index}`));
  await carol.allow(first, { on_request: true, scopes: ["print"] });
  await times(21, () => carol.allow(first, { anyone: true }));
  await times(22, (index) => ask(first, { sub: `p${index}`, scopes: ["print"] }));
  const rpt = (await ask(first)).body.access_token;
  await times(55, () => server.receive(photos, app.extend(rpt).to(photos.uri)));
  const { get } = await open();
  async function pagesOf(path, pattern) {
    const { text } = await get(path);
    const next = /href="\/owner([^"]*)" rel="next"/.exec(text)?.[1];
    return [text.match(pattern), ...(next ? await pagesOf(next, pattern) : [])];
  }
  for (const [path, pattern, rest] of [
    ["", /(?<=<h2><bdi class="name">)Album \d+/g, 3],
    [`/resources/${first}`, /\w+\/withdraw/g, 2],
    ["/requests", /\w+\/approve/g, 2],
  ]) {
    const pages = await pagesOf(path, pattern);
    expect([pages.map(({ length }) => length), new Set(pages.flat()).size], path).toEqual([[20, rest], 20 + rest]);
  }
  expect((await pagesOf("/uses", /\d+ times/g)).flat()).toEqual(["50 times", "5 times"]);
  expect((await pagesOf("", /See all of its shares/g)).flat().filter(Boolean)).toHaveLength(1);
});
