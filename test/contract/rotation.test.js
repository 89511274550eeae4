import { generateKey } from "uma-macaroons";
import { describe, expect, test } from "vitest";
import { eventually } from "../../scripts/scratch.ts";
import { INACTIVE, MASTER_KEY, sleep } from "../support/deployment.js";
import { cleanupAfterEach, deploy, enrol, rowsOf } from "../support/stores.js";
import { outcomeOf } from "../support/uma.js";

const cleanup = cleanupAfterEach();

async function rotate(server, party, json) {
  const path = `/register/${party.client_id}/key`;
  const rotated = await server.expecting(200, path, { bearer: party.registration_access_token, json });
  return server.partyOf({ ...party.credentials, ...rotated });
}

describe("a possessor's key", () => {
  test("works for its grace and no longer, and the new one at once on every node", async () => {
    const server = await deploy(cleanup);
    const other = await server.another();
    const { client, rs1, send, grant } = await enrol(server);
    await other.receive(rs1, send());
    const renewed = await rotate(server, client, { grace: 100 });
    const verdicts = (party) =>
      Promise.all([server, other].map((node) => node.verdict(party.extend(grant).to(rs1.uri))));
    expect([await verdicts(renewed), await verdicts(client)].flat()).toEqual(Array(4).fill("active"));
    server.advance(101);
    expect(await verdicts(client)).toEqual(["unknown_possessor", "unknown_possessor"]);
    expect(await verdicts(renewed)).toEqual(["active", "active"]);
  });

  test("ends at once with no grace, together with every older one", async () => {
    const server = await deploy(cleanup);
    const { client, rs1, send, grant } = await enrol(server);
    const second = await rotate(server, client, {});
    await rotate(server, client, { grace: 0 });
    expect([await server.receive(rs1, send()), await server.receive(rs1, second.extend(grant).to(rs1.uri))]).toEqual([
      INACTIVE,
      INACTIVE,
    ]);
  });

  test("cannot pile up, nor take a wrong grace", async () => {
    const server = await deploy(cleanup);
    const party = await server.register();
    for (const json of [{ grace: -1 }, { grace: "0" }, { graze: 0 }, []])
      await expect(rotate(server, party, json)).rejects.toThrow("400");
    for (let count = 1; count < 8; count++) await rotate(server, party, {});
    await expect(rotate(server, party, {})).rejects.toThrow("409");
    await rotate(server, party, { grace: 0 });
  });
});

test("the issuer's old key lasts for its grace, or ends at once", async () => {
  const server = await deploy(cleanup);
  const { client, grant } = await enrol(server);
  await server.admin("/admin/issuer-key", { json: { grace: 100 } });
  const second = await server.grant(client);
  expect(await server.verdict(grant)).toBe("active");
  server.advance(101);
  expect([await server.verdict(grant), await server.verdict(second)]).toEqual(["unknown_possessor", "active"]);
  await server.admin("/admin/issuer-key", { json: { grace: 0 } });
  expect([await server.verdict(second), await server.verdict(await server.grant(client))]).toEqual([
    "unknown_possessor",
    "active",
  ]);
});

describe("the master key", () => {
  test("a wrong one is refused at the start", async () => {
    const server = await deploy(cleanup);
    await expect(server.another({ masterKey: generateKey() })).rejects.toThrow(/master key is not the one/);
    expect((await (await server.another({ masterKey: [generateKey(), MASTER_KEY] })).call("/readyz")).status).toBe(200);
  });

  test("during the grace either starts a node; afterwards only the new one, and nothing is under the old", async () => {
    const server = await deploy(cleanup, { purgeInterval: 1 });
    const { rs1, send } = await enrol(server);
    const key = generateKey();
    expect((await server.admin("/admin/master-key", { json: { key, grace: 100 } })).status).toBe(200);
    expect(outcomeOf(await server.admin("/admin/master-key", { json: { key: MASTER_KEY } }))).toBe(
      "400 invalid_request",
    );
    const nodes = [server, await server.another({ masterKey: key }), await server.another()];
    for (const node of nodes) expect((await node.receive(rs1, send())).active).toBe(true);
    await server.letPass(120);
    await expect(server.another()).rejects.toThrow(/master key is not the one/);
    await eventually(async () => (await rowsOf(server, "master_keys")).length === 1);
    for (const node of [...nodes, await server.another({ masterKey: key })])
      expect((await node.receive(rs1, send())).active).toBe(true);
  });

  test("with no grace, the old one leads nowhere, and a node that has only that stops answering", async () => {
    const server = await deploy(cleanup);
    const key = generateKey();
    const [prepared, unprepared] = [await server.another({ masterKey: [MASTER_KEY, key] }), await server.another()];
    const { rs1, send } = await enrol(server);
    await server.admin("/admin/master-key", { json: { key, grace: 0 } });
    expect((await rowsOf(server, "master_keys")).map(({ successor }) => successor)).toEqual([null, null]);
    await sleep(1000);
    expect((await prepared.receive(rs1, send())).active).toBe(true);
    await expect(unprepared.receive(rs1, send())).rejects.toThrow("503");
    expect((await unprepared.call("/readyz")).status).toBe(503);
  });
});

test("no request fails on either of two nodes while all three kinds of key rotate", async () => {
  const server = await deploy(cleanup, { purgeInterval: 1 });
  const nodes = [server, await server.another()];
  let { client, rs1 } = await enrol(server);
  let isRotating = true;
  const load = [0, 1, 0, 1].map(async (index) => {
    const answers = [];
    while (isRotating) {
      const grant = await nodes[index].grant(client);
      answers.push((await nodes[1 - index].receive(rs1, client.extend(grant).to(rs1.uri))).active);
      await nodes[index].register();
    }
    return answers;
  });
  const loaded = Promise.all(load);
  for (const node of [...nodes, ...nodes]) {
    [client, rs1] = [await rotate(node, client, {}), await rotate(node, rs1, {})];
    expect((await node.admin("/admin/issuer-key", { json: {} })).status).toBe(200);
    expect((await node.admin("/admin/master-key", { json: { key: generateKey() } })).status).toBe(200);
    await sleep(400);
  }
  isRotating = false;
  expect(new Set((await loaded).flat())).toEqual(new Set([true]));
});
