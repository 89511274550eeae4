// How a guard's tokens reach the server: together where they can, and each with its own verdict.
import { deflateSync, gzipSync } from "node:zlib";
import { describe, expect, test, vi } from "vitest";
import { times } from "../support/deployment.js";
import { startMiddlebox } from "../support/middlebox.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const all = (count, status) => Array(count).fill(status);
const sum = (sizes) => sizes.reduce((total, size) => total + (size === "alone" ? 1 : size), 0);

/** The guard has the metadata by then. */
async function setUp(options) {
  const box = await startMiddlebox(cleanup, { timeout: 30, ...options });
  expect(await box.statusOf()).toBe(200);
  box.calls.length = 0;
  return box;
}

/** Holds the calls that `holds` picks, until the function that it gives is called. */
function hold(box, holds = () => true) {
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  box.intercept = (call, pass) => (holds(call) ? released.then(() => pass()) : pass());
  return release;
}

/** Waits until the proxy has seen this many tokens. It needs no timer, since those may be fake. */
async function callsReach(box, tokens) {
  for (const end = Date.now() + 20_000; sum(box.sizes()) < tokens && Date.now() < end; )
    await new Promise(setImmediate);
  expect(sum(box.sizes())).toBeGreaterThanOrEqual(tokens);
}

test("what waits goes together, and each request gets the verdict on its own token", async () => {
  const box = await setUp();
  const forged = (token) => `${token.slice(0, -12)}${"A".repeat(12)}`;
  const tokens = Array.from({ length: 60 }, (_, n) => (n % 5 === 3 ? forged(box.token()) : box.token({ n })));
  const outcomes = await Promise.all([...tokens, tokens[59]].map(box.check));
  expect(outcomes.map((it) => it.status ?? it.chain[1].claims[0].n)).toEqual([
    ...tokens.map((_, n) => (n % 5 === 3 ? 401 : n)),
    401,
  ]);
  expect(box.sizes().sort()).toEqual([1, 59, "alone"]);
});

test("no request is larger than a proxy takes for one token, and a long token goes alone", async () => {
  const box = await setUp();
  const tokens = [0, 0, 60_000, ...all(40, 5000), ...all(300, 0)].map((length) =>
    box.token({ note: "x".repeat(length) }),
  );
  expect(await Promise.all(tokens.map(box.statusOf))).toEqual(all(343, 200));
  expect(box.sizes().filter((size) => size === "alone")).toHaveLength(2);
  expect(Math.max(...box.calls.map(({ tokens }) => tokens?.length ?? 0))).toBe(128);
  expect(Math.max(...box.calls.map(({ headers }) => headers["content-length"]))).toBeLessThan(87_000);
});

test("a stalled request holds up only its own tokens", async () => {
  const box = await setUp();
  const release = hold(box, (call) => box.calls.indexOf(call) < 2);
  const stalled = times(2, () => box.statusOf());
  await expect.poll(() => box.calls.length).toBe(2);
  expect(await times(10, () => box.statusOf())).toEqual(all(10, 200));
  release();
  expect(await stalled).toEqual([200, 200]);
});

test("tokens that fill many batches do not keep the next one waiting", async () => {
  const box = await setUp();
  const release = hold(box);
  vi.useFakeTimers({ toFake: ["setTimeout"] });
  cleanup.add(() => vi.useRealTimers());
  const statuses = times(200, () => box.statusOf(box.token({ note: "x".repeat(5000) })));
  // No batch can become overdue here, so all but the last one, of eleven tokens, must go at once.
  await callsReach(box, 189);
  vi.useRealTimers();
  release();
  expect(await statuses).toEqual(all(200, 200));
});

test("a flood of long tokens leaves the server room for others", async () => {
  const box = await setUp();
  // Nothing becomes overdue, however slow this machine is.
  vi.useFakeTimers({ toFake: ["setTimeout"] });
  cleanup.add(() => vi.useRealTimers());
  const tokens = Array.from({ length: 300 }, () => box.token({ note: "x".repeat(6000) }));
  const release = hold(box);
  const statuses = Promise.all(tokens.map(box.statusOf));
  await callsReach(box, 128);
  const good = box.statusOf();
  await callsReach(box, 129);
  expect(box.calls.map(({ headers }) => headers["content-length"] > 8192)).toEqual([...all(128, true), false]);
  vi.useRealTimers();
  release();
  expect([await good, await statuses]).toEqual([200, all(300, 200)]);
});

