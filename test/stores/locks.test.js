// Every kind of write, against a lock that another process holds.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { generateKey } from "uma-macaroons";
import { describe, expect, inject, test } from "vitest";
import { newDatabase } from "../../scripts/databases.ts";
import { startProcess } from "../support/cli.js";
import { startLoad } from "../support/history.js";
import { lockPostgres, lockSqlite } from "../support/locks.js";
import { cleanupAfterAll, cleanupAfterEach, enrol, ISSUER } from "../support/stores.js";
import { exchange, outcomeOf, ownerAt, redeem, startProvider } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const provider = await startProvider(cleanupAfterAll());
const NEW_MASTER_KEY = generateKey();

async function deployOn(store) {
  const cwd = cleanup.folder();
  writeFileSync(join(cwd, "providers.json"), JSON.stringify([{ issuer: provider.issuer }]));
  const url = store === "PostgreSQL" && (await newDatabase(inject("urls").postgres));
  const args = ["--port", "0", "--issuer", ISSUER, "--data", ".", "--providers", "providers.json"];
  return {
    start: () => startProcess(cleanup, url ? [...args, "--database", url] : args, { cwd }),
    lock: (statement) =>
      url ? lockPostgres(cleanup, url, statement) : lockSqlite(cleanup, join(cwd, "uma-macaroons.db")),
  };
}

/** For each kind: the write, and a check that it has lasted, which is given the write's answer. */
async function writesAt(server) {
  const { client, rs1, send } = await enrol(server);
  const { pat, ...owner } = await ownerAt(server, rs1);
  const asOwner = (path, options) => server.call(path, { bearer: pat, ...options });
  const manage = (party, path = "", options = {}) =>
    server.call(`/register/${party.client_id}${path}`, { bearer: party.registration_access_token, ...options });
  const shared = async (terms) => {
    const resource = await owner.resource();
    return { resource, policy: await owner.allow(resource, terms) };
  };
  const asked = async () => {
    const { resource } = await shared({ on_request: true });
    await redeem(server, client, await owner.ticket(resource));
    const { items } = (await asOwner("/access-requests")).body;
    return { resource, id: items.find(({ resource_id }) => resource_id === resource).id };
  };
  const access = async (resource) => outcomeOf(await redeem(server, client, await owner.ticket(resource)));
  const idToken = await provider.forge({ aud: rs1.uri });
  const refresh = (refresh_token) =>
    server.call("/token", { as: rs1, form: { grant_type: "refresh_token", refresh_token } });
  const refreshToken = async () => (await exchange(server, rs1, idToken)).body.refresh_token;

  const [renamed, deleted, rekeyed, reissued] = await Promise.all([0, 1, 2, 3].map(() => server.register()));
  const [spent, revoked, revokedByAdmin] = [send(), send(), await server.grant(client)];
  const [replaced, removed, unshared] = [await owner.resource(), await owner.resource(), await owner.resource()];
  const [open, withdrawn] = [await shared({ anyone: true }), await shared({ anyone: true })];
  const [approved, denied] = [await asked(), await asked()];
  const [kept, ended] = [await refreshToken(), await refreshToken()];
  const redeemed = await owner.ticket(open.resource);
  const hasStatus = async (status, call) => (await call).status === status;

  return {
    "a hand-over": [
      () => server.call("/introspect", { as: rs1, form: { token: spent } }),
      async () => (await server.verdict(spent)) === "replayed",
    ],
    "a revocation": [
      () => server.call("/revoke", { as: client, form: { token: revoked } }),
      async () => (await server.verdict(revoked)) === "revoked",
    ],
    "the admin's revocation": [
      () => server.admin("/admin/revoke", { json: { token: revokedByAdmin } }),
      async () => (await server.verdict(revokedByAdmin)) === "revoked",
    ],
    "a registration": [() => server.admin("/register", { json: {} }), (party) => server.grant(party)],
    "a changed registration": [
      () => manage(renamed, "", { method: "PUT", json: { client_id: renamed.client_id, client_name: "New" } }),
      async () => (await manage(renamed)).body.client_name === "New",
    ],
    "a deletion": [() => manage(deleted, "", { method: "DELETE" }), () => hasStatus(401, manage(deleted))],
    "a new key": [
      () => manage(rekeyed, "/key", { json: { grace: 0 } }),
      async () => (await server.verdict(rekeyed.start().to(rs1.uri))) === "unknown_possessor",
    ],
    "a new secret": [() => manage(reissued, "/secret", { json: { grace: 0 } }), () => hasStatus(401, manage(reissued))],
    "a new issuer key": [
      () => server.admin("/admin/issuer-key", { json: {} }),
      // A key id is the four bytes after the version, the tag and the length.
      async () => (await server.grant(client)).slice(7, 12) !== revokedByAdmin.slice(7, 12),
    ],
    "a new master key": [
      () => server.admin("/admin/master-key", { json: { key: NEW_MASTER_KEY } }),
      () => hasStatus(400, server.admin("/admin/master-key", { json: { key: NEW_MASTER_KEY } })),
    ],
    "a resource": [
      () => asOwner("/resources", { json: { resource_scopes: [] } }),
      ({ _id }) => hasStatus(200, asOwner(`/resources/${_id}`)),
    ],
    "a changed resource": [
      () => asOwner(`/resources/${replaced}`, { method: "PUT", json: { resource_scopes: [], name: "New" } }),
      async () => (await asOwner(`/resources/${replaced}`)).body.name === "New",
    ],
    "a removed resource": [
      () => asOwner(`/resources/${removed}`, { method: "DELETE" }),
      () => hasStatus(404, asOwner(`/resources/${removed}`)),
    ],
    "a policy": [
      () => asOwner("/policies", { json: { resource_id: unshared, scopes: ["view"], anyone: true } }),
      async () => (await access(unshared)) === "200 ok",
    ],
    "a withdrawal": [
      () => asOwner(`/policies/${withdrawn.policy}`, { method: "DELETE" }),
      async () => (await access(withdrawn.resource)) === "403 request_denied",
    ],
    "a ticket": [
      () => asOwner("/permissions", { json: { resource_id: open.resource, resource_scopes: ["view"] } }),
      ({ ticket }) => hasStatus(200, redeem(server, client, ticket)),
    ],
    "a redemption": [() => redeem(server, client, redeemed), () => hasStatus(400, redeem(server, client, redeemed))],
    "an approval": [
      () => asOwner(`/access-requests/${approved.id}/approve`, { method: "POST" }),
      async () => (await access(approved.resource)) === "200 ok",
    ],
    "a denial": [
      () => asOwner(`/access-requests/${denied.id}/deny`, { method: "POST" }),
      async () => (await access(denied.resource)) === "403 request_denied",
    ],
    "a refresh token": [
      () => exchange(server, rs1, idToken),
      ({ refresh_token }) => hasStatus(200, refresh(refresh_token)),
    ],
    "a refresh": [() => refresh(kept), () => hasStatus(200, refresh(kept))],
    "a revoked refresh token": [
      () => server.call("/revoke", { as: rs1, form: { token: ended } }),
      () => hasStatus(400, refresh(ended)),
    ],
  };
}

