import { generateKey, Possessor } from "uma-macaroons";
import { expect, test } from "vitest";
import { INACTIVE, sleep, times } from "../support/deployment.js";
import { cleanupAfterEach, deploy, enrol } from "../support/stores.js";
import { outcomeOf, ownerAt, redeem } from "../support/uma.js";

const cleanup = cleanupAfterEach();

async function twoNodes(options) {
  const one = await deploy(cleanup, options);
  return { one, two: await one.another(), ...(await enrol(one)) };
}

test("a hand-over or a ticket that is sent to both at once succeeds exactly once", async () => {
  const { one, two, client, rs1, send } = await twoNodes();
  const tokens = Array.from({ length: 100 }, () => send());
  const [atOne, atTwo] = await Promise.all([
    times(100, (index) => one.receive(rs1, tokens[index])),
    times(100, (index) => two.receive(rs1, tokens[99 - index])),
  ]);
  expect(atOne.map(({ active }, index) => active + atTwo[99 - index].active)).toEqual(tokens.map(() => 1));

  const owner = await ownerAt(one, rs1);
  const resource = await owner.resource();
  await owner.allow(resource, { anyone: true });
  await times(10, async () => {
    const ticket = await owner.ticket(resource);
    const answers = await Promise.all([one, two].map((node) => redeem(node, client, ticket)));
    expect(answers.map(outcomeOf).sort()).toEqual(["200 ok", "400 invalid_grant"]);
  });
});

test("a possessor that one has just failed to find is known at once when the other registers it", async () => {
  const { one, two, rs1, send } = await twoNodes();
  const uri = "https://late.example";
  const passed = rs1.extend(send()).to(uri);
  expect(await two.verdict(new Possessor({ uri, key: generateKey() }).extend(passed).finish())).toBe(
    "unknown_possessor",
  );
  expect((await two.receive(await one.register({ possessor_uri: uri }), passed)).active).toBe(true);
});

test("a revocation holds on the other at once, and a deletion or rotation within a second", async () => {
  const { one, two, client, rs1, rs2, third, send } = await twoNodes();
  const [viaRs2, viaThird] = [rs2, third].map((party) => party.extend(rs1.extend(send()).to(party.uri)).to(rs1.uri));
  const sent = send();
  for (const token of [viaRs2, viaThird, sent]) expect(await two.verdict(token)).toBe("active");
  await one.call("/revoke", { as: client, form: { token: sent } });
  expect(await two.verdict(sent)).toBe("revoked");
  await one.admin(`/register/${rs2.client_id}`, { method: "DELETE" });
  await one.admin(`/register/${third.client_id}/key`, { json: { grace: 0 } });
  await sleep(1000);
  for (const token of [viaRs2, viaThird]) expect(await two.verdict(token)).toBe("unknown_possessor");
  await expect(two.grant(rs2)).rejects.toThrow("invalid_client");
});

test("a node that finds a gap in the change log forgets all that it had cached", async () => {
  const { one, two, rs1, send } = await twoNodes();
  expect((await two.receive(rs1, send())).active).toBe(true);
  await one.store.transaction(async (db) => {
    await db.deleteFrom("keys").where("holder", "=", rs1.client_id).execute();
    await db.updateTable("state").set({ version: 5 }).execute();
  });
  await sleep(1000);
  await expect(two.receive(rs1, send())).rejects.toThrow("invalid_client");
});

test("tokens that name strangers share a few paced queries, and hold up nobody else", async () => {
  const { one, rs1, send } = await twoNodes();
  const strangers = () => {
    const [first, ...rest] = Array.from(
      { length: 20 },
      () => new Possessor({ uri: `x:${generateKey()}`, key: generateKey() }),
    );
    return rest.reduce((draft, next) => next.extend(draft.to(next.uri)), first.start()).to(rs1.uri);
  };
  const tokens = Array.from({ length: 200 }, strangers);
  await one.receive(rs1, send());
  const [before, began] = [await one.metric("party_lookups_total"), performance.now()];
  const [refused, accepted] = await Promise.all([
    times(200, (index) => one.introspect(rs1, tokens[index])),
    one.receive(rs1, send()),
  ]);
  expect([refused, accepted.active]).toEqual([tokens.map(() => INACTIVE), true]);
  for (const token of tokens.slice(0, 20)) await one.introspect(rs1, token);
  const queries = (await one.metric("party_lookups_total")) - before;
  expect(queries).toBeLessThanOrEqual(2 + (performance.now() - began) / 24);
  expect(await one.metric("cached_parties")).toBe(2);
});

test("more possessors than the cache holds all work, and the cache stays within its size", async () => {
  const server = await deploy(cleanup, { cacheSize: 1024 });
  const rs = await server.register({ accept_any_origin: true });
  const parties = [];
  while (parties.length < 1200) parties.push(...(await times(50, () => server.register())));
  for (const from of [0, 200, 400, 600, 800, 1000, 0]) {
    const answers = await times(200, (index) => server.introspect(rs, parties[from + index].start().to(rs.uri)));
    expect(answers.every(({ active }) => active)).toBe(true);
  }
  expect(await server.metric("cached_parties")).toBeLessThanOrEqual(1024);
});

test("a key that was moved to another party's row opens for neither, and harms nobody else", async () => {
  const { one, two, client, rs1, rs2, third } = await twoNodes();
  await one.store.db.updateTable("keys").set({ holder: rs2.client_id }).where("holder", "=", third.client_id).execute();
  const grant = await two.grant(client);
  const impostor = two.partyOf({ ...rs2.credentials, possessor_key: third.possessor_key });
  const passed = client.extend(grant).to(rs2.uri);
  expect(await two.verdict(impostor.extend(passed).to(rs1.uri))).toBe("unknown_possessor");
  expect(await two.verdict(rs2.extend(passed).to(rs1.uri))).toBe("active");
  expect(two.logs).toContainEqual(expect.objectContaining({ event: "key_damaged", client_id: rs2.client_id }));
});

test("a key under a master key that this node cannot reach gives no verdict", async () => {
  const { one, two, rs1, third } = await twoNodes();
  await one.store.db.insertInto("master_keys").values({ id: "unknown", generation: -1 }).execute();
  await one.store.db.updateTable("keys").set({ master_id: "unknown" }).where("holder", "=", third.client_id).execute();
  const answer = await two.call("/introspect", { as: rs1, form: { token: third.start().to(rs1.uri) } });
  expect([answer.status, two.logs.filter(({ event }) => event === "key_damaged")]).toEqual([503, []]);
});
