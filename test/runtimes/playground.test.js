import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import axe from "axe-core";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { generateKey, Possessor } from "../../dist/index.js";
import vectors from "../fixtures/v1.json";
import { launchChromium } from "./support/browsers.js";
import { serveFolder, viteBuild, viteDevServer } from "./support/pages.js";
import { inCheckout } from "./support/tools.js";

const SOURCE = inCheckout("examples/playground");
const MARKUP = "<img src=x onerror=alert(1)>";

let browser;
let site;
let server;
let page;
let complaints;

beforeAll(async () => {
  site = await viteBuild(SOURCE);
  server = await serveFolder(site);
  browser = await launchChromium();
});

afterAll(async () => {
  await browser?.close();
  await server?.close();
});

beforeEach(async () => {
  page = await browser.newPage();
  complaints = [];
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("console", (message) => message.type() === "error" && complaints.push(message.text()));
  await page.goto(server.origin);
});

afterEach(async () => {
  await page.close();
  expect(complaints).toEqual([]);
});

const press = (name) => page.getByRole("button", { name, exact: true }).click();
const lookAs = (name) => page.getByRole("radio", { name }).click();
const texts = (selector) => page.locator(selector).allTextContents();
const verdict = () => page.textContent("#verdict");
const scopes = () =>
  page.$$eval("#chain .scope", (all) =>
    all.map((scope) => [...scope.querySelectorAll(".kept")].map((word) => word.textContent).join(" ")),
  );

async function editClaims(party, claims) {
  await press(`Edit claims: ${party}`);
  await page.fill("#editor-claims", typeof claims === "string" ? claims : JSON.stringify(claims));
  await press("Save");
}

test("it opens on an accepted chain whose scope narrows from hop to hop", async () => {
  expect(await texts("#chain h3")).toEqual(["Authorization server", "Photo app", "Print service", "Photo store"]);
  expect(await texts("#chain .nested h4")).toEqual(["Age registry"]);
  expect(await scopes()).toEqual(["read print delete", "read print", "read", "read"]);
  expect(await verdict()).toMatch(/^Accepted/);
});

test.each([
  ["Photo app", []],
  ["Print service", ["born", "order"]],
  ["Photo store", ["order"]],
  ["An outsider", []],
])("for %s, the sealed claims that open are %j", async (viewer, opened) => {
  await lookAs(viewer);
  expect(await texts("#chain .sealed dt")).toEqual(opened);
  expect(await page.locator("#chain .sealed").count()).toBe(2);
  expect(await verdict()).toMatch(viewer === "An outsider" ? /^Unverified/ : /^Accepted/);
});

test.each([
  ["Alter a claim", "bad_mac"],
  ["Drop a block", "bad_mac"],
  ["Steal the token", "wrong_recipient"],
  ["Let it expire", "expired"],
])("%s is refused as %s, on chains of every length, and can be undone", async (attack, code) => {
  await press("Remove the last hop");
  await press("Ask a third party: Authorization server");
  for (let hops = 3; hops <= 8; hops++) {
    await press(attack);
    expect([await texts("#verdict strong"), await texts("#verdict code")]).toEqual([["Refused"], [code]]);
    await press(attack);
    expect(await verdict()).toMatch(new RegExp(`^Accepted.*all ${hops} possessors`));
    if (hops < 8) await press("Add a hop");
  }
  expect(await page.getAttribute("#add-hop", "aria-disabled")).toBe("true");
});

test("the cards show what an attack did to the token", async () => {
  await press("Alter a claim");
  expect(await page.textContent("#chain .changed")).toContain("read print delete admin");
  await press("Drop a block");
  expect(await texts("#chain h3")).toEqual(["Authorization server", "Photo app", "Photo store"]);
});

describe("editing", () => {
  test("a hop cannot widen the scope", async () => {
    await editClaims("Print service", { scope: "print delete admin" });
    expect(await scopes()).toEqual(["read print delete", "read print", "print", "print"]);
    await press("Start over");
    expect((await scopes()).at(-1)).toBe("read");
  });

  test("an aud stops the chain at the hop that breaks it", async () => {
    await editClaims("Photo app", { aud: [] });
    expect(await texts("#verdict code")).toEqual(["wrong_audience"]);
    await lookAs("Print service");
    expect(await verdict()).toMatch(/^Accepted/);
  });

  test("a third party's sealed answer opens for the readers that are chosen", async () => {
    await press("Edit answer: Photo app");
    await page.getByRole("checkbox", { name: "Photo store" }).check();
    await press("Save");
    expect(await texts("#chain .sealed dt")).toEqual(["born", "order"]);
    await press("Stop asking: Photo app");
    expect(await texts("#chain .nested")).toEqual([]);
  });

  test.each(
    [
      ["Photo app", "{scope: read}", /not JSON/],
      ["Photo app", "[]", /must be a JSON object/],
      ["Photo app", '{"scope": 1}', /scope/],
      ["Photo app", '{"big": 1e999}', /big/],
      ["Photo app", `{"long": "${"x".repeat(66_000)}"}`, /bytes/],
      ["Authorization server", "", /grant/],
    ].map(([party, claims, problem]) => ({ party, claims, problem })),
  )("claims that fail with $problem change nothing", async ({ party, claims, problem }) => {
    const token = await page.inputValue("#token");
    await editClaims(party, claims);
    expect(await page.textContent("#editor-problem")).toMatch(problem);
    await press("Cancel");
    expect(await page.inputValue("#token")).toBe(token);
  });

  test("markup and invisible characters in claims stay text", async () => {
    await editClaims("Authorization server", { [MARKUP]: `${MARKUP}\u202e`, scope: MARKUP });
    expect(await texts("#chain > li:first-child dd")).toContain(`"${MARKUP}\\u{202e}"`);
    expect(await page.locator("main img").count()).toBe(0);
  });
});

