// How a client learns the server's time.
import { decode } from "uma-macaroons";
import { Client } from "uma-macaroons/client";
import { expect, test } from "vitest";
import { startServer } from "../support/deployment.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();

/** `errors` has how many seconds each coming answer's date is off. `offset` makes a call, and reads the client's clock. */
async function setUp(errors) {
  const server = await startServer(cleanup);
  async function dating(url, init) {
    const { body, status, headers } = await fetch(url, init);
    const date = new Date(Date.now() + 1000 * (errors.shift() ?? 0)).toUTCString();
    return new Response(body, { status, headers: { ...Object.fromEntries(headers), date } });
  }
  const client = new Client({ credentials: (await server.register()).credentials, fetch: dating });
  return async function offset() {
    await client.revoke("none");
    const { blocks } = decode((await client.authorization("GET", "https://rs.example/")).split(" ")[1]);
    return Math.round((blocks[1].issuedAt - Date.now()) / 60_000) * 60 + 0;
  };
}

test("one odd answer does not move the clock, even if it is the first, and two in a row do", async () => {
  const errors = [120];
  const offset = await setUp(errors);
  expect(await offset()).toBe(0);
  errors.push(-600);
  expect(await offset()).toBe(0);
  errors.push(...Array(3).fill(3600));
  expect(await offset()).toBe(3600);
  errors.splice(0, 3, 0, 3600);
  expect(await offset()).toBe(3600);
});

test("a node that is off among others does not move it, even if it answers several times in a row", async () => {
  const errors = [];
  const offset = await setUp(errors);
  await offset();
  errors.push(120, 0, 120, 120, 120, 0, 120, 120);
  while (errors.length > 0) expect(await offset()).toBe(0);
});

test("once the nodes agree again, their time is taken after twenty answers at most", async () => {
  const errors = [];
  const offset = await setUp(errors);
  await offset();
  errors.push(120, 0, ...Array(21).fill(120));
  for (let count = 0; count < 20; count++) await offset();
  expect(await offset()).toBe(120);
});
