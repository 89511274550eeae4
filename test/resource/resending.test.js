// When a call to the server is sent again. stores/downtime.test.js has real restarts behind a real balancer.
import { discover } from "uma-macaroons/client";
import { Guard } from "uma-macaroons/resource";
import { describe, expect, test } from "vitest";
import { AUDIENCE, signedBy } from "../support/access-tokens.js";
import { freePort } from "../support/cli.js";
import { sleep, startServer, times } from "../support/deployment.js";
import { startMiddlebox } from "../support/middlebox.js";
import { newClient, startService } from "../support/services.js";
import { cleanupAfterEach, deploy, enrol } from "../support/stores.js";
import { startProvider } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const all = (count, status) => Array(count).fill(status);
const never = new Promise(() => {});

async function setUp(options) {
  const box = await startMiddlebox(cleanup, { timeout: 30, ...options });
  expect(await box.statusOf()).toBe(200);
  box.calls.length = 0;
  return box;
}

/** What a node that knows no attempt id reads of a call. */
function withoutAttempts({ members: { json, form } }) {
  if (json) return { json: { ...json, attempts: undefined } };
  return { form: [...new URLSearchParams(form)].filter(([name]) => name !== "attempt") };
}

describe.each([
  ["502", () => ({ status: 502, body: {} })],
  ["503", () => ({ status: 503, body: { error: "temporarily_unavailable" } })],
  ["silence", () => never],
  ["half an answer", ({ response }) => void response.writeHead(200).write('{"active":', () => response.socket.end())],
])("after the server has spent a hand-over, and the guard gets %s", (_, lose) => {
  const losingFirst = (box, change) => async (call, pass) => {
    const answer = await pass(change?.(call));
    return box.calls.indexOf(call) === 0 ? lose(call) : answer;
  };

  test("the request passes, and its replay does not", async () => {
    const box = await setUp();
    box.intercept = losingFirst(box);
    const token = box.token();
    expect([await box.statusOf(token), await box.statusOf(token)]).toEqual([200, 401]);
  });

  test("a bad token still gets 401", async () => {
    const box = await setUp();
    const token = box.token();
    await box.statusOf(token);
    box.calls.length = 0;
    box.intercept = losingFirst(box);
    expect([await box.statusOf(token), box.calls.length]).toEqual([401, 2]);
  });

  test.each([
    ["the first", (at) => at === 0],
    ["the second", (at) => at === 1],
    ["each", () => true],
  ])("the answer is 503 if %s node knows no attempt id", async (_, isOlder) => {
    const box = await setUp({ timeout: 1.5 });
    box.intercept = losingFirst(box, (call) => (isOlder(box.calls.indexOf(call)) ? withoutAttempts(call) : undefined));
    expect([await box.statusOf(), box.errors.at(-1).message]).toEqual([503, expect.stringContaining("sent twice")]);
  });
});

test("a second call beside a slow one does not spoil it at a node that knows no attempt id", async () => {
  const box = await setUp();
  let secondAnswered;
  const second = new Promise((resolve) => (secondAnswered = resolve));
  box.intercept = async (call, pass) => {
    const answer = await pass(withoutAttempts(call));
    if (box.calls.indexOf(call) === 0) await second;
    else setTimeout(secondAnswered, 50);
    return answer;
  };
  expect(await box.statusOf()).toBe(200);
});

test.each([
  ["refuses everything", () => ({ status: 503, body: { error: "temporarily_unavailable" } })],
  ["answers nothing", () => never],
])("repeats of small batches add less than half to the load on a server that %s", async (_, overloaded) => {
  const box = await setUp({ timeout: 1.5 });
  box.intercept = overloaded;
  // Two batches a second go beyond the budget. Long tokens keep those small, or they would outweigh so short a burst.
  const claims = { padding: "x".repeat(3000) };
  const statuses = await times(1500, (index) => sleep(index).then(() => box.statusOf(box.token(claims))));
  const sent = box.calls.reduce((sum, { tokens }) => sum + (tokens?.length ?? 1), 0);
  expect([new Set(statuses), sent > 1500, sent < 1500 * 1.5]).toEqual([new Set([503]), true, true]);
  box.intercept = (call, pass) => (box.calls.indexOf(call) === 0 ? { status: 502, body: {} } : pass());
  box.calls.length = 0;
  expect(await box.statusOf()).toBe(200);
});