test("beyond the bound on what waits the answer is 503 at once, and long tokens have a bound of their own", async () => {
  const box = await setUp({ server: { maxPending: 4000 } });
  const release = hold(box);
  const long = () => box.token({ note: "x".repeat(6000) });
  const waiting = [times(512, () => box.statusOf(long()))];
  expect(await box.statusOf(long())).toBe(503);
  waiting.push(times(2048, () => box.statusOf()));
  const refused = box.token();
  expect([await box.statusOf(refused), box.errors.at(-1).message]).toEqual([503, expect.stringContaining("too many")]);
  release();
  expect((await Promise.all(waiting)).flat()).toEqual(all(2560, 200));
  expect(await box.statusOf(refused)).toBe(200);
});

test("the tokens that the server had no room for go again, without their neighbours", async () => {
  const box = await setUp({ server: { maxPending: 6 } });
  let before = Promise.resolve();
  box.intercept = (_, pass) => (before = before.then(() => pass()));
  expect([await times(10, () => box.statusOf()), box.sizes().at(-1)]).toEqual([all(10, 200), 2]);
});

test.each([
  ["one result too few", ({ results }) => ({ results: results.slice(1) })],
  ["one result too many", ({ results }) => ({ results: [...results, results[0]] })],
  [
    "results that are not verdicts",
    ({ results }) => ({
      results: results.map((it, at) => [null, true, { active: true }, { ...it, active: "true" }][at % 4]),
    }),
  ],
])("an answer with %s lets nothing through", async (_, change) => {
  const box = await setUp();
  box.intercept = async ({ tokens }, pass) => (tokens ? { body: change((await pass()).body) } : pass());
  expect(await times(8, () => box.statusOf())).toEqual([200, ...all(7, 503)]);
  expect(new Set(box.errors.map(({ code }) => code))).toEqual(new Set(["invalid_response"]));
});

test.each([200, 404])("a Retry-After on a batch's answer %i is no sign of overload", async (status) => {
  const box = await setUp();
  box.intercept = async ({ tokens, response }, pass) => {
    response.setHeader("retry-after", "0");
    return tokens && status === 404 ? { status, body: {} } : pass();
  };
  expect(await times(8, () => box.statusOf())).toEqual(all(8, 200));
});

describe("RFC 7662 is used", () => {
  test("if the metadata names no batched endpoint", async () => {
    const box = await startMiddlebox(cleanup);
    box.editMetadata = (metadata) => delete metadata.batch_introspection_endpoint;
    expect([await times(10, () => box.statusOf()), box.sizes()]).toEqual([all(10, 200), all(10, "alone")]);
  });

  test("only until the metadata names one", async () => {
    const box = await startMiddlebox(cleanup);
    box.editMetadata = (metadata) => delete metadata.batch_introspection_endpoint;
    await box.statusOf();
    box.editMetadata = undefined;
    await expect
      .poll(
        async () => {
          expect(await times(10, () => box.statusOf())).toEqual(all(10, 200));
          return box.sizes().some((size) => size !== "alone");
        },
        { timeout: 10_000 },
      )
      .toBe(true);
  });

  test.each([
    ...[404, 403, 413, 401, 502, 503].map((status) => [status, () => ({ status, body: { error: "refused" } })]),
    ["a redirect", ({ response }) => void response.writeHead(302, { location: "/login" }).end()],
    ["a page", ({ response }) => void response.end("<p>Sign in</p>")],
    ["a closed connection", ({ socket }) => void socket.destroy()],
  ])("for a while, once an older node or a proxy has answered a batch with %s", async (_, turnAway) => {
    const box = await setUp();
    box.intercept = (call, pass) => (call.tokens ? turnAway(call) : pass());
    expect(await times(10, () => box.statusOf())).toEqual(all(10, 200));
    box.calls.length = 0;
    expect([await times(10, () => box.statusOf()), box.sizes()]).toEqual([all(10, 200), all(10, "alone")]);
  });

  test.each([
    ["an error of a proxy's", () => ({ status: 502, body: {} })],
    ["a single verdict", ({ results }) => ({ body: results[0] })],
  ])("for a hand-over that the batch spent before it got %s", async (_, change) => {
    const box = await setUp();
    box.intercept = async ({ tokens }, pass) => (tokens ? change((await pass()).body) : pass());
    expect(await times(8, () => box.statusOf())).toEqual(all(8, 200));
  });

  test.each([
    ["the server", () => ({ status: 503, body: { error: "temporarily_unavailable" } })],
    ["a rate limiter", () => ({ status: 429, body: {} })],
    ["a gateway", () => ({ status: 504, body: {} })],
    ["a proxy", ({ response }) => void response.writeHead(503, { "retry-after": "1" }).end()],
  ])("not for a batch that %s has no room or time for", async (_, overloaded) => {
    const box = await setUp({ timeout: 2 });
    box.intercept = (call, pass) => (call.tokens ? overloaded(call) : pass());
    expect([await times(8, () => box.statusOf()), [...new Set(box.sizes())].sort()]).toEqual([
      [200, ...all(7, 503)],
      [1, 6, "alone"],
    ]);
  });
});

