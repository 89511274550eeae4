// The owner's page in Chromium, reached as an owner reaches it: by a redirect from another site.
import axe from "axe-core";
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from "vitest";
import { startServer } from "../support/deployment.js";
import { MARKUP, providersOf, rptThroughShop, setUpSharing, visit } from "../support/owner-page.js";
import { cleanupAfterAll, cleanupAfterEach } from "../support/stores.js";
import { outcomeOf, startProvider } from "../support/uma.js";
import { launchChromium } from "./support/browsers.js";

const [cleanup, lasting] = [cleanupAfterEach(), cleanupAfterAll()];
let browser, provider, world, holiday, service, complaints;

beforeAll(async () => {
  [browser, provider] = await Promise.all([launchChromium(["photos.test"]), startProvider(lasting)]);
});
afterAll(() => browser?.close());

beforeEach(async () => {
  world = await setUpSharing(await startServer(cleanup, { providers: providersOf(provider) }), provider);
  holiday = await world.album("Holiday");
  complaints = [];
  const site = await cleanup.service(async ({ url, headers }) => {
    service.referrers.push(headers.get("referer"));
    if (!url.endsWith("/sharing")) return new Response(service.markup, { headers: { "content-type": "text/html" } });
    return Response.redirect(await world.linkOf(world.carol, { return_url: `${service.origin}/albums` }), 303);
  });
  service = {
    origin: site.origin.replace("127.0.0.1", "photos.test"),
    markup: '<a href="/sharing">Sharing</a>',
    referrers: [],
  };
});
afterEach(() => expect(complaints).toEqual([]));

async function arrive(options) {
  const context = await browser.newContext(options);
  cleanup.add(() => context.close());
  const page = await context.newPage();
  page.on("console", (message) => /Content Security Policy/i.test(message.text()) && complaints.push(message.text()));
  page.on("dialog", (dialog) => complaints.push(dialog.message()));
  await page.goto(service.origin);
  await page.getByRole("link", { name: "Sharing" }).click();
  await page.getByRole("heading", { name: "Your resources" }).waitFor();
  return page;
}

const pathsOf = (resource) => ["", `/resources/${resource}`, "/requests", "/uses"];
const goTo = (page, path) => page.goto(`${world.server.issuer}/owner${path}`);

