// Version 1 of @hono/node-server replaces the global Response with a class of its own, so this has a file to itself.
import { createHash } from "node:crypto";
import { getRequestListener as inVersion2 } from "@hono/node-server";
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { getRequestListener } from "hono-node-server-1";
import { Guard, honoGuard } from "uma-macaroons/resource";
import { expect, test } from "vitest";
import { startServer } from "../support/deployment.js";
import { newClient, startService } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const PAGE = "https://app.example";

test("a handler can pass on the next service's refusal, with CORS headers added", async () => {
  const standard = Response;
  getRequestListener(() => new Response());
  expect(Response).not.toBe(standard);
  const server = await startServer(cleanup);
  const inner = await startService(cleanup, server);
  const route = (guard) => guard.protect({}, (_, access) => access.fetch(inner.origin, { recipient: "urn:wrong" }));
  const outer = await startService(cleanup, server, { route, corsOrigins: [PAGE] });
  const { status, headers } = await (await newClient(server)).fetch(outer.origin, { headers: { origin: PAGE } });
  expect([status, headers.get("access-control-allow-origin")]).toEqual([401, PAGE]);
  expect(headers.get("www-authenticate")).toContain("forwarded");
});

test.each([getRequestListener, inVersion2])(
  "Hono's parser gets a bound body, also after bodyLimit",
  async (listenerOf) => {
    const [server, app] = [await startServer(cleanup), new Hono()];
    const origin = await cleanup.listen(listenerOf(app.fetch));
    const { credentials } = await server.register({ possessor_uri: origin });
    const protect = honoGuard(new Guard({ credentials }), app);
    // It replaces a request that has no Content-Length.
    app.use(protect({}), bodyLimit({ maxSize: 100 }));
    app.post("/", protect({ boundBody: true }), async (context) => context.json(await context.req.json()));
    const client = await newClient(server);
    const claims = { htb: createHash("sha256").update("[1]").digest("base64url") };
    for (const body of ["[1]", new Blob(["[1]"]).stream()])
      expect(await (await client.fetch(origin, { method: "POST", body, duplex: "half", claims })).json()).toEqual([1]);
  },
);
