// Whoever runs a service can find out why it refused a request.
import { Guard } from "uma-macaroons/resource";
import { expect, test, vi } from "vitest";
import { startServer } from "../support/deployment.js";
import { startApp } from "../support/frameworks.js";
import { echo, newClient, sendRaw, startService, withToken } from "../support/services.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();

test.each([
  ["a final slash", (origin) => `${origin}/`],
  ["another name of the host", (origin) => origin.replace("127.0.0.1", "localhost")],
  ["another service's credentials", () => `https://${"long-name-".repeat(5)}1.example`],
])("a wrong URI, through %s, is named to the caller and reported with the right one", async (_, uriOf) => {
  const server = await startServer(cleanup);
  const [service, refusals] = [await cleanup.service(), []];
  const { credentials } = await server.register({ possessor_uri: uriOf(service.origin) });
  service.handler = new Guard({ credentials, onRefusal: (it) => refusals.push(it) }).protect({}, echo);
  const response = await (await newClient(server)).fetch(`${service.origin}/albums`);
  const own = `this service is registered as ${uriOf(service.origin)}`;
  expect([response.status, (await response.json()).error_description]).toEqual([401, expect.stringContaining(own)]);
  expect(response.headers.get("www-authenticate")).toContain(own);
  expect(refusals[0]).toEqual({
    status: 401,
    error: "invalid_token",
    method: "GET",
    path: "/albums",
    reason: `the token is addressed to ${service.origin}, and ${own}`,
  });
});

test("every kind of refusal is reported once, with more than the caller is told and without a secret", async () => {
  const server = await startServer(cleanup, { explain: true });
  const refusals = [];
  const { origin, guard } = await startService(cleanup, server, {
    onRefusal: (refusal) => refusals.push(refusal),
    checks: { tenant: () => false },
    timeout: 2,
    route: (own) => own.protect(() => requirement, echo),
  });
  const client = await newClient(server);
  const album = await guard.owner().addResource({ resource_scopes: ["view"] });
  const grant = await client.grant();
  const tokenFor = (claims) =>
    client.possessor
      .extend(grant)
      .claims({ htm: "GET", htu: `${origin}/`, ...claims })
      .to(origin);
  const spent = tokenFor();
  let requirement = {};
  expect([(await withToken(origin, spent)).status, refusals]).toEqual([200, []]);

  async function expectReason(reason, token, { path = "/", needs = {} } = {}) {
    requirement = needs;
    const { status } = await (token ? withToken(origin + path, token) : fetch(origin + path));
    expect(refusals).toEqual([expect.objectContaining({ status, reason: expect.stringContaining(reason) })]);
    expect(JSON.stringify(refusals.pop())).not.toMatch(/hunter2|[\w-]{40}|\\[nu]/);
  }

  await expectReason("no bearer token", undefined, { path: `/${grant}?password=hunter2` });
  await expectReason("malformed", "two words");
  await expectReason('does not begin with "um_"', "eyJhbGciOiJub25lIn0.e30.hunter2");
  await expectReason(
    "addressed to https://a.example/, and",
    client.possessor.extend(grant).to("https://u:hunter2@a.example/?hunter2"),
  );
  await expectReason("replayed", spent);
  await expectReason("made for POST?, and the request is GET", tokenFor({ htm: "POST\n" }));
  await expectReason(
    `made for ${origin}/a, and the request is for ${origin}/`,
    tokenFor({ htu: `${origin}/a?hunter2` }),
  );
  await expectReason("another query", tokenFor(), { path: "/?hunter2" });
  await expectReason("tenant", tokenFor({ tenant: "hunter2", crit: ["tenant"] }));
  await expectReason('needs the scope "admin", and the token has "read print"', tokenFor(), {
    needs: { scope: "admin" },
  });
  await expectReason(`it came from ${client.party.uri}`, tokenFor(), { needs: { via: ["https://gateway.example"] } });
  const permission = { resource_id: album, scopes: ["view"] };
  await expectReason(`lacks the permission "view" on ${album}`, tokenFor(), { needs: { permission } });
  await expectReason("replayed", spent, { needs: { permission } });
  await expectReason("has no resource", tokenFor(), { needs: { permission: { ...permission, scopes: ["edit"] } } });
  await server.close();
  await expectReason("cannot be reached", tokenFor());
});

test("where the server keeps the reason to itself, the report says where to find it", async () => {
  const refusals = [];
  const { origin, signed, server } = await startApp(cleanup, "Express", { onRefusal: (it) => refusals.push(it) });
  const headers = { authorization: signed(`${origin}/`) };
  await fetch(origin, { headers });
  await fetch(origin, { headers });
  expect(refusals.map(({ reason }) => reason)).toEqual([expect.stringContaining("token_refused")]);
  expect(server.logs).toContainEqual(expect.objectContaining({ event: "token_refused", reason: "replayed" }));
});

test.each(["Express", "Fastify"])("%s reports a URL that it cannot read, and lets a page read that", async (name) => {
  const refusals = [];
  const options = { onRefusal: (it) => refusals.push(it), corsOrigins: ["https://app.example"] };
  const { origin } = await startApp(cleanup, name, options);
  const { text } = await sendRaw(origin, "GET /a/../b?secret", { origin: "https://app.example" });
  await sendRaw(origin, "GET /a", { "x-forwarded-proto": "ftp" });
  await sendRaw(origin, "GET /a", { host: "a/b" });
  expect(text).toContain("access-control-allow-origin: https://app.example");
  expect(refusals).toMatchObject([
    { status: 400, path: "/a/../b", reason: expect.stringContaining("dot segment") },
    { status: 400, reason: expect.stringContaining("X-Forwarded-Proto") },
    { status: 400, reason: expect.stringContaining("Host") },
  ]);
});

test.each([
  ["throws", () => JSON.parse("")],
  ["rejects", async () => JSON.parse("")],
])("a reporter that %s changes no answer", async (_, onRefusal) => {
  const printed = vi.spyOn(console, "error").mockImplementation(() => {});
  cleanup.add(() => printed.mockRestore());
  const { origin } = await startApp(cleanup, "Express", { onRefusal });
  expect((await fetch(origin)).status).toBe(401);
  expect(printed).toHaveBeenCalledWith(expect.stringContaining("onRefusal"), expect.any(SyntaxError));
});
