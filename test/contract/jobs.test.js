// What a job keeps of its chain, and what ends it.
import { describe, expect, test } from "vitest";
import { INACTIVE } from "../support/deployment.js";
import { causeOf, startEdge } from "../support/edge.js";
import { cleanupAfterAll, cleanupAfterEach, contentsOf, ISSUER, rowsOf } from "../support/stores.js";
import { outcomeOf, ownerAt, redeem, startProvider } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const provider = await startProvider(cleanupAfterAll());
const DAY = 86_400;
const ENDED = "400 invalid_grant";

/** A person's chain goes from the edge to the shop, which defers it to the worker. That calls rs1. */
async function start(options) {
  const entry = { claims: { org: "/org" }, allow_programs: true };
  const world = await startEdge(cleanup, provider, entry, { purgeInterval: 1, ...options });
  const { server, edge, rs1 } = world;
  const shop = await server.register({ possessor_uri: "https://shop.example", max_deferral: 30 * DAY });
  const worker = await server.register({ possessor_uri: "https://worker.example", max_deferral: 30 * DAY });
  const accessToken = await world.sign({ scope: "read print", org: "acme" });
  const grant = (await world.exchange(accessToken)).body.access_token;
  const chainWith = (claims = {}) => edge.extend(grant).claims(claims).to(shop.uri);
  const defer = (chain = chainWith(), terms = {}, as = shop) =>
    server.call("/jobs", { as, form: { token: as.extend(chain).finish(), to: worker.uri, ...terms } });
  const resume = (job, more, as = worker) => server.call("/jobs/resume", { as, form: { job, ...more } });
  return {
    ...{ ...world, shop, worker, accessToken, grant, chainWith, defer, resume },
    jobOf: async (...given) => (await defer(...given)).body.job,
    grantOf: async (job) => (await resume(job)).body.access_token,
    onward: (resumed, to = rs1, more) => server.receive(to, worker.extend(resumed).to(to.uri), more),
  };
}

test("a job gives the same person and claims, again and again, until it is finished", async () => {
  const { server, edge, shop, worker, rs1, chainWith, jobOf, resume, grantOf, onward } = await start();
  const chain = chainWith();
  const { jti } = await server.receive(shop, chain);
  const deferredAt = server.clock();
  const job = await jobOf(chain, { scope: "read", lifetime: DAY });
  expect(job).toMatch(/^job_[\w-]{43}$/);
  await server.letPass(DAY - 600);
  const grants = [await grantOf(job), await grantOf(job)];
  for (const resumed of grants) {
    const seen = await onward(resumed);
    const person = { sub: "bob", sub_iss: provider.issuer, claims: { org: "acme" }, client_id: edge.client_id };
    expect(seen).toMatchObject({ ...person, scope: "read", jti });
    expect(seen.deferred.chain.map(({ uri }) => uri)).toEqual([ISSUER, edge.uri, shop.uri]);
    expect([seen.deferred.at - deferredAt < 5000, seen.deferred.until - seen.deferred.at]).toEqual([true, 1000 * DAY]);
  }
  const [entry] = (await server.admin(`/admin/audit?grant=${jti}`)).body.items;
  expect(entry.chain.map(({ uri }) => uri)).toEqual([ISSUER, edge.uri, shop.uri, ISSUER, worker.uri, rs1.uri]);
  expect(entry.deferred_at).toBe(entry.chain[2].issuedAt);
  const kept = JSON.stringify([await contentsOf(server), server.logs]);
  for (const secret of [job.slice(4), "acme"]) expect(kept).not.toContain(secret);

  for (const as of [shop, rs1]) expect(outcomeOf(await resume(job, {}, as))).toBe(ENDED);
  expect(outcomeOf(await server.call("/jobs/finish", { as: rs1, form: { job } }))).toBe("400 unauthorized_client");
  for (const as of [worker, shop]) await server.expecting(200, "/jobs/finish", { as, form: { job } });
  expect([outcomeOf(await resume(job)), await onward(grants[0])]).toEqual([ENDED, INACTIVE]);
});

test("neither a job nor its grant outlasts its lifetime", async () => {
  const { server, jobOf, resume, grantOf, onward } = await start();
  const job = await jobOf(undefined, { lifetime: 100 });
  const resumed = await grantOf(job);
  await server.letPass(130);
  expect(await onward(resumed)).toEqual(INACTIVE);
  await expect.poll(async () => outcomeOf(await resume(job))).toBe(ENDED);
  await expect.poll(() => rowsOf(server, "uma_jobs")).toEqual([]);
});

