// examples/queue, on BullMQ and a real Redis.
import { once } from "node:events";
import { expect, test } from "vitest";
import { openQueue, startWorker, takeOrders } from "../../examples/queue/printing.ts";
import { startRedis } from "../../scripts/databases.ts";
import { startServer } from "../support/deployment.js";
import { newClient, startService } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();

test("an order outlives its chain and a failed attempt, runs once, and takes no other data", async () => {
  const [server, redis] = [await startServer(cleanup), await startRedis(cleanup)];
  const connection = { host: "127.0.0.1", port: Number(new URL(redis.url).port) };
  const queue = openQueue(connection);
  cleanup.add(() => queue.close());
  let calls = 0;
  const photos = await startService(cleanup, server, {
    route: (guard) =>
      guard.protect({ scope: "photos:read" }, ({ url }, { sub, scope, deferred }) =>
        ++calls === 1 ? new Response(null, { status: 500 }) : Response.json([url, sub, scope, deferred.via]),
      ),
  });
  const printer = await startService(cleanup, server);
  const shop = await startService(cleanup, server, {
    metadata: { max_deferral: 86_400 },
    route: (guard) => takeOrders(guard, queue, printer.origin),
  });
  const app = await newClient(server, { metadata: { scope: "photos:read photos:print" } });
  expect((await app.fetch(`${shop.origin}/?album=42`, { method: "POST" })).status).toBe(202);
  const [{ data: message }] = await queue.getWaiting();
  await queue.add("print", { ...message, order: { album: "43" } });

  await server.letPass(7200);
  const worker = startWorker(printer.guard, connection, photos.origin);
  cleanup.add(() => worker.close());
  const failures = [];
  worker.on("failed", (_, { message: cause }) => failures.push(cause));
  const [{ attemptsMade }, printed] = await once(worker, "completed");
  expect([attemptsMade, JSON.parse(printed)]).toEqual([
    2,
    [`${photos.origin}/albums/42`, app.party.client_id, ["photos:read"], [server.issuer, app.party.uri, shop.origin]],
  ]);

  await queue.add("print", message);
  await expect.poll(() => queue.getFailedCount()).toBe(2);
  await expect
    .poll(() => failures)
    .toEqual([/answered 500/, /its data is not/, /is finished/].map((it) => expect.stringMatching(it)));
  expect(calls).toBe(2);
});
