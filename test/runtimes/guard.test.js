// The guard in workerd, against the real server.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeAll, beforeEach, describe, expect, inject, test } from "vitest";
import { Client } from "../../dist/client.js";
import example from "../../examples/worker/wrangler.json";
import { freePort } from "../support/cli.js";
import { Cleanup, startServer, times } from "../support/deployment.js";
import { startPhotos } from "./support/photos.js";
import { inCheckout } from "./support/tools.js";
import { bundleProject, bundleWorker, serveInWorkerd } from "./support/workerd.js";

const cleanup = new Cleanup();
let server;
let party;
let client;

beforeEach(async () => {
  server = await startServer(cleanup);
  party = await server.register({ scope: "photos:read photos:print" });
  client = new Client({ credentials: party.credentials });
});
afterEach(cleanup.run);

async function deployWorker(bundle, bindings) {
  const port = await freePort();
  const { credentials } = await server.register({ possessor_uri: `http://127.0.0.1:${port}` });
  return serveInWorkerd(bundle, { port, bindings: { CREDENTIALS: JSON.stringify(credentials), ...bindings } });
}

describe("examples/worker", () => {
  let bundle;
  let worker;

  beforeAll(async () => {
    const project = join(inject("app"), "example-worker");
    cpSync(inCheckout("examples/worker"), project, { recursive: true });
    bundle = { folder: await bundleProject(project), date: example.compatibility_date };
  });

  beforeEach(async () => {
    worker = await deployWorker(bundle);
  });

  const send = (token) => fetch(`${worker}/`, { headers: { authorization: `Bearer ${token}` } });
  const madeFor = async (htu) =>
    party
      .extend(await client.grant())
      .claims({ htm: "GET", htu })
      .to(worker);

  test("answers with the verified record, also to many requests on a cold start", async () => {
    const answers = await times(20, async () => (await client.fetch(worker, { scope: "photos:read" })).json());
    const record = { sub: party.client_id, scope: ["photos:read"], heldBy: [server.issuer, party.uri, worker] };
    expect(answers).toEqual(Array(20).fill(record));
  });

  test("refuses no token, a bare grant, a token for another URL and a missing scope", async () => {
    const refused = [
      await fetch(worker),
      await send(await client.grant()),
      await send(await madeFor(`${worker}/other`)),
      await client.fetch(worker, { scope: "photos:print" }),
    ];
    expect(refused.map(({ status }) => status)).toEqual([401, 401, 401, 403]);
  });

  test("answers every request of a steady stream, while other senders hang up", async () => {
    const statuses = await times(8, async () => {
      const seen = new Set();
      for (let round = 0; round < 10; round++) {
        client.fetch(worker, { signal: AbortSignal.timeout(round) }).catch(() => {});
        seen.add((await client.fetch(worker)).status);
      }
      return [...seen];
    });
    expect(statuses).toEqual(Array(8).fill([200]));
  });

  test("takes a token once", async () => {
    const token = await madeFor(`${worker}/`);
    expect([(await send(token)).status, (await send(token)).status]).toEqual([200, 401]);
  });

  test("answers 503 when the server is down", async () => {
    const token = await madeFor(`${worker}/`);
    await server.close();
    expect((await send(token)).status).toBe(503);
  });
});

test("a Worker carries the chain on to the next service", async () => {
  const photos = await startPhotos(cleanup, server);
  const gateway = await deployWorker(await bundleWorker("gateway-worker.js"), { UPSTREAM: photos });
  const { heldBy } = await (await client.fetch(gateway)).json();
  expect(heldBy).toEqual([server.issuer, party.uri, gateway, photos]);
});
