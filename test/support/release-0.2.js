// The databases that release 0.2 wrote, and what must still hold of them.
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { query } from "../../scripts/databases.ts";
import { EXCHANGE } from "./access-tokens.js";
import { startServer } from "./deployment.js";
import { contentsOf } from "./stores.js";
import { outcomeOf, redeem } from "./uma.js";

const fixture = (name) => new URL(`../fixtures/release-0.2/${name}`, import.meta.url);

export function copyDatabase(folder) {
  copyFileSync(fixture("sqlite.db"), join(folder, "uma-macaroons.db"));
  return join(folder, "uma-macaroons.db");
}

export const copyToPostgres = (url) => query(url, readFileSync(fixture("postgres.sql"), "utf8"));

/** `writtenOn` is "sqlite" or "postgres". The server's clock is set back to when that was. */
export async function startOn(cleanup, store, writtenOn, options) {
  const stored = JSON.parse(readFileSync(fixture(`${writtenOn}.json`), "utf8"));
  const { issuer, masterKey, provider, keys, time, parties } = stored;
  const providers = [{ ...provider, jwks_uri: (await cleanup.service(() => Response.json({ keys }))).origin }];
  const ahead = time - Date.now();
  const server = await startServer(cleanup, { store, issuer, masterKey, providers, time: { ahead }, ...options });
  return { ...stored, server, client: server.partyOf(parties.client), rs: server.partyOf(parties.rs) };
}

export async function expectWhole(cleanup, store, writtenOn) {
  const contents = await contentsOf({ store });
  const { server, client, rs, tokens, album, ...stored } = await startOn(cleanup, store, writtenOn);
  const owner = (path, options) => server.call(path, { bearer: tokens.pat, ...options });
  const receive = (grant) => server.receive(rs, client.extend(grant).to(rs.uri));
  const exchange = (subject_token) => server.call("/token", { as: client, form: { ...EXCHANGE, subject_token } });
  for (const [table, count] of Object.entries(stored.rows)) expect(contents[table], table).toHaveLength(count);

  // One packed batch is in the index, and the other still waits for it.
  expect((await server.admin(`/admin/audit?possessor=${rs.uri}`)).body.items).toEqual(stored.audit);
  expect(stored.audit).toHaveLength(7);
  expect([await server.verdict(tokens.spent), await server.verdict(tokens.revoked)]).toEqual(["replayed", "revoked"]);
  await server.grant({ ...client, client_secret: stored.oldSecret });

  expect(await receive(tokens.exchanged)).toMatchObject({ sub: "dave", exchanged: { client_id: "web" } });
  expect(await server.verdict(tokens.revokedExchanged)).toBe("revoked");
  expect((await exchange(tokens.revokedAccessToken)).body.error_description).toMatch(/has been revoked/);
  expect(outcomeOf(await exchange(tokens.accessToken))).toBe("200 ok");
  await server.expecting(200, "/revoke", { as: client, form: { token: tokens.exchanged } });
  expect((await exchange(tokens.accessToken)).body.error_description).toMatch(/has been revoked/);

  expect((await owner("/policies")).body.items.map(({ id }) => id)).toContain(stored.policy);
  expect((await receive(tokens.rpt)).permissions).toEqual([{ resource_id: album, resource_scopes: ["view"] }]);
  expect((await owner(`/access-requests/${stored.request}/approve`, { method: "POST" })).status).toBe(201);
  expect((await redeem(server, client, tokens.ticket, { rpt: tokens.rpt })).body.upgraded).toBe(true);
  const form = { grant_type: "refresh_token", refresh_token: tokens.refresh };
  expect(outcomeOf(await server.call("/token", { as: rs, form }))).toBe("200 ok");
}