describe("inspecting", () => {
  test("a token from elsewhere is unverified text, however it was pasted", async () => {
    const stranger = new Possessor({ uri: "x:<img>", key: generateKey() });
    const request = stranger.start().claims({ note: MARKUP }).ask("y:<img>");
    await page.fill("#pasted", ` Authorization: Bearer "${request.replace(/.{40}/g, "$&\n")}"\n`);
    expect(await page.textContent("#inspection")).toMatch(/^UnverifiedA request.*y:<img>/);
    expect(await texts("#inspected :is(h3, dd)")).toEqual(["x:<img>", `"${MARKUP}"`]);
    expect(await page.locator("main img").count()).toBe(0);
  });

  test("every conformance token is drawn or refused with a cause, and none is called accepted", async () => {
    const tones = new Set();
    for (const { token } of vectors.cases.filter(({ token }) => token.trim())) {
      await page.fill("#pasted", token);
      const [tone, ...codes] = await texts("#inspection :is(strong, code)");
      expect(codes.length > 0).toBe((await page.locator("#inspected > li").count()) === 0);
      tones.add(tone);
    }
    expect([...tones].sort()).toEqual(["Refused", "Unverified"]);
  });
});

describe("the speed test", () => {
  async function measure() {
    await press("Measure in this browser");
    await page.waitForSelector("#speed :is(.timings, .problem)");
    expect(await texts("#speed .problem")).toEqual([]);
    return (await texts("#speed .figure")).map(Number.parseFloat);
  }

  test("finds WebAssembly faster than the baseline", async () => {
    const [baseline, single, batched] = await measure();
    expect(baseline).toBe(1);
    expect(Math.min(single, batched)).toBeGreaterThan(1);
  });

  test("also runs on the dev server", async () => {
    const dev = await viteDevServer(SOURCE);
    onTestFinished(dev.close);
    await page.goto(dev.origin);
    expect(await measure()).toHaveLength(3);
  });

  test("does not time a chain that is refused", async () => {
    await editClaims("Photo app", { exp: 1 });
    await press("Measure in this browser");
    expect(await page.textContent("#speed .problem")).toMatch(/Nothing was measured.*expired/);
  });
});

test("the keyboard alone does the work, and keeps its place", async () => {
  const focused = () => page.evaluate(() => document.activeElement.id);
  async function tabTo(id) {
    for (let presses = 0; presses < 30 && (await focused()) !== id; presses++) await page.keyboard.press("Tab");
    expect(await focused()).toBe(id);
  }
  await tabTo("viewer-3");
  await page.keyboard.press("ArrowLeft");
  expect([await focused(), await texts("#chain .looking h3")]).toEqual(["viewer-2", ["Print service"]]);
  await tabTo("attack-2");
  await page.keyboard.press("Space");
  expect([await focused(), await texts("#verdict code")]).toEqual(["attack-2", ["wrong_recipient"]]);
  await tabTo("edit-own-2");
  await page.keyboard.press("Enter");
  await page.keyboard.press("ControlOrMeta+a");
  await page.keyboard.type('{"scope": "print"}');
  await tabTo("editor-cancel");
  await page.keyboard.press("Shift+Tab");
  await page.keyboard.press("Enter");
  await expect.poll(focused).toBe("edit-own-2");
  await tabTo("add-hop");
  await page.keyboard.press("Enter");
  expect(await scopes()).toEqual(["read print delete", "read print", "print", "print", "print"]);
});

test.each([320, 375, 640, 1280])("at %i pixels nothing sticks out, even with long claims", async (width) => {
  await page.setViewportSize({ width, height: 700 });
  await press("Add a hop");
  await editClaims("Authorization server", { ["n".repeat(200)]: "v".repeat(400), scope: "s".repeat(200) });
  await page.fill("#pasted", await page.inputValue("#token"));
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(width);
});

test.each(["light", "dark"])("axe finds no accessibility fault in the %s scheme", async (colorScheme) => {
  await page.emulateMedia({ colorScheme });
  await page.evaluate(axe.source);
  // Preloading style sheets would be a fetch from the page.
  const faults = () =>
    page.evaluate(async () =>
      (await window.axe.run({ preload: false })).violations.map(({ id, nodes }) => [id, nodes[0].html]),
    );
  await lookAs("Print service");
  await page.fill("#pasted", await page.inputValue("#token"));
  expect(await faults()).toEqual([]);
  await press("Alter a claim");
  expect(await faults()).toEqual([]);
  await editClaims("Print service", "{");
  expect(await faults()).toEqual([]);
});

test("the built page holds nothing of Node's", () => {
  const scripts = readdirSync(join(site, "assets")).filter((file) => file.endsWith(".js"));
  expect(scripts).not.toEqual([]);
  for (const file of scripts) {
    expect(
      readFileSync(join(site, "assets", file), "utf8").match(/node:crypto|browser-external|createHmac/),
    ).toBeNull();
  }
});