test("max_deferral is the admin's to give", async () => {
  const { server, edge, grant, rs1, shop, defer } = await start();
  const put = ({ client_id, registration_access_token }, max_deferral, bearer = registration_access_token) =>
    server.admin(`/register/${client_id}`, {
      method: "PUT",
      json: { client_id, max_deferral },
      ...(bearer && { bearer }),
    });
  expect((await put(rs1, DAY)).body).not.toHaveProperty("max_deferral");
  expect(outcomeOf(await defer(edge.extend(grant).to(rs1.uri), {}, rs1))).toBe("400 unauthorized_client");
  expect((await put(shop, 30 * DAY + 1, null)).status).toBe(400);
  await put(shop, 600, null);
  expect((await put(shop, DAY)).body.max_deferral).toBe(600);
  expect(causeOf(await defer(undefined, { lifetime: 601 }))).toMatch(/max_deferral allows a lifetime of only 600 s/);
  expect([(await defer(undefined, { lifetime: 600 })).status, (await defer()).body.expires_in]).toEqual([200, 600]);
  await put(shop, undefined, null);
  expect(outcomeOf(await defer())).toBe("400 unauthorized_client");
});

test("a clock that jumps ahead and back loses no job", async () => {
  const { server, jobOf, resume } = await start();
  const job = await jobOf(undefined, { lifetime: 3600 });
  server.time.error = 7_200_000;
  await server.purged();
  expect((await resume(job)).status).toBe(503);
  server.time.error = 0;
  expect((await resume(job)).status).toBe(200);
});

test("a job from a bearer grant stays one, and ends with its client's secret", async () => {
  const { server, shop, jobOf, resume } = await start();
  const app = await server.register({ scope: "read", allow_bearer: true });
  const job = await jobOf(await server.grant(app, { resource: shop.uri }), { to: shop.uri });
  expect((await server.receive(shop, (await resume(job, {}, shop)).body.access_token)).bearer).toBe(true);
  await server.admin(`/register/${app.client_id}/secret`, { json: { grace: 0 } });
  expect(outcomeOf(await resume(job, {}, shop))).toBe(ENDED);
});

test("a sender's limits hold in the job, or there is none", async () => {
  const { server, edge, grant, shop, worker, rs1, rs2, third, chainWith, defer, jobOf, grantOf, onward } =
    await start();
  const soon = { exp: server.clock() / 1000 + 1000 };
  const sealing = (claims) => edge.extend(grant).seal(claims, { readers: [] }).to(shop.uri);
  const request = edge.extend(grant).ask(third.uri);
  const vouched = edge.resume(request, third.extend(request).claims(soon).finish()).to(shop.uri);
  for (const [chain, terms, cause] of [
    ...[chainWith(soon), sealing(soon), vouched].map((it) => [it, { lifetime: 1001 }, /that a sender has set allows/]),
    [chainWith({ exp: 1e300 }), { lifetime: DAY + 1 }, /that a sender has set allows/],
    [chainWith({ aud: [] }), {}, /invalid_target/],
    [chainWith({ aud: [worker.uri, "urn:".padEnd(40_000, "x")] }), {}, /would be longer than/],
    [sealing({ aud: [worker.uri] }), {}, /a sealed audience/],
    [chainWith({ crit: ["amount"] }), {}, /does not understand/],
    [chainWith({ crit: ["provider_program"] }), {}, /a critical claim/],
    [sealing({ crit: ["amount"] }), {}, /may not read/],
    [sealing({ scope: "print" }), { scope: "read" }, /invalid_scope/],
    [chainWith(), { scope: "read delete" }, /invalid_scope/],
    [chainWith(), { to: "https://unknown.example" }, /invalid_target/],
    [chainWith(), { token: chainWith() }, /own closing block/],
    [edge.start().to(shop.uri), {}, /cannot be deferred/],
    ...["0", "-1", "soon", "Infinity"].map((lifetime) => [chainWith(), { lifetime }, /lifetime/]),
  ]) {
    expect(causeOf(await defer(chain, terms))).toMatch(cause);
  }
  expect(await rowsOf(server, "uma_jobs")).toEqual([]);
  expect((await defer(sealing(soon))).body.expires_in).toBeLessThanOrEqual(1000);
  expect((await defer(chainWith({ aud: [] }), { to: shop.uri })).status).toBe(200);
  const resumed = await grantOf(await jobOf(chainWith({ aud: [worker.uri, rs1.uri], scope: "print" })));
  expect([(await onward(resumed)).scope, await onward(resumed, rs2)]).toEqual(["print", INACTIVE]);
  const old = chainWith();
  server.advance(301);
  expect(causeOf(await defer(old))).toMatch(/has expired/);
});

