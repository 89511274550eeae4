// The database that the first release wrote, and what must still hold of it.
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { query } from "../../scripts/databases.ts";
import { startServer } from "./deployment.js";
import { outcomeOf, redeem } from "./uma.js";

const fixture = (name) => new URL(`../fixtures/release-0.1/${name}`, import.meta.url);

export const STORED = JSON.parse(readFileSync(fixture("contents.json"), "utf8"));

/** How many rows each table has after the migrations. */
export const MIGRATED_ROWS = { ...STORED.rows, audit_pending: 0, audit_segments: 0, audit_postings: 0, uma_jobs: 0 };

export function copyDatabase(folder) {
  copyFileSync(fixture("uma-macaroons.db"), join(folder, "uma-macaroons.db"));
  return join(folder, "uma-macaroons.db");
}

export const copyToPostgres = (url) => query(url, readFileSync(fixture("../release-0.1-postgres.sql"), "utf8"));

export async function expectWhole(cleanup, store) {
  const { issuer, masterKey, providers, time, parties, tokens, album, policy, request } = STORED;
  const server = await startServer(cleanup, {
    store,
    issuer,
    masterKey,
    providers,
    time: { ahead: time - Date.now() },
  });
  const [client, rs] = [server.partyOf(parties.client), server.partyOf(parties.rs)];
  const owner = (path, options) => server.call(path, { bearer: tokens.pat, ...options });

  const audit = (await server.admin(`/admin/audit?possessor=${rs.uri}`)).body.items;
  expect([audit.map(({ sub }) => sub), (await owner("/audit")).body.items]).toEqual([
    ["bob", client.client_id],
    [expect.objectContaining({ resources: [album] })],
  ]);
  expect([await server.verdict(tokens.spent), await server.verdict(tokens.revoked)]).toEqual(["replayed", "revoked"]);
  expect(await server.receive(rs, tokens.underOldKeys)).toMatchObject({
    active: true,
    scope: "read",
    chain: [{}, { sealed: [{ pin: 1234 }] }, {}],
  });
  expect((await server.receive(rs, client.extend(await server.grant(client)).to(rs.uri))).active).toBe(true);
  expect(
    (await server.call(`/register/${client.client_id}`, { bearer: client.registration_access_token })).body.client_name,
  ).toBe("Café ☕");

  expect((await owner(`/resources/${album}`)).body).toEqual({ _id: album, resource_scopes: ["view", "print"] });
  expect((await owner("/policies")).body.items.map(({ id }) => id)).toContain(policy);
  expect((await owner(`/access-requests/${request}/approve`, { method: "POST" })).status).toBe(201);
  expect((await server.receive(rs, client.extend(tokens.rpt).to(rs.uri))).permissions).toEqual([
    { resource_id: album, resource_scopes: ["view"] },
  ]);
  expect((await redeem(server, client, tokens.ticket, { rpt: tokens.rpt })).body.upgraded).toBe(true);
  expect(
    outcomeOf(
      await server.call("/token", { as: rs, form: { grant_type: "refresh_token", refresh_token: tokens.refresh } }),
    ),
  ).toBe("200 ok");
}
