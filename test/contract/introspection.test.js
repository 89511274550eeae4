import { decode } from "uma-macaroons";
import { describe, expect, test } from "vitest";
import { eventually } from "../../scripts/scratch.ts";
import { INACTIVE, times } from "../support/deployment.js";
import { ReferenceWriter } from "../support/reference.js";
import { cleanupAfterEach, deploy, enrol, ISSUER, rowsOf } from "../support/stores.js";

const cleanup = cleanupAfterEach();
const countActive = (answers) => answers.filter(({ active }) => active).length;

describe("an answer", () => {
  test("has the grant after narrowing, and the whole record", async () => {
    const server = await deploy(cleanup);
    const { client, rs1, rs2, send, grant } = await enrol(server);
    const exp = Math.floor(server.clock() / 1000) + 100;
    const answer = await server.receive(rs2, rs1.extend(send({ exp })).claims({ scope: "read" }).to(rs2.uri));
    const [first] = decode(grant).blocks;
    const { client_id } = client;
    const iat = Math.floor(first.issuedAt / 1000);
    expect(answer).toEqual({
      active: true,
      token_type: "Bearer",
      iss: ISSUER,
      sub: client_id,
      client_id,
      scope: "read",
      exp,
      iat,
      jti: first.nonce,
      chain: expect.any(Array),
    });
    expect(answer.chain.map(({ uri, to }) => [uri, to])).toEqual([
      [ISSUER, client.uri],
      [client.uri, rs1.uri],
      [rs1.uri, rs2.uri],
      [rs2.uri, undefined],
    ]);
  });

  test("gives nothing that a possessor wrote for itself", async () => {
    const server = await deploy(cleanup);
    const { client, rs1, send } = await enrol(server);
    const permissions = [{ resource_id: "x", resource_scopes: ["y"] }];
    const answer = await server.receive(
      rs1,
      send({ scope: "read admin", sub: "root", client_id: "x", bearer: true, permissions, active: 1 }),
    );
    expect(answer).toMatchObject({ scope: "read", sub: client.client_id, client_id: client.client_id });
    expect([answer.bearer, answer.permissions]).toEqual([undefined, undefined]);
    expect(await server.receive(rs1, send({ scope: "admin" }))).not.toHaveProperty("scope");
  });

  test("opens a sealed group for its readers only, whatever the caller says", async () => {
    const server = await deploy(cleanup);
    const { client, rs1, rs2, third, grant } = await enrol(server);
    const request = client.extend(grant).ask(third.uri);
    const reply = third
      .extend(request)
      .seal({ born: "1990-01-31" }, { readers: [rs2.uri] })
      .finish();
    const sent = client.resume(request, reply).to(rs1.uri);
    const sealedIn = ({ chain }) => chain[1].nested[0].sealed;
    expect(sealedIn(await server.receive(rs1, sent, { caller: rs2.uri }))).toEqual([null]);
    const passed = rs1.extend(sent).to(rs2.uri);
    expect(await server.introspect(rs1, passed)).toEqual(INACTIVE);
    expect(sealedIn((await server.admin("/admin/verify", { json: { token: passed } })).body)).toEqual([null]);
    expect(sealedIn(await server.receive(rs2, passed))).toEqual([{ born: "1990-01-31" }]);
    expect(JSON.stringify([await rowsOf(server, "audit"), server.logs])).not.toContain("1990-01-31");
  });

  test("is exactly inactive, with the reason in the log, or in the answer when explaining", async () => {
    const server = await deploy(cleanup);
    const explaining = await server.another({ explain: true });
    const { client, rs1, send, grant } = await enrol(server);
    const stranger = server.partyOf({ ...client.credentials, possessor_uri: "https://stranger.example" });
    const sent = send();
    for (const [token, reason] of [
      ["nonsense", "malformed"],
      [`um_${"A".repeat(90_000)}`, "too_large"],
      [grant, "wrong_recipient"],
      [`${sent.slice(0, -5)}${sent.at(-5) === "A" ? "B" : "A"}${sent.slice(-4)}`, "bad_mac"],
      [stranger.start().to(rs1.uri), "unknown_possessor"],
      [client.start().to(rs1.uri), "untrusted_origin"],
      [client.extend(grant).ask(rs1.uri), "incomplete"],
      [send({ exp: 1 }), "expired"],
      [send({ crit: ["ip"] }), "not_understood"],
    ]) {
      expect((await server.call("/introspect", { as: rs1, form: { token } })).text).toBe('{"active":false}');
      expect(server.logs.at(-1)).toMatchObject({ event: "token_refused", reason, caller: rs1.uri });
      expect(await explaining.introspect(rs1, token)).toEqual({ active: false, reason, detail: expect.any(String) });
    }
    expect(
      (await server.receive(rs1, send({ crit: ["ip", "day"] }), { understands: "day ip", token_type_hint: "x" }))
        .active,
    ).toBe(true);
  });

  test("is active for other origins and unaddressed chains only where the caller is registered so", async () => {
    const server = await deploy(cleanup);
    const { client, rs1, grant } = await enrol(server);
    const lenient = await server.register({ accept_any_origin: true, accept_unaddressed: true });
    const own = await server.receive(lenient, client.start().claims({ scope: "admin", sub: "root" }).to(lenient.uri));
    expect(Object.keys(own).sort()).toEqual(["active", "chain", "exp", "iat", "token_type"]);
    const unaddressed = (party) => party.extend(client.extend(grant).finish(), { allowUnaddressed: true }).finish();
    expect((await server.introspect(lenient, unaddressed(lenient))).active).toBe(true);
    expect(await server.introspect(rs1, unaddressed(rs1))).toEqual(INACTIVE);
  });
});

