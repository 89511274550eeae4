// An application's arrangements for the global fetch hold for the guard too. This file changes globals.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createSecureServer } from "node:http2";
import { connect } from "node:net";
import { join } from "node:path";
import { Agent, getGlobalDispatcher, setGlobalDispatcher } from "undici";
import { afterEach, expect, test, vi } from "vitest";
import { run } from "../support/cli.js";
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

test("a dispatcher that does not take the direct call is reached through fetch", async () => {
  const before = getGlobalDispatcher();
  cleanup.add(() => setGlobalDispatcher(before));
  const box = await startMiddlebox(cleanup);
  const onlyFromFetch = (dispatch) => (request, handler) => {
    if (JSON.stringify(request.headers).includes("sec-fetch-mode")) return dispatch(request, handler);
    throw new TypeError("this is not the interface");
  };
  setGlobalDispatcher(new Agent().compose(onlyFromFetch));
  expect(await times(10, () => box.statusOf())).toEqual(Array(10).fill(200));
  const token = await box.token();
  expect([await box.statusOf(token), await box.statusOf(token)]).toEqual([200, 401]);
});

// The `fetch` of earlier versions does not speak HTTP/2. This needs OpenSSL.
test.runIf(Number.parseInt(process.versions.node, 10) >= 26)(
  "the guard gets through a front that speaks only HTTP/2",
  async () => {
    const box = await startMiddlebox(cleanup);
    const [cert, key] = ["cert.pem", "key.pem"].map((name) => join(cleanup.folder(), name));
    const request = "req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1".split(" ");
    execFileSync("openssl", [...request, "-out", cert, "-keyout", key], { stdio: "ignore" });
    const front = createSecureServer(
      { cert: readFileSync(cert), key: readFileSync(key) },
      async (message, response) => {
        const { method, url, headers } = message;
        const body = method === "POST" ? Buffer.concat(await message.toArray()) : undefined;
        const answer = await fetch(box.origin + url, {
          method,
          headers: { "content-type": headers["content-type"] },
          body,
        });
        response.writeHead(answer.status).end(await answer.text());
      },
    ).listen(0, "127.0.0.1");
    await once(front, "listening");
    cleanup.add(() => front.close());
    const options = { credentials: box.rs1.credentials, serverUrl: `https://127.0.0.1:${front.address().port}` };
    // A process of its own has Node's own dispatcher, and can be told to trust the certificate.
    const input = `
    import { Guard } from "uma-macaroons/resource";
    const guard = new Guard(${JSON.stringify(options)});
    const check = (token) => guard.check(new Request("${box.rs1.uri}", { headers: { authorization: "Bearer " + token } }));
    const outcomes = await Promise.all(${JSON.stringify(await times(5, () => box.token()))}.map(check));
    console.log(outcomes.map(({ status = 200 }) => status).join());
    process.exit();`;
    const { stdout } = await run(["--input-type=module"], {
      input,
      program: [process.execPath],
      env: { NODE_EXTRA_CA_CERTS: cert },
    });
    expect(stdout).toBe("200,200,200,200,200\n");
  },
);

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