/** A share, two requests, and a grant with a verified and a refused use, in which every text is `text`. */
async function fillWith(text, hops = 1) {
  const { server, carol, album, ask, named, app, shop, photos } = world;
  const scope = text.replace(/[^!#-[\]-~]/g, "").slice(0, 256);
  const resource = await album(text, { description: text, resource_scopes: ["view", scope] });
  await carol.allow(resource, { anyone: true });
  await carol.allow(resource, { scopes: [scope], on_request: true });
  await carol.allow(resource, {
    clients: [text],
    claims: [{ name: text, issuers: [`urn:${scope}`], one_of: [text, 1] }],
  });
  const client = await named("other", text, { possessor_uri: `urn:${scope}` });
  await ask(resource, { client, sub: null, scopes: [scope] });
  await ask(resource, { client, sub: text, scopes: [scope] });
  let token = app.extend((await rptThroughShop(world, resource)).rpt).to(shop.uri);
  for (let hop = 1; hop < hops; hop++) token = shop.extend(token).to(shop.uri);
  for (const _ of [1, 2]) await server.receive(shop, token);
  await server.receive(photos, shop.extend(token).to(photos.uri));
  await server.receive(client, shop.extend(token).to(client.uri));
  return resource;
}

test("without JavaScript, an owner shares, withdraws, approves, denies and leaves", async () => {
  const { server, carol, ask } = world;
  const page = await arrive({ javaScriptEnabled: false });
  const press = (name, within = page) => within.getByRole("button", { name, exact: true }).click();
  const outcome = () => page.getByRole("status").textContent();
  expect(page.url()).toBe(`${server.issuer}/owner`);

  await page.getByRole("link", { name: "Share Holiday" }).click();
  await page.getByLabel("Their email address").fill("bob@example.com");
  await press("Share");
  expect(await page.getByRole("alert").textContent()).toContain("Choose what they may do");
  await page.getByLabel("view").check();
  await press("Share");
  expect([await outcome(), (await ask(holiday)).status]).toEqual([expect.stringContaining("Shared"), 200]);
  await press("Withdraw");
  expect([await outcome(), (await ask(holiday)).status]).toEqual([expect.stringContaining("withdrawn"), 403]);

  await carol.allow(holiday, { on_request: true });
  for (const sub of ["bob", null]) await ask(holiday, { sub });
  await page.getByRole("link", { name: "Requests", exact: true }).click();
  await press("Approve", page.getByRole("listitem").filter({ hasText: "A person" }));
  expect(await outcome()).toContain("approved");
  await press("Deny");
  await page.getByText("No requests are waiting").waitFor();
  expect([await ask(holiday), await ask(holiday, { sub: null })].map(outcomeOf)).toEqual([
    "200 ok",
    "403 request_denied",
  ]);

  await press("End this visit");
  await page.getByRole("heading", { name: "The visit has ended" }).waitFor();
  expect(await page.context().cookies()).toEqual([]);
});

const pressEnd = (page) => page.getByRole("button", { name: "End this visit" }).click();

async function leaveFirstPage(page) {
  await page.getByRole("link", { name: "Requests", exact: true }).click();
  await page.getByText("No requests are waiting").waitFor();
}

test.each([
  ["was ended on its first page", [pressEnd], "visit has ended"],
  ["was ended on another page", [leaveFirstPage, pressEnd], "visit has ended"],
  ["had run out before it was ended", [() => world.server.advance(1801), pressEnd], "visit has ended"],
  ["has lost its cookie", [leaveFirstPage, (page) => page.context().clearCookies()], "visit has ended"],
  [
    "was replaced in another tab",
    [
      leaveFirstPage,
      async (page) => (await page.context().newPage()).goto(await world.linkOf(await world.ownerOf("dave"))),
    ],
    "You are dave",
  ],
])("Back shows nothing of a visit that %s", async (_, steps, words) => {
  const page = await arrive();
  for (const step of steps) await step(page);
  // Playwright loses track of a page that comes from that cache, so the browser is asked directly.
  const session = await page.context().newCDPSession(page);
  const evaluate = async (expression) => (await session.send("Runtime.evaluate", { expression })).result.value;
  await expect.poll(() => evaluate("location.pathname + document.readyState")).toMatch(/^\/owner\/\w+complete$/);
  const { entries } = await session.send("Page.getNavigationHistory");
  await session.send("Page.navigateToHistoryEntry", { entryId: entries.find(({ url }) => url.endsWith("/owner")).id });
  await expect.poll(() => evaluate("location.pathname + document.readyState")).toBe("/ownercomplete");
  const shown = await evaluate("document.body.innerText");
  expect([shown.includes("Holiday"), shown.includes(words)]).toEqual([false, true]);
});

test.each([
  ['<script type="speculationrules">{"prefetch":[{"urls":["LINK"]}]}</script>'],
  ['<link rel="prefetch" href="LINK">'],
  ['<img src="LINK">'],
  ['<iframe src="LINK"></iframe>'],
])("a link still works after %s", async (markup) => {
  const page = await (await browser.newContext()).newPage();
  cleanup.add(() => page.context().close());
  const link = await world.linkOf();
  service.markup = markup.replace("LINK", link);
  await page.goto(service.origin.replace("photos.test", "127.0.0.1"));
  await expect.poll(async () => (await world.server.call("/metrics")).text).toContain('endpoint="owner_page"');
  // Another browser gets nothing from this one's cache or cookies.
  expect((await (await visit(world.server, link)).get()).words).toContain("Holiday");
});

test("the keyboard alone shares and withdraws, and its place is always visible", async () => {
  const page = await arrive();
  const focused = () =>
    page.evaluate(
      () => document.activeElement.id || document.activeElement.value || document.activeElement.textContent,
    );
  async function tabTo(name) {
    for (let presses = 0; presses < 20 && (await focused()) !== name; presses++) await page.keyboard.press("Tab");
    expect([await focused(), await page.evaluate(() => getComputedStyle(document.activeElement).outlineWidth)]).toEqual(
      [name, "3px"],
    );
  }
  const enter = () => Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
  await tabTo("Share Holiday");
  await enter();
  await tabTo("email");
  await page.keyboard.type("bob@example.com");
  await tabTo("view");
  await page.keyboard.press("Space");
  await enter();
  expect((await world.ask(holiday)).status).toBe(200);
  await tabTo("Withdraw");
  await enter();
  expect((await world.ask(holiday)).status).toBe(403);
});

test("no secret reaches the history, a script or the service", async () => {
  const page = await arrive();
  const { entries } = await (await page.context().newCDPSession(page)).send("Page.getNavigationHistory");
  expect(entries.map(({ url }) => url).slice(1)).toEqual([`${service.origin}/`, `${world.server.issuer}/owner`]);
  expect(await page.evaluate(() => document.cookie)).toBe("");
  service.referrers = [];
  await page.getByRole("link", { name: "Back to photos.test" }).click();
  await page.waitForURL(`${service.origin}/albums`);
  expect(service.referrers[0]).toBeNull();
});

test.each(["photos.test", "127.0.0.1"])("a page at %s can neither frame it nor send its forms", async (host) => {
  const policy = await world.carol.allow(holiday, { anyone: true });
  const page = await arrive();
  // Even the form's token is not enough from elsewhere.
  const token = await page.locator("[name=form_token]").first().inputValue();
  const home = `${world.server.issuer}/owner`;
  service.markup = `<iframe src="${home}"></iframe><form method="post" action="${home}/policies/${policy}/withdraw">
    <input name="form_token" value="${token}"><button>Win</button></form>`;
  const other = await page.context().newPage();
  await other.goto(service.origin.replace("photos.test", host));
  expect(other.frames()[1].url()).toMatch(/^chrome-error:/);
  await other.getByRole("button").click();
  await other.getByText("the form came from another site").waitFor();
  expect((await world.ask(holiday)).status).toBe(200);
});

test("users' text stays text on every page", async () => {
  const resource = await fillWith(`${MARKUP}\u202e`);
  const page = await arrive();
  for (const path of pathsOf(resource)) {
    await goTo(page, path);
    const words = await page.textContent("main");
    expect(
      [words.includes(`${MARKUP}\\u{202e}`), words.includes("\u202e"), await page.locator("img").count()],
      path,
    ).toEqual([true, false, 0]);
  }
});

test.each([320, 375, 1280])("at %i pixels nothing sticks out, even with long names and a deep chain", async (width) => {
  const resource = await fillWith("W".repeat(200), 25);
  const page = await arrive({ viewport: { width, height: 700 } });
  for (const path of pathsOf(resource)) {
    await goTo(page, path);
    expect(await page.evaluate(() => document.documentElement.scrollWidth), path).toBeLessThanOrEqual(width);
  }
});

test.each([
  ["light", "rgb(250, 248, 246)"],
  ["dark", "rgb(25, 23, 24)"],
])("axe finds no accessibility fault in the %s scheme", async (colorScheme, background) => {
  const resource = await fillWith("Wedding");
  const page = await arrive({ colorScheme });
  await goTo(page, "/requests");
  await page.getByRole("button", { name: "Deny" }).first().click();
  await page.getByText("The request is denied").waitFor();
  const withNotice = `/requests${new URL(page.url()).search}`;
  for (const path of [...pathsOf(resource), withNotice, "/open?link=spent"]) {
    await goTo(page, path);
    expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe(background);
    await page.evaluate(axe.source);
    const { violations } = await page.evaluate(() => window.axe.run({ preload: false }));
    expect(
      violations.map(({ id, nodes }) => [id, nodes[0].html]),
      path,
    ).toEqual([]);
  }
});