describe("replay", () => {
  test("a hand-over is accepted once, however the recipient wraps it, and a grant is never spent", async () => {
    const server = await deploy(cleanup);
    const { client, rs1, rs2, send, grant } = await enrol(server);
    const sent = send();
    expect(await server.verdict(sent)).toBe("active");
    expect((await server.receive(rs1, sent)).active).toBe(true);
    expect([await server.receive(rs1, sent), await server.introspect(rs1, sent)]).toEqual([INACTIVE, INACTIVE]);
    expect(await server.verdict(sent)).toBe("replayed");
    expect(countActive(await times(3, () => server.receive(rs2, rs1.extend(sent).to(rs2.uri))))).toBe(3);
    expect(countActive(await times(3, () => server.introspect(client, grant)))).toBe(3);
  });

  test("of many that arrive together, each is accepted exactly once", async () => {
    const server = await deploy(cleanup);
    const { rs1, send } = await enrol(server);
    const tokens = Array.from({ length: 40 }, () => send());
    const answers = await times(200, (index) => server.receive(rs1, tokens[index % 40]));
    expect(tokens.map((_, at) => countActive(answers.filter((_, index) => index % 40 === at)))).toEqual(
      tokens.map(() => 1),
    );
  });

  test("a refusal spends nothing", async () => {
    const server = await deploy(cleanup);
    const { rs1, rs2, send } = await enrol(server);
    const sent = send({ crit: ["ip"] });
    expect([await server.introspect(rs2, sent), await server.receive(rs1, sent)]).toEqual([INACTIVE, INACTIVE]);
    expect((await server.receive(rs1, sent, { understands: "ip" })).active).toBe(true);
  });

  test("a hand-over is its URI, nonce and time, not its text, and nobody else's block can use it up", async () => {
    const server = await deploy(cleanup);
    const { client, third } = await enrol(server);
    const rs = await server.register({ accept_any_origin: true });
    const [nonce, time] = [Buffer.alloc(16, 7), server.clock()];
    const written = ({ uri, possessor_key: key }, claims) =>
      new ReferenceWriter().block({ uri, key }, { nonce, time }).claims(claims).to(rs.uri).text;
    expect((await server.introspect(rs, written(client, { n: 1 }))).active).toBe(true);
    expect(await server.introspect(rs, written(client, { n: 2 }))).toEqual(INACTIVE);
    expect((await server.introspect(rs, written(third, { n: 1 }))).active).toBe(true);
  });

  test("a short block of the recipient's does not have the hand-over forgotten early", async () => {
    const server = await deploy(cleanup, { purgeInterval: 1, auditRetention: 1 });
    const { rs1, send } = await enrol(server);
    const sent = send({ exp: server.clock() / 1000 + 3000 });
    const brief = rs1
      .extend(sent)
      .claims({ exp: server.clock() / 1000 + 20 })
      .finish();
    expect((await server.introspect(rs1, brief)).active).toBe(true);
    server.advance(2900);
    await eventually(async () => (await rowsOf(server, "audit")).length === 0);
    expect(await server.verdict(sent)).toBe("replayed");
  });

  test("a request is accepted once, gives no authority, and leaves the hand-over unspent", async () => {
    const server = await deploy(cleanup);
    const { client, rs1, third, grant, send } = await enrol(server);
    const purpose = { purpose: "claims_request" };
    const request = client.extend(grant).ask(third.uri);
    expect(await server.introspect(rs1, request, purpose)).toEqual(INACTIVE);
    expect(await server.introspect(third, request, purpose)).toEqual({
      active: true,
      asker: client.uri,
      exp: expect.any(Number),
      chain: expect.any(Array),
    });
    expect(await server.introspect(third, request, purpose)).toEqual(INACTIVE);
    const resumed = client.resume(request, third.extend(request).finish());
    expect((await server.introspect(third, resumed.ask(third.uri), purpose)).active).toBe(true);
    expect((await server.receive(third, resumed.to(third.uri))).active).toBe(true);
    expect((await server.introspect(third, client.start().ask(third.uri), purpose)).active).toBe(true);
    expect(await server.introspect(rs1, send(), purpose)).toEqual(INACTIVE);
  });
});

