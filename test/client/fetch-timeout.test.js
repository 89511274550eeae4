// How long a service may be silent is apart from how long the authorization server may.
import { expect, test } from "vitest";
import { sleep, startServer } from "../support/deployment.js";
import { newClient, startService } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();

async function accessAt(server, options) {
  const { guard, origin } = await startService(cleanup, server, options);
  const authorization = await (await newClient(server)).authorization("GET", origin);
  return guard.check(new Request(origin, { headers: { authorization } }));
}

test.each([
  ["client.fetch", newClient],
  ["access.fetch", accessAt],
])("%s waits for fetchTimeout, or else for timeout, and its error names the option", async (_, senderWith) => {
  const server = await startServer(cleanup);
  const slow = await cleanup.service(() => sleep(4000).then(() => new Response("late")));
  const outcomeOf = async (options, init) =>
    (await senderWith(server, options)).fetch(slow.origin, init).then(
      (it) => it.text(),
      ({ name, message }) => `${name}: ${message}`,
    );
  const outcomes = await Promise.all([
    outcomeOf({ timeout: 2, fetchTimeout: 30 }),
    outcomeOf({ fetchTimeout: 0.1 }, { timeout: 30 }),
    outcomeOf({ fetchTimeout: 0.1 }),
    outcomeOf({ timeout: 2 }),
  ]);
  const after = (seconds) => expect.stringMatching(`^TimeoutError: no answer within ${seconds} s.* fetchTimeout`);
  expect(outcomes).toEqual(["late", "late", after(0.1), after(2)]);
  await expect(senderWith(server, { fetchTimeout: 0 })).rejects.toThrow("fetchTimeout");
});
