// The command `providers check`, and a server that reaches its providers through a proxy.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { AUDIENCE, EXCHANGE, signedBy } from "../support/access-tokens.js";
import { run, SECRETS, startProcess } from "../support/cli.js";
import { EDGE } from "../support/edge.js";
import { cleanupAfterAll } from "../support/stores.js";
import { startProvider } from "../support/uma.js";

const cleanup = cleanupAfterAll();
const provider = await startProvider(cleanup);

async function start(entry, flags = [], env = {}) {
  const cwd = cleanup.folder();
  const providers = [{ issuer: provider.issuer, access_tokens: { [AUDIENCE]: EDGE }, ...entry }];
  writeFileSync(join(cwd, "providers.json"), JSON.stringify(providers));
  const args = ["--port", "0", "--providers", "providers.json", ...flags];
  const server = await startProcess(cleanup, args, { cwd, env: { ...SECRETS, ...env } });
  const edge = await server.register({ possessor_uri: EDGE, scope: "read" });
  return {
    server,
    edge,
    cwd,
    check: (input, ...more) => run(["providers", "check", ...more], { cwd, env: SECRETS, input }),
  };
}

test("providers check says what a token gives, or why it gives nothing", async () => {
  const { check } = await start({ claims: { org: "/org_id" } });
  const good = await check(await signedBy(provider, { scope: "read print", org_id: "a\u001b[2J\u202e" }));
  expect([good.code, good.stdout.split("\n")]).toEqual([
    0,
    [
      `ACCEPTED as an access token, from ${EDGE}`,
      `  person          bob at ${provider.issuer}`,
      "  scope           read",
      "  not registered  print",
      '  claims          {"org":"a\\u001b[2J\\u202e"}',
      "",
    ],
  ]);
  const refused = await check(await signedBy(provider, { scope: "read", aud: "other" }));
  expect(refused.code).toBe(1);
  expect(refused.stdout).toMatch(/^REFUSED as an access token: .*access_tokens.*its audiences +\["other"\]/s);
  const misplaced = await check("", "2YotnFZFEjr1zCsicMWpAA");
  expect([misplaced.code, misplaced.stderr.includes("2Yotn")]).toEqual([2, false]);
});

test("an edge revokes an opaque token, if it says that it is one", async () => {
  const { origin } = await cleanup.service(() => Response.json({ active: true, sub: "bob", aud: AUDIENCE }));
  const { server, edge, cwd, check } = await start({ introspection: { ...provider.introspection, endpoint: origin } });
  const input = "ory_at_a.b";
  await server.expecting(200, "/token", { as: edge, form: { ...EXCHANGE, subject_token: input } });
  writeFileSync(join(cwd, "edge.json"), JSON.stringify(edge.credentials));
  const revoke = async (...flags) => (await run(["revoke", "-c", "edge.json", ...flags], { cwd, input })).code;
  expect([(await revoke()) > 0, (await check(input)).code]).toEqual([true, 0]);
  expect([await revoke("--opaque"), (await check(input)).code]).toEqual([0, 1]);
});

test("with --use-env-proxy, keys come through the proxy, whose password no line shows", async () => {
  const tunnels = [];
  const proxy = createServer().listen(0, "127.0.0.1");
  proxy.on("connect", ({ url, headers }, near) => {
    if (headers["proxy-authorization"] !== `Basic ${btoa("uma:right-password")}`)
      return near.end("HTTP/1.1 407 No\r\n\r\n");
    tunnels.push(url);
    const far = connect(new URL(provider.issuer).port, "127.0.0.1", () => near.write("HTTP/1.1 200 OK\r\n\r\n"));
    for (const socket of [near, far]) cleanup.add(() => socket.on("error", () => {}).destroy());
    near.pipe(far).pipe(near);
  });
  await once(proxy, "listening");
  cleanup.add(() => proxy.close());
  const through = (password) => ({ HTTP_PROXY: `http://uma:${password}@127.0.0.1:${proxy.address().port}` });
  const token = await signedBy(provider, { scope: "read" });

  for (const [flags, env] of [
    [[], through("right-password")],
    [["--use-env-proxy"], { ...through("right-password"), NO_PROXY: "127.0.0.1" }],
    // The provider is on loopback, so this proxy is never called.
    [["--use-env-proxy"], { HTTP_PROXY: "http://proxy.invalid" }],
  ])
    expect([(await (await start({}, flags, env)).check(token)).code, tunnels]).toEqual([0, []]);

  // Only the proxy knows this name.
  const inner = { jwks_uri: "http://keys.invalid/jwks", allow_http: true };
  const proxied = await start(inner, ["--use-env-proxy"], through("right-password"));
  expect([(await proxied.check(token)).code, tunnels]).toEqual([0, ["keys.invalid:80"]]);

  const { server, check } = await start(inner, ["--use-env-proxy"], through("wrong-password"));
  const { stdout } = await check(token);
  expect(stdout).toMatch(/cannot be had: .*407/);
  expect(stdout + server.lines.join()).not.toContain("wrong-password");
});