describe("revocation", () => {
  const revoke = async (server, as, token, more) =>
    (await server.call("/revoke", { as, form: { token, ...more } })).status;

  test("of a block ends what descends from it, and nothing beside it", async () => {
    const server = await deploy(cleanup);
    const { client, rs1, rs2, send } = await enrol(server);
    const sent = send();
    const passed = rs1.extend(sent).to(rs2.uri);
    expect(await revoke(server, client, passed, { token_type_hint: "refresh_token" })).toBe(200);
    expect([await server.verdict(sent), await server.verdict(passed), await server.verdict(send())]).toEqual([
      "revoked",
      "revoked",
      "active",
    ]);
  });

  test("of a grant is its client's or the admin's, and outlasts the grant", async () => {
    const server = await deploy(cleanup, { tokenLifetime: 86_400, purgeInterval: 1, auditRetention: 1 });
    const { client, rs1, rs2, send, grant } = await enrol(server);
    expect([await revoke(server, rs1, send()), await revoke(server, rs2, grant)]).toEqual([400, 400]);
    expect(await revoke(server, rs1, rs1.extend(send()).finish(), { target: "grant" })).toBe(400);
    expect((await server.receive(rs1, send())).active).toBe(true);
    expect(await revoke(server, client, send({ exp: 1 }), { target: "grant" })).toBe(200);
    const [byToken, byId] = await times(2, () => server.grant(client));
    await server.admin("/admin/revoke", { json: { token: byToken } });
    await server.admin("/admin/revoke", { json: { grant: decode(byId).blocks[0].nonce } });
    server.advance(86_300);
    await eventually(async () => (await rowsOf(server, "audit")).length === 0);
    for (const token of [grant, byToken, byId]) expect(await server.verdict(token)).toBe("revoked");
  });

  test("of a third party's block ends the chain that it vouched in", async () => {
    const server = await deploy(cleanup);
    const { client, rs1, third, grant } = await enrol(server);
    const request = client.extend(grant).ask(third.uri);
    const reply = third.extend(request).claims({ member: true }).finish();
    expect(await revoke(server, third, reply)).toBe(200);
    expect(await server.receive(rs1, client.resume(request, reply).to(rs1.uri))).toEqual(INACTIVE);
  });

  test.each([
    ["has retired its key", (server, id) => server.admin(`/register/${id}/key`, { json: { grace: 0 } })],
    ["has been deleted", (server, id) => server.admin(`/register/${id}`, { method: "DELETE" })],
  ])("in a chain where another party %s ends what was meant, or is refused", async (_, remove) => {
    const server = await deploy(cleanup);
    const { client, rs1, rs2, send, grant } = await enrol(server);
    const sent = send();
    const passed = rs1.extend(sent).to(rs2.uri);
    await remove(server, rs1.client_id);
    expect([await revoke(server, client, passed, { target: "grant" }), await revoke(server, rs2, passed)]).toEqual([
      400, 400,
    ]);
    expect([await revoke(server, client, passed), await server.verdict(sent)]).toEqual([200, "revoked"]);
    expect(await server.verdict(grant)).toBe("active");
    await server.admin("/admin/issuer-key", { json: { grace: 0 } });
    expect(await revoke(server, client, passed, { target: "grant" })).toBe(200);
  });

  test("is not held up by a later party's sealed group that does not open", async () => {
    const server = await deploy(cleanup);
    const { client, rs1, rs2, send, grant } = await enrol(server);
    const broken = new ReferenceWriter(send())
      .block({ uri: rs1.uri, key: rs1.possessor_key })
      .sealed({ readers: [], claims: {} }, { spoil: true })
      .to(rs2.uri).text;
    expect(await server.verdict(broken)).toBe("bad_seal");
    expect([await revoke(server, client, broken, { target: "grant" }), await server.verdict(grant)]).toEqual([
      200,
      "revoked",
    ]);
  });

  test("of a block lasts, whatever date a chain that nobody can verify gives it", async () => {
    const server = await deploy(cleanup);
    const { client, rs1, send } = await enrol(server);
    const sent = send();
    const nonce = Buffer.from(decode(sent).blocks[1].nonce, "base64url");
    const backdated = new ReferenceWriter().block({ uri: client.uri, key: rs1.possessor_key }, { nonce, time: 0 }).text;
    expect([await revoke(server, client, backdated), await server.verdict(sent)]).toEqual([200, "revoked"]);
    expect((await rowsOf(server, "revocations"))[0].until).toBeGreaterThan(server.clock() + 86_400_000);
  });

  test("cannot end another's grant through a chain that nobody can verify", async () => {
    const server = await deploy(cleanup);
    const { client, rs1, grant } = await enrol(server);
    const bytes = Buffer.from(grant.slice(3), "base64url");
    bytes.write(rs1.client_id, bytes.indexOf(`"client_id":"${client.client_id}`) + 13);
    const stranger = server.partyOf({ possessor_uri: client.uri, possessor_key: rs1.possessor_key });
    const forged = stranger.extend(`um_${bytes.toString("base64url")}`).to(rs1.uri);
    expect([await revoke(server, rs1, forged, { target: "grant" }), await server.verdict(grant)]).toEqual([
      400,
      "active",
    ]);
  });

  test("of an unknown or forged token is 200, and revokes nothing", async () => {
    const server = await deploy(cleanup);
    const { client, grant } = await enrol(server);
    const stranger = server.partyOf({
      possessor_uri: "https://elsewhere.example",
      possessor_key: client.possessor_key,
    });
    const foreign = stranger.start().to(client.uri);
    for (const token of ["nonsense", "x".repeat(43), `${grant.slice(0, -12)}${"A".repeat(12)}`, foreign])
      for (const more of [{}, { target: "grant" }]) expect(await revoke(server, client, token, more)).toBe(200);
    expect(await rowsOf(server, "revocations")).toEqual([]);
  });
});

test("only a caller that asks is told of a replay, and only of one that it had accepted itself", async () => {
  const server = await deploy(cleanup);
  const { client, rs1, rs2, send } = await enrol(server);
  const [spent, revoked, asks] = [send(), send(), { explain: "replayed" }];
  const REPLAYED = { ...INACTIVE, replayed: true };
  await server.call("/revoke", { as: client, form: { token: revoked } });
  expect((await server.receive(rs1, spent, asks)).active).toBe(true);
  expect([await server.receive(rs1, spent, asks), await server.receive(rs1, spent)]).toEqual([REPLAYED, INACTIVE]);
  expect(await server.introspect(rs2, spent, asks)).toEqual(INACTIVE);
  const tokens = [spent, revoked, `${spent.slice(0, -12)}${"A".repeat(12)}`];
  const { results } = await server.expecting(200, "/introspect/batch", { as: rs1, json: { tokens, ...asks } });
  expect(results).toEqual([REPLAYED, INACTIVE, INACTIVE]);
});
