// `client.fetch` and `fetch` side by side: the same call to the same server must end in the same way.
import { createHash, randomBytes } from "node:crypto";
import { createReadStream } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { describe, expect, test, vi } from "vitest";
import { Transport } from "../../ts/client/oauth/transport.ts";
import { sleep, startServer } from "../support/deployment.js";
import { newClient, startService } from "../support/services.js";
import { cleanupAfterAll, cleanupAfterEach } from "../support/stores.js";

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");
const cleanup = cleanupAfterEach();
const server = await startServer(cleanupAfterAll());
const client = await newClient(server);
const MIB = 2 ** 20;
const digestOf = (bytes) => createHash("sha256").update(bytes).digest("hex");
const post = (body, more) => ({ method: "POST", body, duplex: "half", ...more });
const never = () => new Promise(() => {});

async function describeRequest(request, response) {
  const { pathname, searchParams } = new URL(request.url, "http://any.example");
  const body = Buffer.concat(await request.toArray());
  if (pathname === "/redirect") {
    const location = searchParams.has("to") ? { location: Buffer.from(searchParams.get("to")).toString("latin1") } : {};
    return response.writeHead(Number(searchParams.get("status") ?? 302), location).end();
  }
  const { authorization, ...headers } = request.headers;
  response.end(JSON.stringify({ method: request.method, url: request.url, headers, body: digestOf(body) }));
}

/** Runs `call` with both, and gives the outcome that they share. */
async function sameOutcome(call) {
  const outcomeWith = async (send) => {
    try {
      const response = await call(send);
      const copy = response.clone();
      const { status, url, redirected } = response;
      return { status, url, redirected, copy: [copy.url, copy.redirected], text: await response.text() };
    } catch ({ name }) {
      return { failure: name };
    }
  };
  const [expected, outcome] = await Promise.all([outcomeWith(fetch), outcomeWith(client.fetch)]);
  expect(outcome).toEqual(expected);
  return outcome;
}

async function* slowly(count, pause) {
  for (let index = 0; index < count; index++) {
    await sleep(pause);
    yield Buffer.from(`part ${index}`);
  }
}

async function* stalled() {
  yield Buffer.from("the beginning");
  await never();
}

/** Each makes the arguments of an upload from an async iterable. */
const STREAMS = {
  "a Node stream": (url, source, more) => [url, post(Readable.from(source), more)],
  "an async generator": (url, source, more) => [url, post(source, more)],
  "a ReadableStream": (url, source, more) => [url, post(ReadableStream.from(source), more)],
  "a Request": (url, source, { timeout, ...more } = {}) => [
    new Request(url, post(ReadableStream.from(source), more)),
    { timeout },
  ],
};

describe("a redirect", () => {
  test.each(["/café", "/名前?q=é#é", "/caf%C3%A9", "next", "/a b"])("to %s", async (to) => {
    const origin = await cleanup.listen(describeRequest);
    const outcome = await sameOutcome((send) => send(`${origin}/redirect?${new URLSearchParams({ to })}`));
    expect(outcome).toMatchObject({ status: 200, redirected: true });
  });

  test("to another origin, with each status, method and mode", async () => {
    const [origin, other] = [await cleanup.listen(describeRequest), await cleanup.listen(describeRequest)];
    for (const status of [300, 301, 302, 303, 307, 308]) {
      for (const query of [{ status, to: other }, { status }, { status, to: "ftp://127.0.0.1/" }]) {
        for (const init of [post("a"), post("a", { method: "PUT" }), { redirect: "manual" }, { redirect: "error" }]) {
          await sameOutcome((send) => send(`${origin}/redirect?${new URLSearchParams(query)}`, init));
        }
      }
    }
  });
});

test.each([
  ["no init", (url) => [new URL(url), null]],
  ["a Request as init", (url) => [url, new Request("http://other.example", post("a", { headers: { a: "b" } }))]],
  ["an init that inherits", (url) => [url, Object.create(post("a"))]],
  ["a Request with a text and a referrer", (url) => [new Request(url, post("a", { referrer: `${url}from` }))]],
  ["a Request whose signal is removed", (url) => [new Request(url, { signal: AbortSignal.abort() }), { signal: null }]],
  ["a form", (url) => [url, post(new URLSearchParams({ a: "é" }))]],
  ["a large buffer", (url) => [url, post(Buffer.alloc(3 * MIB + 1, "abc"))]],
  ["a large Blob", (url) => [url, post(new Blob([Buffer.alloc(MIB, "abc"), "é"], { type: "a/b" }))]],
  ["a Node stream of texts", (url) => [url, post(Readable.from(["é", "b"]))]],
  ["a stream of a known length", (url) => [url, post(Readable.from(["abc"]), { headers: { "content-length": "3" } })]],
])("%s is sent alike", async (_, argumentsFor) => {
  const origin = await cleanup.listen(describeRequest);
  expect((await sameOutcome((send) => send(...argumentsFor(`${origin}/`)))).status).toBe(200);
});

