// Batched introspection, at the server.
import { decode, generateKey, Possessor } from "uma-macaroons";
import { expect, test } from "vitest";
import { INACTIVE, times } from "../support/deployment.js";
import { cleanupAfterEach, deploy, enrol, ISSUER } from "../support/stores.js";
import { outcomeOf, ownerAt } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const post = (server, as, json, more) => server.call("/introspect/batch", { as, json, ...more });
const resultsOf = async (...given) => (await post(...given)).body.results;
const many = (length, make) => Array.from({ length }, make);

test("each token gets the answer that RFC 7662's endpoint gives, whatever its neighbours are", async () => {
  const server = await deploy(cleanup, { explain: true });
  const { client, rs1, rs2, grant, send } = await enrol(server);
  const { batch_introspection_endpoint } = (await server.call("/.well-known/oauth-authorization-server")).body;
  expect(batch_introspection_endpoint).toBe(`${ISSUER}/introspect/batch`);
  const [spent, revoked] = [send(), send()];
  await server.introspect(rs1, spent);
  await server.call("/revoke", { as: client, form: { token: revoked } });
  const sealed = (readers) => client.extend(grant).seal({ pin: 1 }, { readers }).to(rs1.uri);
  const tokens = [
    ...[send({ scope: "read" }), spent, sealed([rs1.uri]), revoked, sealed([rs2.uri]), send({ exp: 1 })],
    ...["nonsense", `um_${"A".repeat(90_000)}`, send({ note: "é".repeat(30_000) }), "um_\u0000\ud800"],
    ...[send({ crit: ["ip"] }), send({ crit: ["other"] }), client.extend(grant).to(rs2.uri), grant],
    `${send().slice(0, -12)}${"A".repeat(12)}`,
    new Possessor({ uri: "x:stranger", key: generateKey() }).start().to(rs1.uri),
  ];
  // A second deployment would have other keys, so the admin's preview stands in for the first of two introspections.
  const expected = await times(tokens.length, (at) =>
    server.verdict(tokens[at], { caller: rs1.uri, understands: ["ip"] }),
  );
  const results = await resultsOf(server, rs1, { tokens, understands: "ip" });
  expect(results.map(({ reason }) => reason ?? "active")).toEqual(expected);
  expect(new Set(expected).size).toBe(10);
  expect(results.map(({ chain }) => chain?.[1].nonce)).toEqual(
    tokens.map((token, at) => (expected[at] === "active" ? decode(token).blocks[1].nonce : undefined)),
  );
  expect([results[2].chain[1].sealed, results[4].chain[1].sealed]).toEqual([[{ pin: 1 }], [null]]);
  const alone = await server.introspect(rs1, send({ scope: "read" }));
  const chain = [alone.chain[0], { ...alone.chain[1], nonce: expect.any(String), issuedAt: expect.any(Number) }];
  expect(results[0]).toEqual({ ...alone, exp: expect.any(Number), chain });
});

test("a hand-over is accepted once: within a batch, across batches and nodes, and across the two endpoints", async () => {
  const one = await deploy(cleanup);
  const two = await one.another();
  const { rs1, send } = await enrol(one);
  const tokens = many(100, () => send());
  const [twice, reversed, alone] = await Promise.all([
    resultsOf(one, rs1, { tokens: [...tokens, ...tokens] }),
    resultsOf(two, rs1, { tokens: tokens.toReversed() }),
    times(100, (at) => two.introspect(rs1, tokens[at])),
  ]);
  const accepted = tokens.map(
    (_, at) => twice[at].active + twice[100 + at].active + reversed[99 - at].active + alone[at].active,
  );
  expect(accepted).toEqual(Array(100).fill(1));
  expect((await one.admin(`/admin/audit?possessor=${rs1.uri}&limit=1000`)).body.items).toHaveLength(400);
});

test("the caller authenticates as it does for one token, and a refused request spends nothing", async () => {
  const server = await deploy(cleanup);
  const { client, rs1, third, grant, send } = await enrol(server);
  const { client_id, client_secret } = rs1;
  const tokens = [send()];
  for (const [as, json, outcome] of [
    [undefined, { tokens }, "401 invalid_client"],
    [undefined, { tokens, client_id, client_secret: "guess" }, "401 invalid_client"],
    [rs1, { tokens, client_id, client_secret }, "400 invalid_request"],
    [rs1, { tokens, purpose: "other" }, "400 invalid_request"],
    [rs1, { tokens: [...tokens, 7] }, "400 invalid_request"],
    [rs1, { tokens: [] }, "400 invalid_request"],
    [rs1, tokens, "400 invalid_request"],
    [rs1, { tokens: [...tokens, ...Array(256).fill("")] }, "400 invalid_request"],
    [rs1, { tokens: [...tokens, "x".repeat(256 * 1024)] }, "413 invalid_request"],
  ]) {
    const answer = await post(server, as, json);
    expect([outcomeOf(answer), answer.text.includes(tokens[0])]).toEqual([outcome, false]);
  }
  const full = await resultsOf(server, undefined, {
    tokens: [...tokens, ...Array(255).fill("")],
    client_id,
    client_secret,
  });
  expect(full).toEqual([expect.objectContaining({ active: true }), ...Array(255).fill(INACTIVE)]);
  const { pat } = await ownerAt(server, rs1);
  expect(await resultsOf(server, undefined, { tokens: [send()] }, { bearer: pat })).toMatchObject([{ active: true }]);
  const asking = { tokens: [client.extend(grant).ask(third.uri), send()], purpose: "claims_request" };
  expect(await resultsOf(server, third, asking)).toMatchObject([{ asker: client.uri }, INACTIVE]);
});

test("its tokens count against the overload limit, and those beyond it get no verdict and stay unspent", async () => {
  const server = await deploy(cleanup, { maxPending: 5 });
  const { rs1, send } = await enrol(server);
  const tokens = many(8, () => send());
  const results = await resultsOf(server, rs1, { tokens });
  expect(results.slice(0, 5).map(({ active }) => active)).toEqual(Array(5).fill(true));
  expect(results.slice(5)).toEqual(Array(3).fill({ error: "temporarily_unavailable", retry_after: 1 }));
  expect((await resultsOf(server, rs1, { tokens: tokens.slice(4) })).map(({ active }) => active)).toEqual([
    false,
    true,
    true,
    true,
  ]);
  expect(await server.metric("pending_requests")).toBe(1);
});

test("tokens that name strangers share one lookup for the batch", async () => {
  const server = await deploy(cleanup);
  const { rs1, send } = await enrol(server);
  await server.introspect(rs1, send());
  const forged = many(50, () => new Possessor({ uri: `x:${generateKey()}`, key: generateKey() }).start().to(rs1.uri));
  const before = await server.metric("party_lookups_total");
  expect(await resultsOf(server, rs1, { tokens: [...forged, send()] })).toMatchObject([
    ...forged.map(() => INACTIVE),
    { active: true },
  ]);
  expect((await server.metric("party_lookups_total")) - before).toBe(1);
});

test("a store that fails gives no verdict on a good token, and 503 if that leaves none", async () => {
  const server = await deploy(cleanup);
  const { rs1, send } = await enrol(server);
  await server.introspect(rs1, send());
  await server.store.db.schema.dropTable("audit_pending").execute();
  expect(await resultsOf(server, rs1, { tokens: [send(), "nonsense"] })).toEqual([
    { error: "temporarily_unavailable", retry_after: 1 },
    INACTIVE,
  ]);
  expect(outcomeOf(await post(server, rs1, { tokens: [send(), send()] }))).toBe("503 temporarily_unavailable");
});
