import { decode } from "uma-macaroons";
import { expect, test } from "vitest";
import { eventually } from "../../scripts/scratch.ts";
import { times } from "../support/deployment.js";
import { cleanupAfterEach, contentsOf, deploy, enrol, ISSUER, rowsOf } from "../support/stores.js";
import { outcomeOf, ownerAt } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const audit = async (server, query) => (await server.admin(`/admin/audit?${new URLSearchParams(query)}`)).body;

test("says where a grant went and what a possessor handled, newest first, refusals too", async () => {
  const server = await deploy(cleanup);
  const { client, rs1, rs2, third, send, grant } = await enrol(server);
  const sent = send({ htu: "https://rs1.example/private" });
  await server.receive(rs1, sent);
  await server.receive(rs2, rs1.extend(sent).to(rs2.uri));
  await server.receive(rs1, sent);
  await server.introspect(third, sent);
  await server.introspect(rs1, `${sent.slice(0, -12)}${"A".repeat(12)}`);
  await server.verdict(send());
  await server.receive(rs1, client.extend(await server.grant(client)).to(rs1.uri));

  const { items } = await audit(server, { grant: decode(grant).blocks[0].nonce });
  expect(items.map(({ outcome, caller, chain }) => [outcome, caller, chain.map(({ uri }) => uri)])).toEqual([
    ["wrong_recipient", third.uri, [ISSUER, client.uri]],
    ["replayed", rs1.uri, [ISSUER, client.uri, rs1.uri]],
    ["active", rs2.uri, [ISSUER, client.uri, rs1.uri, rs2.uri]],
    ["active", rs1.uri, [ISSUER, client.uri, rs1.uri]],
  ]);
  const { nonce, issuedAt } = decode(sent).blocks[1];
  expect(items[0].chain[1]).toEqual({ uri: client.uri, nonce, issuedAt, to: rs1.uri });
  expect(JSON.stringify(items)).not.toContain("private");
  expect((await audit(server, { possessor: rs2.uri })).items).toEqual([items[2]]);
  expect((await audit(server, { possessor: third.uri })).items).toEqual([items[0]]);
});

test("pages give every entry once, within batches and across them", async () => {
  const server = await deploy(cleanup);
  const { rs1, send } = await enrol(server);
  const tokens = Array.from({ length: 90 }, () => send());
  await times(60, (index) => server.receive(rs1, tokens[index]));
  for (const token of tokens.slice(60)) await server.receive(rs1, token);
  for (const limit of [7, 1000]) {
    const nonces = [];
    for (let cursor = ""; cursor !== undefined; ) {
      const { items, next } = await audit(server, { possessor: rs1.uri, limit, cursor });
      expect(items.length).toBeLessThanOrEqual(limit);
      nonces.push(...items.map(({ chain }) => chain[1].nonce));
      cursor = next;
    }
    expect(nonces.sort()).toEqual(tokens.map((token) => decode(token).blocks[1].nonce).sort());
  }
  for (const query of ["", "grant=x", "possessor=%00", "possessor=a:b&limit=0", "possessor=a:b&cursor=%00"]) {
    expect(outcomeOf(await server.admin(`/admin/audit?${query}`))).toBe("400 invalid_request");
  }
});

test("can be turned off", async () => {
  const server = await deploy(cleanup, { auditRetention: 0 });
  const { rs1, send } = await enrol(server);
  expect((await server.receive(rs1, send())).active).toBe(true);
  expect(await rowsOf(server, "audit")).toEqual([]);
  expect(outcomeOf(await server.admin("/admin/audit?possessor=a:b"))).toBe("404 not_found");
});

test("every row that expires is purged in the background", async () => {
  const server = await deploy(cleanup, { purgeInterval: 1 });
  const { client, rs1, send, grant } = await enrol(server);
  await server.receive(rs1, send());
  const owner = await ownerAt(server, rs1);
  await owner.ticket(await owner.resource());
  await server.call("/revoke", { as: client, form: { token: grant } });
  await server.admin(`/register/${client.client_id}/key`, { json: {} });
  const counts = async () => {
    const { spent, revocations, audit, audit_pending, vault, changes, keys } = await contentsOf(server);
    return [spent, revocations, audit, audit_pending, vault, changes, keys].map(({ length }) => length);
  };
  expect((await counts()).slice(1)).toEqual([1, 1, 1, 1, 1, 7]);
  await server.letPass(8 * 86_400);
  await eventually(async () => (await rowsOf(server, "audit")).length === 0);
  await eventually(async () => String(await counts()) === "0,0,0,0,0,0,6");
});
