// The hook for every verdict. test/docs/recipes.test.js feeds OpenTelemetry and Prometheus with it.
import { AsyncLocalStorage } from "node:async_hooks";
import { Guard } from "uma-macaroons/resource";
import { expect, onTestFinished, test, vi } from "vitest";
import { sleep, startServer, times } from "../support/deployment.js";
import { newClient } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const SERVICE = "https://rs.example";

async function deploy(options) {
  const server = await startServer(cleanup);
  const [client, { credentials }] = [await newClient(server), await server.register({ possessor_uri: SERVICE })];
  const requestFor = async (path) =>
    new Request(SERVICE + path, { headers: { authorization: await client.authorization("GET", SERVICE + path) } });
  return { server, requestFor, guard: new Guard({ credentials, onError() {}, ...options }) };
}

test("every kind of verdict is reported once, with the wait for the server and without the query", async () => {
  const [verdicts, refusals] = [[], []];
  const { server, guard, requestFor } = await deploy({
    timeout: 2,
    fetch: (url, init) => sleep(60).then(() => fetch(url, init)),
    onVerdict: (it) => verdicts.push(it),
    onRefusal: (it) => refusals.push(it),
  });
  await guard.check(await requestFor("/a?secret"));
  await guard.check(await requestFor("/b"), { scope: "other" });
  await guard.check(new Request(`${SERVICE}/c`));
  const last = await requestFor("/d");
  await server.close();
  await guard.check(last);
  expect(verdicts[0]).toEqual({ status: 200, reason: "", method: "GET", path: "/a", duration: expect.any(Number) });
  expect(verdicts[0].duration).toBeGreaterThan(0.05);
  expect(verdicts.map(({ status, error }) => [status, error])).toEqual([
    [200, undefined],
    [403, "insufficient_scope"],
    [401, undefined],
    [503, "temporarily_unavailable"],
  ]);
  expect(refusals).toEqual(verdicts.slice(1).map(({ duration: _, ...rest }) => rest));
});

test("it runs in each request's own context, though they share batches", async () => {
  const [context, seen] = [new AsyncLocalStorage(), []];
  const { guard, requestFor } = await deploy({ onVerdict: ({ path }) => seen.push(path === context.getStore()) });
  const requests = await times(50, (index) => requestFor(`/${index}`));
  await times(50, (index) => context.run(`/${index}`, () => guard.check(requests[index])));
  expect(seen).toEqual(Array(50).fill(true));
});

test("a hook that fails changes no answer", async () => {
  const printed = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => printed.mockRestore());
  const { guard, requestFor } = await deploy({ onVerdict: () => Promise.reject(new Error("broken")) });
  expect((await guard.check(await requestFor("/"))).scope).toEqual(["read", "print"]);
  await expect.poll(() => printed.mock.calls[0]?.[0]).toContain("onVerdict failed");
});
