// An application's arrangements for the global fetch hold for the guard too. This file changes globals.
import { connect } from "node:net";
import { Agent, getGlobalDispatcher, setGlobalDispatcher } from "undici";
import { afterEach, expect, test, vi } from "vitest";
import { times } from "../support/deployment.js";
import { APPS, startApp } from "../support/frameworks.js";
import { startMiddlebox } from "../support/middlebox.js";
import { sendRaw } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
afterEach(() => vi.unstubAllGlobals());

function spyOnClass(name) {
  const made = [];
  const construct = (target, given, newTarget) => made.push(given) && Reflect.construct(target, given, newTarget);
  vi.stubGlobal(name, new Proxy(globalThis[name], { construct }));
  return made;
}

test("the global dispatcher carries every call, as it does for a proxy or a client certificate", async () => {
  const before = getGlobalDispatcher();
  cleanup.add(() => setGlobalDispatcher(before));
  // Nothing listens at this address. Only the dispatcher knows the way.
  const box = await startMiddlebox(cleanup, { serverUrl: "http://127.0.0.1:2" });
  const open = (_, done) => {
    const socket = connect(new URL(box.origin).port, "127.0.0.1", () => done(null, socket));
  };
  setGlobalDispatcher(new Agent({ connect: open }));
  expect(await times(10, () => box.statusOf())).toEqual(Array(10).fill(200));
  // Node's fetch adds this header, so the calls went straight to the dispatcher.
  expect(box.calls.map(({ headers }) => headers["sec-fetch-mode"])).toEqual([undefined, undefined, undefined]);
});

test.each(["before", "after"])(
  "a fetch that replaces the global one %s the guard's first call is used",
  async (when) => {
    const original = fetch;
    const replace = () =>
      vi.stubGlobal("fetch", function fetch(url, init) {
        return original(url, { ...init, headers: [...init.headers, ["x-route", "proxy"]] });
      });
    if (when === "before") replace();
    const box = await startMiddlebox(cleanup);
    await box.statusOf();
    if (when === "after") replace();
    box.calls.length = 0;
    expect(await times(10, () => box.statusOf())).toEqual(Array(10).fill(200));
    expect(box.calls.map(({ headers }) => headers["x-route"])).toEqual(["proxy", "proxy", "proxy"]);
  },
);

test.each(Object.keys(APPS).filter((name) => name !== "Hono"))(
  "%s builds a Request only for a check that reads it",
  async (name) => {
    const checks = { blind: () => true, agent: (value, { request }) => request.headers.get("x-agent") === value };
    const { origin, client } = await startApp(cleanup, name, { checks });
    const statusWith = async (claims) => {
      const authorization = await client.authorization("GET", `${origin}/`, { claims });
      return (await sendRaw(origin, "GET /", { authorization, "x-agent": "mine" })).status;
    };
    await statusWith({});
    const made = spyOnClass("Request");
    expect([await statusWith({}), await statusWith({ crit: ["blind"] }), made.length]).toEqual([200, 200, 0]);
    expect([await statusWith({ crit: ["agent"], agent: "mine" }), made.length]).toEqual([200, 1]);
    expect(await statusWith({ crit: ["agent"], agent: "other" })).toBe(401);
  },
);