describe.each(["SQLite", "PostgreSQL"])("a lock on %s", (store) => {
  test("gives every kind of write 503, and what is acknowledged afterwards survives kill -9", async () => {
    const { start, lock } = await deployOn(store);
    const server = await start();
    const writes = Object.entries(await writesAt(server));
    const release = await lock();
    const refused = await Promise.all(writes.map(async ([name, [write]]) => [name, (await write()).status]));
    expect(refused).toEqual(writes.map(([name]) => [name, 503]));
    expect((await server.call("/healthz")).status).toBe(200);
    await release();

    const answers = new Map();
    for (const [name, [write]] of writes) {
      const { status, body } = await write();
      expect(status, name).toBeLessThan(300);
      answers.set(name, body);
    }
    await server.stop("SIGKILL");
    server.url = (await start()).url;
    for (const [name, [, hasLasted]] of writes) expect(await hasLasted(answers.get(name)), name).toBeTruthy();
  });

  test("under load loses nothing, and lets no hand-over through twice", async () => {
    const { start, lock } = await deployOn(store);
    const nodes = [await start()];
    const load = await startLoad(nodes);
    cleanup.add(load.stop);
    for (let round = 0; round < 2; round++) {
      const release = await lock();
      await load.outage();
      await release();
      await load.progress();
    }
    await nodes[0].stop("SIGKILL");
    nodes[0] = await start();
    await load.check({ failures: [503, "no answer"] });
  });
});

test.each([
  ["lock table audit in exclusive mode", 503],
  // A node that froze while it changed a client would hold this one.
  ["select * from state for update", 200],
])("after %s in PostgreSQL, /readyz answers %i", async (statement, status) => {
  const { start, lock } = await deployOn("PostgreSQL");
  const server = await start();
  await lock(statement);
  expect((await server.call("/readyz")).status).toBe(status);
});