test("deferring again does not extend a job, and outlives the first one's finish", async () => {
  const { server, worker, defer, jobOf, grantOf, resume, onward } = await start();
  let job = await jobOf(undefined, { lifetime: DAY });
  const { until } = (await onward(await grantOf(job))).deferred;
  expect(causeOf(await defer(await grantOf(job), { lifetime: DAY }, worker))).toMatch(
    /the job that the chain came from/,
  );
  for (let round = 0; round < 14; round++) {
    const next = await jobOf(await grantOf(job), {}, worker);
    await server.expecting(200, "/jobs/finish", { as: worker, form: { job } });
    job = next;
  }
  expect((await onward(await grantOf(job))).deferred.until).toBe(until);
  expect(causeOf(await defer(await grantOf(job), {}, worker))).toMatch(/32 blocks at most/);
  expect((await resume(job)).status).toBe(200);
});

test("a job's data must be the same, or absent on both sides", async () => {
  const { jobOf, resume } = await start();
  const [one, other] = ["a", "b"].map((letter) => ({ data_hash: letter.repeat(43) }));
  const [bound, unbound] = [await jobOf(undefined, one), await jobOf()];
  const answers = [
    await resume(bound, other),
    await resume(bound),
    await resume(unbound, one),
    await resume(bound, one),
  ];
  expect(answers.map(outcomeOf)).toEqual([ENDED, ENDED, ENDED, "200 ok"]);
});