describe("plain arguments, and those that only look so", () => {
  const bytes = () => Uint8Array.from([1, 2, 3, 4]);
  const detached = (view) => structuredClone(view.buffer, { transfer: [view.buffer] }) && view;
  class WithGetters {
    get method() {
      return "PUT";
    }
    get body() {
      return "a";
    }
  }

  const METHODS = [
    undefined,
    null,
    "GET",
    "get",
    "HEAD",
    "POST",
    "pOsT",
    "PUT",
    "PATCH",
    "DELETE",
    "delete",
    "OPTIONS",
  ];
  const ODD_METHODS = ["PROPFIND", "TRACE", "connect", "", "A B", " GET", { toString: () => "put" }];

  test.each([...METHODS, ...ODD_METHODS])("the method %o, with and without a body", async (method) => {
    const origin = await cleanup.listen(describeRequest);
    for (const body of [undefined, null, "", "a", bytes()]) await sameOutcome((send) => send(origin, { method, body }));
  });

  test.each([
    ["text", () => "é名😀"],
    ["a lone surrogate", () => "\ud83d"],
    ["the longest text that is sent as it is", () => "名".repeat(21_845)],
    ["a longer text", () => "名".repeat(21_846)],
    ["a String object", () => new String("a")],
    ["a number", () => 0],
    ["false", () => false],
    ["an object", () => ({ a: 1 })],
    ["no bytes", () => new Uint8Array()],
    ["a part of a buffer", () => bytes().subarray(1, 3)],
    ["a pooled Buffer", () => Buffer.from("abc")],
    ["wider elements", () => Uint16Array.from([1, 258])],
    ["an ArrayBuffer", () => bytes().buffer],
    ["shared bytes", () => new Uint8Array(new SharedArrayBuffer(4))],
    ["resizable bytes", () => new Uint8Array(new ArrayBuffer(4, { maxByteLength: 8 }))],
    ["detached bytes", () => detached(bytes())],
  ])("%s as the body, with its type and length, also after a redirect", async (_, newBody) => {
    const origin = await cleanup.listen(describeRequest);
    for (const more of [{}, { headers: { "Content-Type": "a/b" } }, { cache: "no-store" }]) {
      const call = (path) => (send) => send(origin + path, { method: "POST", body: newBody(), ...more });
      const { text } = await sameOutcome(call("/"));
      await sameOutcome(call("/redirect?status=303&to=/"));
      // The `fetch` of Node 20 fails to send bytes a second time, so this is compared with its first sending.
      if (text) expect(await (await call("/redirect?status=307&to=/")(client.fetch)).text()).toBe(text);
    }
  });

  test.each([
    ["a record", () => ({ A: " b ", a: "c", n: 1, u: undefined, cookie: "a=b", Cookie: "c=d" })],
    [
      "pairs",
      () => [
        ["a", "b"],
        ["A", "c"],
        ["AUTHORIZATION", "Basic own"],
      ],
    ],
    ["a Headers", () => new Headers({ a: "é" })],
    ["a Map", () => new Map([["a", "b"]])],
    ["an iterator", () => [["a", "b"]].values()],
    ["null", () => null],
    ["text", () => "a: b"],
    ["half a pair", () => [["a"]]],
    ["a bad name", () => ({ "a b": "c" })],
    ["a bad value", () => ({ a: "b\nc" })],
    ["a wide character", () => ({ a: "名" })],
  ])("%s as the headers", async (_, newHeaders) => {
    const origin = await cleanup.listen(describeRequest);
    await sameOutcome((send) => send(origin, { headers: newHeaders() }));
  });

  test.each([
    ["has getters", new WithGetters()],
    ["has no prototype", Object.assign(Object.create(null), { method: "PUT", body: "a" })],
    ["has an unknown member", { method: "PUT", body: "a", colour: "red" }],
    ["has further standard members", { cache: "no-store", referrer: "http://a.example/b" }],
  ])("an init that %s", async (_, init) => {
    const origin = await cleanup.listen(describeRequest);
    expect((await sameOutcome((send) => send(origin, init))).status).toBe(200);
  });

  test("a Request keeps what a plain init does not replace", async () => {
    const origin = await cleanup.listen(describeRequest);
    for (const init of [{}, { body: "b" }, { body: bytes() }, { method: "PUT" }, { method: "GET" }, { headers: {} }]) {
      await sameOutcome((send) => send(new Request(origin, post("a", { headers: { a: "b" } })), init));
    }
  });

  test.each([
    7,
    { body: "a" },
    { method: "HEAD", body: "" },
    { method: "TRACE" },
    { headers: { "a b": "c" } },
    { signal: false },
    { signal: {} },
    { redirect: "never" },
    { cache: "never" },
    { mode: "navigate" },
  ])("the init %o is refused before anything is sent", async (init) => {
    const origin = await cleanup.listen(describeRequest);
    expect(await sameOutcome((send) => send(origin, init))).toEqual({ failure: "TypeError" });
    const given = vi.fn();
    await expect((await newClient(server, { fetch: given })).fetch(origin, init)).rejects.toThrow(TypeError);
    expect(given).not.toHaveBeenCalled();
  });

  test("a fetch of the caller's gets text as bytes, with its type", async () => {
    const origin = await cleanup.listen(describeRequest);
    const given = vi.fn(fetch);
    await (await newClient(server, { fetch: given })).fetch(origin, post("é"));
    const [, { body, headers }] = given.mock.lastCall;
    expect(body).toEqual(Uint8Array.from([0xc3, 0xa9]).buffer);
    expect(headers.get("content-type")).toBe("text/plain;charset=UTF-8");
  });

  test.each([{}, { cache: "no-store" }])("changes after the call do not reach a request with %o", async (more) => {
    const origin = await cleanup.listen(describeRequest);
    for (const headers of [() => ({ a: "b" }), () => new Headers({ a: "b" })]) {
      const outcome = await sameOutcome((send) => {
        const url = new URL(origin);
        const init = { method: "POST", headers: headers(), body: Buffer.from("abc"), ...more };
        const response = send(url, init);
        url.pathname = "/other";
        init.body.fill(0);
        if (init.headers instanceof Headers) init.headers.set("a", "c");
        else init.headers.a = "c";
        Object.assign(init, { method: "PUT", body: "other", cache: "default", signal: AbortSignal.abort() });
        return response;
      });
      expect(JSON.parse(outcome.text)).toMatchObject({ method: "POST", headers: { a: "b" }, body: digestOf("abc") });
    }
  });

  test("the caller's headers are left as they were", async () => {
    const headers = new Headers({ authorization: "Basic own" });
    await client.fetch(await cleanup.listen(describeRequest), { headers });
    expect([...headers]).toEqual([["authorization", "Basic own"]]);
  });
});