describe.each([
  ["by itself", {}],
  ["through the fetch option", { fetch: (url, init) => fetch(url, init) }],
])("a guard that calls the server %s", (_, options) => {
  test("loses no request to kept connections that the other end has dropped", async () => {
    const box = await setUp(options);
    await times(10, () => box.statusOf());
    const dropped = new Set(box.sockets);
    box.calls.length = 0;
    box.intercept = ({ socket }, pass) => (dropped.has(socket) ? void socket.resetAndDestroy() : pass());
    expect(await times(10, () => box.statusOf())).toEqual(all(10, 200));
    expect(sum(box.sizes())).toBeGreaterThan(10);
  });

  test("loses none whose connection broke after the server had spent the hand-over", async () => {
    const box = await setUp(options);
    const seen = new Set();
    box.intercept = async ({ tokens, socket }, pass) => {
      const [answer, name] = [await pass(), String(tokens)];
      return seen.has(name) ? answer : void (seen.add(name) && socket.resetAndDestroy());
    };
    expect(await times(5, () => box.statusOf())).toEqual(all(5, 200));
  });

  test("gives up within its time-out on a server that drops every connection, and names that cause", async () => {
    const box = await setUp({ ...options, timeout: 2 });
    box.intercept = ({ socket }) => void socket.resetAndDestroy();
    expect([await box.statusOf(), box.errors[0].message]).toEqual([503, expect.stringContaining("ECONNRESET")]);
    expect(box.calls.length).toBeLessThan(16);
  });

  test("times out on silence before or within an answer, hangs up, and follows no redirect", async () => {
    const box = await startMiddlebox(cleanup, { ...options, timeout: 1 });
    await expect.poll(() => box.statusOf()).toBe(200);
    box.calls.length = 0;
    box.intercept = ({ tokens, response }) => void (tokens && response.writeHead(200).write("{"));
    expect(await times(5, () => box.statusOf())).toEqual(all(5, 503));
    expect(box.errors.at(-1).message).toContain("no answer within 1 s");
    await expect.poll(() => box.calls.every(({ socket }) => socket.destroyed)).toBe(true);
    box.intercept = ({ response }) => void response.writeHead(307, { location: `${box.server.url}/introspect` }).end();
    expect(await box.statusOf()).toBe(503);
  });

  test.each([
    ["gzip", gzipSync],
    ["deflate", deflateSync],
  ])(
    "reads an answer that a gateway has compressed with %s unasked",
    { timeout: 300_000 },
    async (coding, compress) => {
      // Inflating up to the limit takes a turn of the thread pool for each 16 KiB, and a busy machine delays every turn.
      const box = await setUp({ ...options, timeout: 240 });
      const answerWith = (response, text) =>
        void response.writeHead(200, { "content-encoding": coding }).end(compress(text));
      box.intercept = async ({ response }, pass) => answerWith(response, JSON.stringify((await pass()).body));
      expect(await times(5, () => box.statusOf())).toEqual(all(5, 200));
      box.intercept = ({ response }) => answerWith(response, `{"active":true,"chain":[]}${" ".repeat(2 ** 25)}`);
      expect([await box.statusOf(), box.errors.at(-1).code]).toEqual([503, "invalid_response"]);
    },
  );

  test("passes on the server's Retry-After, and stops reading an endless answer", async () => {
    const box = await setUp(options);
    box.intercept = ({ response }) => void response.writeHead(503, { "Retry-After": "47" }).end();
    expect((await box.check()).headers.get("retry-after")).toBe("47");
    box.intercept = ({ response }) => {
      const more = (error) => error || response.write(Buffer.alloc(2 ** 20, " "), more);
      more();
    };
    expect([await box.statusOf(), box.errors.at(-1).code]).toEqual([503, "invalid_response"]);
  });
});

test("checks of one request share a call, and no other request shares it", async () => {
  const box = await setUp();
  const headersWith = (token) => new Headers({ authorization: `Bearer ${token}` });
  const newRequest = () => new Request(`${box.rs1.uri}/`, { headers: headersWith(box.token()) });
  const statusOf = async (request) => (await box.guard.check(request)).status ?? 200;
  const [usual, frozen] = [newRequest(), Object.freeze(newRequest())];
  const derived = new Proxy(usual, { get: (target, name) => (name === "headers" ? headersWith("x") : target[name]) });
  const hidden = newRequest();
  const forwarding = new Proxy({}, { get: (_, name) => hidden[name] });
  const statuses = [];
  for (const request of [usual, usual, frozen, frozen, derived, usual, forwarding, forwarding])
    statuses.push(await statusOf(request));
  expect([statuses, box.sizes()]).toEqual([[...all(4, 200), 401, ...all(3, 200)], all(3, "alone")]);
});