describe("whatever would have ended the chain ends its job, the next job and their grants, for good", () => {
  const revoke = (server, as, token, more) => server.expecting(200, "/revoke", { as, form: { token, ...more } });
  const rotate = (server, { client_id }, grace) => server.admin(`/register/${client_id}/key`, { json: { grace } });
  const rotateIssuer = (server, grace) => server.admin("/admin/issuer-key", { json: { grace } });
  test.each(
    [
      ["a revoked block", ({ server, edge }, { chain }) => revoke(server, edge, chain)],
      ["a revoked grant", ({ server, edge, grant }) => revoke(server, edge, grant)],
      ["the grant's id", ({ server }, { jti }) => server.admin("/admin/revoke", { json: { grant: jti } })],
      [
        "a revoked grant of the job",
        ({ server }, { first }) => server.admin("/admin/revoke", { json: { token: first } }),
      ],
      ["a sign-out", ({ server, edge, accessToken }) => revoke(server, edge, accessToken)],
      ["a deleted client", ({ server, shop }) => server.admin(`/register/${shop.client_id}`, { method: "DELETE" })],
      ["a client's rotation with no grace", ({ server, edge }) => rotate(server, edge, 0)],
      ["the server's rotation with no grace", ({ server }) => rotateIssuer(server, 0)],
    ].flatMap(([name, end]) => [
      [name, "before", end],
      [name, "after", end],
    ]),
  )("%s, %s routine rotations", async (_, when, end) => {
    const world = await start();
    const { server, worker, shop, edge, resume, grantOf, jobOf, onward } = world;
    const chain = world.chainWith();
    const job = await jobOf(chain);
    if (when === "after") {
      await Promise.all([rotateIssuer(server, 60), rotate(server, shop, 60), rotate(server, edge, 60)]);
      await server.letPass(2 * DAY);
      await expect.poll(async () => (await rowsOf(server, "keys")).some(({ until }) => until)).toBe(false);
    }
    const first = await grantOf(job);
    const next = await jobOf(first, {}, worker);
    const second = await grantOf(next);
    const { jti, active } = await onward(second);
    expect(active).toBe(true);

    await end(world, { chain, jti, first });
    const outcomes = async () => [outcomeOf(await resume(job)), outcomeOf(await resume(next))];
    expect([await outcomes(), await onward(first), await onward(second)]).toEqual([[ENDED, ENDED], INACTIVE, INACTIVE]);
    await server.letPass(3 * DAY);
    await expect
      .poll(async () => [await rowsOf(server, "revocations"), await rowsOf(server, "uma_jobs")])
      .toEqual([[], []]);
    expect(await outcomes()).toEqual([ENDED, ENDED]);
  });

  test("as does a new issuer", async () => {
    const { server, worker, jobOf } = await start();
    const form = { job: await jobOf() };
    const renamed = await server.another({ issuer: "https://new.example" });
    expect(outcomeOf(await renamed.call("/jobs/resume", { as: worker, form }))).toBe(ENDED);
  });

  test("but not another client's claim to a grant whose key is gone", async () => {
    const { server, rs1, grant, jobOf, resume } = await start();
    const job = await jobOf();
    await rotateIssuer(server, 60);
    await server.letPass(120);
    await revoke(server, rs1, grant);
    expect((await resume(job)).status).toBe(200);
  });

  test.each(["a withdrawn policy", "a revoked successor"])(
    "%s ends an RPT's job, and an upgrade does not",
    async (end) => {
      const { server, client, worker, resume, defer } = await start();
      const json = { client_id: worker.client_id, scope: "uma_protection", max_deferral: 30 * DAY };
      await server.admin(`/register/${worker.client_id}`, { method: "PUT", json });
      const owner = await ownerAt(server, worker);
      const resource = await owner.resource();
      const policy = await owner.allow(resource, { anyone: true, scopes: ["view", "print"] });
      const rptAfter = async (rpt = "") =>
        (await redeem(server, client, await owner.ticket(resource, ["view", "print"]), { rpt })).body.access_token;
      const rpt = await rptAfter();
      const { job } = (await defer(client.extend(rpt).to(worker.uri), { scope: "view" }, worker)).body;
      const successor = await rptAfter(rpt);
      await server.letPass(2 * DAY);
      const seen = await server.receive(worker, (await resume(job)).body.access_token);
      expect([seen.scope, seen.permissions]).toEqual([
        undefined,
        [{ resource_id: resource, resource_scopes: ["view"] }],
      ]);
      if (end === "a revoked successor") await revoke(server, client, successor);
      else await (await ownerAt(server, worker)).call(`/policies/${policy}`, { method: "DELETE" });
      expect(outcomeOf(await resume(job))).toBe(ENDED);
    },
  );
});

test("a job's grant is no PAT, and a program's stays a program's", async () => {
  const { server, edge, shop, worker, rs1, exchange, sign, jobOf, grantOf, onward } = await start();
  const keeper = await server.register({ scope: "uma_protection", max_deferral: DAY });
  const job = await jobOf(await server.grant(keeper, { scope: "uma_protection" }), { to: keeper.uri }, keeper);
  const { access_token } = await server.expecting(200, "/jobs/resume", { as: keeper, form: { job } });
  expect((await server.call("/resources", { bearer: access_token })).status).toBe(401);

  const grant = (await exchange(await sign({ scope: "read", azp: "bob" }))).body.access_token;
  const resumed = await grantOf(await jobOf(edge.extend(grant).to(shop.uri), { to: worker.uri }));
  expect(await onward(resumed)).toEqual(INACTIVE);
  expect((await onward(resumed, rs1, { understands: "provider_program" })).sub).toMatch(/^program:/);
});

test("a job takes 2 to 3 KB", async () => {
  const { server, jobOf } = await start();
  await jobOf();
  const [{ size }] = await rowsOf(server, "uma_jobs");
  expect(Math.floor(size / 1000)).toBe(2);
});

test("jobs may take half of a service's storage, and finishing one makes room", async () => {
  const { server, shop, chainWith, jobOf } = await start({ storageLimit: 1 });
  const job = await jobOf();
  await server.store.db
    .updateTable("uma_jobs")
    .set({ size: 2 ** 19 })
    .execute();
  const other = await server.another();
  const deferThere = () =>
    other.call("/jobs", { as: shop, form: { token: shop.extend(chainWith()).finish(), to: shop.uri } });
  expect(causeOf(await deferThere())).toMatch(/^409 storage_limit_reached: .* 0.5 MB/);
  await server.expecting(200, "/jobs/finish", { as: shop, form: { job } });
  await expect.poll(async () => (await deferThere()).status).toBe(200);
});