test.each([{}, { method: "POST", body: "a" }])(
  "the time-out closes a silent peer's connection, for %o",
  async (init) => {
    const sockets = [];
    const origin = await cleanup.listen((request) => sockets.push(request.resume().socket));
    await expect(client.fetch(origin, { ...init, timeout: 0.5 })).rejects.toMatchObject({ name: "TimeoutError" });
    await expect.poll(() => sockets.map(({ closed }) => closed), { timeout: 10_000 }).toEqual([true]);
  },
);

describe("a request goes through", () => {
  // Version 8 of undici, which Node 26 has, changed the interface.
  const DISPATCHER = Symbol.for(`undici.globalDispatcher.${Number.parseInt(process.versions.undici, 10) < 8 ? 1 : 2}`);

  function replaceGlobal(name, value) {
    const before = globalThis[name];
    globalThis[name] = value;
    cleanup.add(() => Object.assign(globalThis, { [name]: before }));
  }

  /** Each is given a `fetch` and a dispatcher that note what they pass on, and gives the call's `init`. */
  test.each([
    ["a global fetch that was replaced later", ({ noting }) => replaceGlobal("fetch", noting)],
    ["the global dispatcher", ({ dispatcher }) => replaceGlobal(DISPATCHER, dispatcher)],
    ["the call's dispatcher", ({ dispatcher }) => ({ dispatcher })],
  ])("%s", async (_, install) => {
    const origin = await cleanup.listen(describeRequest);
    await client.grant();
    const [realFetch, realDispatcher, paths] = [fetch, globalThis[DISPATCHER], []];
    const init = install({
      noting: (url, init) => paths.push(new URL(url).pathname) && realFetch(url, init),
      dispatcher: {
        dispatch: (options, handler) => paths.push(options.path) && realDispatcher.dispatch(options, handler),
      },
    });
    await client.fetch(`${origin}/a`, init);
    await client.fetch(`${origin}/b`, { method: "POST", body: "a", ...init });
    expect(paths).toEqual(["/a", "/b"]);
  });
});

