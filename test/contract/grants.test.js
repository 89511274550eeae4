import { decode } from "uma-macaroons";
import { expect, test } from "vitest";
import { cleanupAfterEach, deploy, enrol, ISSUER } from "../support/stores.js";
import { outcomeOf } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const grant_type = "client_credentials";

test("a grant is the issuer's block, addressed to the client", async () => {
  const server = await deploy(cleanup, { tokenLifetime: 600 });
  const client = await server.register({ scope: "read print uma_protection" });
  const { body, headers } = await server.call("/token", { as: client, form: { grant_type, scope: "" } });
  expect(body).toEqual({
    access_token: expect.any(String),
    token_type: "Bearer",
    expires_in: 600,
    scope: "read print",
  });
  expect(headers.get("cache-control")).toBe("no-store");
  const [block, ...more] = decode(body.access_token).blocks;
  expect([block.uri, block.to, more]).toEqual([ISSUER, client.uri, []]);
  const { client_id } = client;
  expect(block.claims).toEqual([{ sub: client_id, client_id, scope: "read print", exp: expect.any(Number) }]);
  expect(block.claims[0].exp - block.issuedAt / 1000).toBeCloseTo(599.5, -0.5);
});

test("the token endpoint refuses what the client may not have", async () => {
  const server = await deploy(cleanup);
  const { client, rs1 } = await enrol(server);
  const limited = await server.register({ grant_types: ["urn:ietf:params:oauth:grant-type:uma-ticket"] });
  for (const [as, form, outcome] of [
    [client, { grant_type, scope: "read admin" }, "400 invalid_scope"],
    [client, { grant_type, scope: "uma_protection" }, "400 invalid_scope"],
    [rs1, { grant_type, scope: "uma_protection read" }, "400 invalid_scope"],
    [client, { grant_type, resource: "https://unknown.example" }, "400 invalid_target"],
    [client, { grant_type, resource: "\u0000" }, "400 invalid_target"],
    [client, { grant_type, resource: ISSUER }, "400 invalid_target"],
    [client, { grant_type: "password" }, "400 unsupported_grant_type"],
    [client, { grant_type: "constructor" }, "400 unsupported_grant_type"],
    [client, {}, "400 invalid_request"],
    [limited, { grant_type }, "400 unauthorized_client"],
  ]) {
    expect(outcomeOf(await server.call("/token", { as, form })), JSON.stringify(form)).toBe(outcome);
  }
});

test("resources become the audience, which holds for every hop", async () => {
  const server = await deploy(cleanup);
  const { client, rs1, rs2, third } = await enrol(server);
  const grant = await server.grant(client, [
    ["resource", rs1.uri],
    ["resource", rs2.uri],
  ]);
  const sent = client.extend(grant).to(rs1.uri);
  expect((await server.receive(rs1, sent)).aud).toEqual([rs1.uri, rs2.uri]);
  expect((await server.receive(rs2, rs1.extend(sent).claims({ aud: [] }).to(rs2.uri))).aud).toEqual([rs2.uri]);
  expect(await server.verdict(rs1.extend(sent).to(third.uri))).toBe("wrong_audience");
});

test("only a client with allow_bearer that names a resource gets a bearer grant, which dies with the client", async () => {
  const server = await deploy(cleanup);
  const { rs1 } = await enrol(server);
  const legacy = await server.register({ scope: "read", allow_bearer: true });
  expect(decode(await server.grant(legacy)).blocks[0].to).toBe(legacy.uri);
  const grant = await server.grant(legacy, { resource: rs1.uri });
  for (let use = 0; use < 2; use++)
    expect(await server.receive(rs1, grant)).toMatchObject({ active: true, bearer: true });
  await server.admin(`/register/${legacy.client_id}`, { method: "DELETE" });
  expect(await server.verdict(grant)).toBe("unknown_possessor");
});
