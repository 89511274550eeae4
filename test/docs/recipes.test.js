// The manual's recipes for other libraries, as they are pasted.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { credentials, makeGenericClientConstructor, Server, ServerCredentials, status } from "@grpc/grpc-js";
import { Guard } from "uma-macaroons/resource";
import { expect, test } from "vitest";
import { freePort, run } from "../support/cli.js";
import { startServer, times } from "../support/deployment.js";
import { newProject, page, saveFiles } from "../support/manual.js";
import { newClient, startService } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();

function recipe(file) {
  const cwd = newProject(cleanup, ["@grpc", "axios", "axios-retry", "got"]);
  saveFiles(cwd, page("docs/frameworks.md"));
  return import(pathToFileURL(join(cwd, file)));
}

test.each([
  [
    "axiosFor",
    (api, url, params) =>
      api.get(url, { params }).then(
        (it) => [it.status, it.data],
        (it) => [it.status],
      ),
  ],
  [
    "gotFor",
    (api, url, searchParams) =>
      api(url, { searchParams, retry: { backoffLimit: 1 } }).then((it) => [it.statusCode, it.body]),
  ],
])("%s signs each retry anew, and follows no redirect", async (name, get) => {
  const server = await startServer(cleanup);
  let runs = 0;
  const handler = ({ url }) =>
    url.includes("/moved")
      ? Response.redirect(new URL("/admin", url), 307)
      : new Response(new URL(url).searchParams.get("q"), { status: ++runs < 3 ? 503 : 200 });
  const { origin, seen } = await startService(cleanup, server, { route: (guard) => guard.protect({}, handler) });
  const api = (await recipe("http.js"))[name](await newClient(server));
  expect(await get(api, `${origin}/albums`, { q: "a b,é['+']" })).toEqual([200, "a b,é['+']"]);
  expect(new Set(seen.map(({ authorization }) => authorization)).size).toBe(3);
  expect([(await get(api, `${origin}/moved`))[0], seen.length]).toEqual([307, 4]);
});

test("gRPC calls are guarded, and a retry gets a new hand-over", async () => {
  const [{ chained, accessFor }, server, address] = [
    await recipe("grpc.js"),
    await startServer(cleanup),
    `127.0.0.1:${await freePort()}`,
  ];
  const origin = `http://${address}`;
  const guard = new Guard({ credentials: (await server.register({ possessor_uri: origin })).credentials });
  const text = {
    requestSerialize: Buffer.from,
    requestDeserialize: String,
    responseSerialize: Buffer.from,
    responseDeserialize: String,
  };
  const definition = { list: { path: "/photos.Albums/List", ...text }, drop: { path: "/photos.Albums/Drop", ...text } };
  const service = new Server();
  let runs = 0;
  const method = (scope) => (call, done) =>
    accessFor(call, guard, origin, { scope }).then(
      ({ sub }) => done(++runs < 3 ? { code: status.UNAVAILABLE } : null, sub),
      done,
    );
  service.addService(definition, { list: method("read"), drop: method("delete") });
  await new Promise((bound) => service.bindAsync(address, ServerCredentials.createInsecure(), bound));
  cleanup.add(() => service.forceShutdown());

  const retryPolicy = {
    maxAttempts: 3,
    initialBackoff: "0.01s",
    maxBackoff: "0.01s",
    backoffMultiplier: 1,
    retryableStatusCodes: ["UNAVAILABLE"],
  };
  const stub = new (makeGenericClientConstructor(definition))(address, credentials.createInsecure(), {
    "grpc.service_config": JSON.stringify({ methodConfig: [{ name: [{ service: "photos.Albums" }], retryPolicy }] }),
    "grpc.enable_http_proxy": 0,
  });
  cleanup.add(() => stub.close());
  const client = await newClient(server);
  const call = (name, options) =>
    new Promise((done) => stub[name]("message", options, (error, sub) => done(error?.code ?? sub)));
  const signed = { credentials: chained(client, origin) };
  expect([await call("list", signed), runs]).toEqual([client.party.client_id, 3]);
  expect([await call("drop", signed), await call("list", {})]).toEqual([
    status.PERMISSION_DENIED,
    status.UNAUTHENTICATED,
  ]);
});

test("under OpenTelemetry each concurrent request has its own span, none has a batch, and Prometheus counts all", async () => {
  const [server, cwd] = [await startServer(cleanup), newProject(cleanup, ["@opentelemetry", "prom-client"])];
  saveFiles(cwd, page("docs/guard.md"));
  const client = await newClient(server);
  const { credentials } = await server.register({ possessor_uri: "https://rs.example" });
  const tokens = await times(20, (index) => client.authorization("GET", `https://rs.example/${index}`));
  tokens[19] = "";
  writeFileSync(
    join(cwd, "main.js"),
    `import { once } from "node:events";
    import { get } from "node:http";
    import { trace } from "@opentelemetry/api";
    import { UndiciInstrumentation } from "@opentelemetry/instrumentation-undici";
    import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
    import express from "express";
    import { register } from "prom-client";
    import { expressGuard, Guard } from "uma-macaroons/resource";
    import { ignoreRequestHook, onVerdict } from "./telemetry.js";

    const exporter = new InMemorySpanExporter();
    const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
    provider.register();
    new UndiciInstrumentation({ ignoreRequestHook }).enable();
    const guard = new Guard({ credentials: ${JSON.stringify(credentials)}, publicUrl: "https://rs.example", onVerdict });
    const app = express().use(({ url }, response, next) =>
      trace.getTracer("app").startActiveSpan(url, (span) => next(void response.on("finish", () => span.end()))));
    const http = app.use(expressGuard(guard, app)(), (_, response) => response.end()).listen(0, "127.0.0.1");
    await once(http, "listening");
    await Promise.all(${JSON.stringify(tokens)}.map((authorization, index) =>
      once(get({ host: "127.0.0.1", port: http.address().port, path: "/" + index, headers: { authorization } }), "response")));
    await provider.forceFlush();
    const all = exporter.getFinishedSpans();
    const spans = all.map(({ name, attributes, duration, parentSpanContext }) => ({
      name, ...attributes, seconds: duration[0] + duration[1] / 1e9,
      parent: all.find((it) => it.spanContext().spanId === parentSpanContext?.spanId)?.name,
    }));
    process.stdout.write(JSON.stringify({ spans, metrics: await register.metrics() }), () => process.exit());`,
  );
  const { stdout, stderr } = await run(["main.js"], { cwd, program: [process.execPath] });
  expect(stderr).toBe("");
  const { spans, metrics } = JSON.parse(stdout);
  const checks = spans.filter(({ name }) => name === "guard");
  expect(checks.map((it) => `${it.parent} ${it.status}`).sort()).toEqual(
    tokens.map((token, index) => `/${index} ${token ? 200 : 401}`).sort(),
  );
  expect(checks.filter((it) => it.status === 200 && !(it.seconds > 0 && it.seconds < 60))).toEqual([]);
  // The instrumentation does see the guard's other calls.
  const calls = spans.flatMap((it) => it["url.path"] ?? []);
  expect([...new Set(calls)]).toEqual(["/.well-known/oauth-authorization-server"]);
  expect(metrics).toContain('guard_seconds_count{status="200"} 19');
  expect(metrics).toContain('guard_seconds_count{status="401"} 1\n');
});