test.each([
  ["in init", (url, signal) => [url, { signal }]],
  ["in a Request that the caller keeps", (url, signal) => [new Request(url, { signal })]],
])("AbortSignal.timeout %s ends a streaming response, whatever is collected", async (_, argumentsFor) => {
  const origin = await cleanup.listen((_, response) => response.write("the beginning"));
  const collecting = setInterval(collectGarbage, 50);
  cleanup.add(() => clearInterval(collecting));
  for (const send of [fetch, client.fetch]) {
    const kept = [];
    const begin = () => {
      const given = argumentsFor(origin, AbortSignal.timeout(1000));
      kept.push(given[0]);
      return send(...given);
    };
    const reader = (await begin()).body.getReader();
    await reader.read();
    await expect(Promise.race([reader.read(), sleep(10_000, kept)])).rejects.toMatchObject({ name: "TimeoutError" });
  }
});

describe.each(Object.entries(STREAMS))("an upload from %s", (_, argumentsFor) => {
  test("begins before its end, and an abort ends it when it stalls", async () => {
    const controllers = { "/0": new AbortController(), "/1": new AbortController() };
    const origin = await cleanup.listen((request) => request.once("data", () => controllers[request.url].abort()));
    let count = 0;
    const call = (send, path = `/${count++}`) =>
      Promise.race([
        send(...argumentsFor(origin + path, stalled(), { signal: controllers[path].signal })),
        sleep(5000),
      ]);
    expect(await sameOutcome(call)).toEqual({ failure: "AbortError" });
  });

  test("may outlast the time-out, and so may each pause of its source", async () => {
    const origin = await cleanup.listen(describeRequest);
    const outcome = await sameOutcome((send) => send(...argumentsFor(origin, slowly(2, 700), { timeout: 0.5 })));
    expect(outcome.status).toBe(200);
  });

  test("goes on when the system's clock is set back", async () => {
    const { now } = Date;
    cleanup.add(() => vi.restoreAllMocks());
    const origin = await cleanup.listen((request, response) => {
      request.once("data", () => vi.spyOn(Date, "now").mockImplementation(() => now() - 60_000));
      request.on("end", () => setTimeout(() => response.end(), 50)).resume();
    });
    expect((await sameOutcome((send) => send(...argumentsFor(origin, slowly(3, 50))))).status).toBe(200);
  });

  test("fails when its source does", async () => {
    const origin = await cleanup.listen((request) => request.resume());
    async function* broken() {
      yield* slowly(1, 10);
      throw new RangeError("the disk broke");
    }
    expect(await sameOutcome((send) => send(...argumentsFor(origin, broken())))).toEqual({ failure: "TypeError" });
  });

  test("times out if the peer takes it and never answers", async () => {
    const origin = await cleanup.listen((request) => request.resume());
    const call = client.fetch(...argumentsFor(origin, slowly(2, 10), { timeout: 0.1 }));
    await expect(call).rejects.toMatchObject({ name: "TimeoutError" });
  });
});

describe("a large buffer", () => {
  const body = Buffer.alloc(40 * MIB);

  test.each([
    ["the global fetch", undefined],
    ["a fetch of the caller's", (url, init) => fetch(url, init)],
  ])("may flow to a slow peer for longer than the time-out, through %s", async (_, given) => {
    const origin = await cleanup.listen(async (request, response) => {
      let length = 0;
      for await (const chunk of request) {
        length += chunk.length;
        if (length % MIB < chunk.length) await sleep(60);
      }
      response.end(String(length));
    });
    const sender = await newClient(server, { fetch: given });
    expect(await (await sender.fetch(origin, post(body, { timeout: 1.5 }))).text()).toBe(String(body.length));
  });

  test("may lie in the network's buffers for longer than the time-out", async () => {
    const origin = await cleanup.listen(async (request, response) => {
      for await (const _ of request) await sleep(50);
      response.end();
    });
    expect((await client.fetch(origin, post(body.subarray(0, 1.2 * MIB), { timeout: 0.6 }))).status).toBe(200);
  });

  test("times out if the peer stops taking it", async () => {
    const origin = await cleanup.listen(() => {});
    await expect(client.fetch(origin, post(body, { timeout: 0.05 }))).rejects.toMatchObject({ name: "TimeoutError" });
  });
});