test("a guard, an exchange, a grant and an owner's write all wait for a server that is not up yet", async () => {
  const [provider, port] = [await startProvider(cleanup), await freePort()];
  const providers = [{ issuer: provider.issuer, access_tokens: { [AUDIENCE]: "https://rs1.example" } }];
  const first = await deploy(cleanup, { providers, port, issuer: `http://127.0.0.1:${port}` });
  const { rs1, send } = await enrol(first);
  const [client, cold, warm] = [
    await newClient(first),
    ...[0, 1].map(() => new Guard({ credentials: rs1.credentials, allowProviderTokens: true, timeout: 30 })),
  ];
  await warm.owner().resources();
  await first.close();
  const check = (guard, token) => guard.check(new Request(rs1.uri, { headers: { authorization: `Bearer ${token}` } }));
  const tokens = [() => send({ htm: "GET", htu: `${rs1.uri}/` }), () => signedBy(provider, { scope: "read" })];
  await sleep(50);
  const checks = [cold, warm].flatMap((guard) => tokens.map(async (make) => check(guard, await make())));
  const others = Promise.all([client.grant(), warm.owner().addResource({ resource_scopes: ["view"] })]);
  await expect(discover(first.issuer)).rejects.toMatchObject({ code: "unreachable" });
  await sleep(300);
  await first.another();
  expect((await Promise.all(checks)).map(({ status = 200 }) => status)).toEqual(all(4, 200));
  expect(await others).toEqual([expect.stringMatching(/^um_/), expect.any(String)]);
});

test("one failed batch does not end batching", async () => {
  const box = await setUp();
  box.intercept = (call, pass) =>
    call === box.calls.find(({ tokens }) => tokens) ? { status: 502, body: {} } : pass();
  for (let round = 0; round < 2; round++) expect(await times(20, () => box.statusOf())).toEqual(all(20, 200));
  expect(box.sizes().filter((size) => size === "alone").length).toBeLessThan(6);
});

test("a ticket that a failed sending has spent is replaced once, and then that failure is reported", async () => {
  const server = await startServer(cleanup);
  const route = async (guard) => {
    const resource_id = await guard.owner().addResource({ resource_scopes: ["view"] });
    await guard.owner().addPolicy({ resource_id, scopes: ["view"], anyone: true });
    return guard.protect({ permission: { resource_id, scopes: ["view"] } }, () => new Response());
  };
  const { origin, seen } = await startService(cleanup, server, { route });
  let losses = 2;
  async function losingRpt(url, init) {
    const response = await fetch(url, init);
    return response.ok && String(init.body).includes("uma-ticket") && losses-- > 0
      ? new Response(null, { status: 502 })
      : response;
  }
  const client = await newClient(server, { fetch: losingRpt });
  await expect(client.fetch(origin)).rejects.toMatchObject({ status: 502 });
  losses = 1;
  expect([(await client.fetch(origin, { method: "POST" })).status, losses]).toEqual([200, -1]);
  expect(seen.filter(({ authorization }) => !authorization)).toEqual([]);
});

test("a write that may have arrived is not sent again", async () => {
  const box = await setUp();
  const owner = box.guard.owner();
  box.intercept = ({ headers, socket }, pass) => (headers.authorization ? void socket.resetAndDestroy() : pass());
  await expect(owner.addResource({ resource_scopes: ["view"] })).rejects.toMatchObject({ code: "unreachable" });
  expect(box.calls.filter(({ headers }) => headers.authorization)).toHaveLength(1);
});

describe("a list in serverUrl", () => {
  test.each([
    ["is down", async () => `http://127.0.0.1:${await freePort()}`],
    ["is frozen", (seen) => cleanup.listen(() => seen.push(1))],
    [
      "answers 503",
      (seen) => cleanup.listen((_, response) => seen.push(response.writeHead(503, { "retry-after": "60" }).end())),
    ],
  ])("passes over an address that %s, and stays with the one that answers", async (_, startBad) => {
    const [server, seen] = [await deploy(cleanup), []];
    const { rs1, send } = await enrol(server);
    const guard = new Guard({
      credentials: rs1.credentials,
      serverUrl: [await startBad(seen), server.url],
      timeout: 30,
    });
    const headers = () => ({ authorization: `Bearer ${send({ htm: "GET", htu: `${rs1.uri}/` })}` });
    for (let round = 0; round < 10; round++)
      expect((await guard.check(new Request(rs1.uri, { headers: headers() }))).scope).toEqual(["read", "print"]);
    expect(seen.length).toBeLessThan(4);
  });

  test("has each of its addresses checked", async () => {
    const { credentials } = await (await startServer(cleanup)).register();
    const make = (serverUrl) => () => new Guard({ credentials, serverUrl });
    expect(make([])).toThrow("serverUrl must not be an empty list");
    expect(make(["https://one.example", "http://two.example"])).toThrow("plain HTTP to two.example");
  });
});