test("an abort ends a call that waits for a function of the caller's", async () => {
  const origin = await cleanup.listen(describeRequest);
  const call = client.fetch(origin, { ask: [{ uri: origin, headers: never }], signal: AbortSignal.timeout(50) });
  await expect(Promise.race([call, sleep(5000)])).rejects.toMatchObject({ name: "TimeoutError" });
});

describe("a Node stream that the guard refuses", () => {
  async function upload(bytes, { readsFirst = false } = {}) {
    const route = async (guard) => {
      const resource_id = await guard.owner().addResource({ resource_scopes: ["add"] });
      await guard.owner().addPolicy({ resource_id, scopes: ["add"], anyone: true });
      return async (request) => {
        const early = readsFirst ? await request.arrayBuffer() : undefined;
        const access = await guard.check(request, { permission: { resource_id, scopes: ["add"] } });
        return "chain" in access ? new Response(digestOf(Buffer.from(early ?? (await request.arrayBuffer())))) : access;
      };
    };
    const { origin } = await startService(cleanup, server, { route });
    const pieces = Array.from({ length: bytes.length / 2 ** 16 }, (_, at) => bytes.subarray(at << 16, (at + 1) << 16));
    return () => client.fetch(origin, post(Readable.from(pieces)));
  }

  test.each([
    [1, true],
    [20, false],
  ])("is sent again whole, with %i MiB", async (size, readsFirst) => {
    const bytes = randomBytes(size * MIB);
    const send = await upload(bytes, { readsFirst });
    expect(await (await send()).text()).toBe(digestOf(bytes));
  });

  test("is not sent again once more has gone than is kept, but the next call passes", async () => {
    const send = await upload(Buffer.alloc(17 * MIB), { readsFirst: true });
    expect([(await send()).status, (await send()).status]).toEqual([401, 200]);
  });
});

test("a stream that was given up is released", async () => {
  const origin = await cleanup.listen(() => {});
  const source = new Readable({ read: () => source.push(Buffer.alloc(MIB)) }).on("error", () => {});
  const closed = new Promise((resolve) => source.once("close", resolve));
  await expect(client.fetch(origin, post(source, { timeout: 0.05 }))).rejects.toMatchObject({ name: "TimeoutError" });
  await closed;
});

describe("a file", () => {
  test("that cannot be read fails the call, also while the client has no grant yet", async () => {
    const origin = await cleanup.listen((request) => request.resume());
    const call = (await newClient(server)).fetch(origin, post(createReadStream(join(cleanup.folder(), "missing"))));
    await expect(call).rejects.toMatchObject({ cause: { code: "ENOENT" } });
  });

  test.each([
    ["the client gets no grant", { scope: "unknown" }, {}],
    ["the signal has aborted already", {}, { signal: AbortSignal.abort() }],
  ])("is closed if %s", async (_, options, init) => {
    const [origin, file] = [await cleanup.listen(describeRequest), createReadStream(process.execPath)];
    await expect((await newClient(server, options)).fetch(origin, post(file, init))).rejects.toThrow();
    await expect.poll(() => file.closed).toBe(true);
  });
});

test("a stream that reuses its buffer is sent again as it was read", async () => {
  const origin = await cleanup.listen(describeRequest);
  const [buffer, letters] = [Buffer.alloc(4), [..."abc"]];
  const pull = (controller) => (letters.length ? controller.enqueue(buffer.fill(letters.shift())) : controller.close());
  const body = new ReadableStream(
    { pull: (controller) => sleep(20).then(() => pull(controller)) },
    { highWaterMark: 0 },
  );
  const response = await client.fetch(new Request(`${origin}/redirect?status=307&to=/`, post(body)));
  expect((await response.json()).body).toBe(digestOf("aaaabbbbcccc"));
});

test("a call to a third party does not keep the caller's signal once it has ended", async () => {
  const transport = new Transport({ fetch: async () => Response.json({}) });
  async function call() {
    const { signal } = new AbortController();
    await transport.send(new URL("https://third.example"), { signal });
    return new WeakRef(signal);
  }
  const signal = await call();
  function isCollected() {
    collectGarbage();
    return signal.deref() === undefined;
  }
  await expect.poll(isCollected).toBe(true);
});
