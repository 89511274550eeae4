// The tokens of a running Glewlwyd. It needs no preset, and its keys are found through its discovery document.
import { decodeJwt } from "jose";
import { beforeAll, expect, test } from "vitest";
import { causeOf, EDGE, startEdge } from "../support/edge.js";
import { startGlewlwyd } from "../support/glewlwyd.js";
import { cleanupAfterAll, cleanupAfterEach } from "../support/stores.js";

const resource = "https://photos.example";
const [cleanup, lastCleanup] = [cleanupAfterEach(), cleanupAfterAll()];
let provider;
beforeAll(async () => {
  provider = await startGlewlwyd(lastCleanup, resource);
});
const start = (entry) => startEdge(cleanup, provider, { access_tokens: { [resource]: EDGE }, ...entry });

test("a person's access token is exchanged with its scope and roles, and yields no PAT", async () => {
  const { seen, pat } = await start({ claims: { roles: { at: "/roles", split: "," }, joined: "/roles" } });
  const { access_token, id_token } = await provider.personsTokens({ resource });
  expect(await seen(access_token)).toMatchObject({
    active: true,
    sub: decodeJwt(id_token).sub,
    sub_iss: provider.issuer,
    scope: "read",
    // Glewlwyd joins a property's values with commas.
    claims: { roles: ["admin", "staff"], joined: "admin,staff" },
  });
  expect(causeOf(await pat(access_token))).toMatch(/^400 invalid_request.*is not an ID token/);
});

test("a token for no resource has its scopes as its audience, so its client's id must stand in", async () => {
  const access_tokens = { web: EDGE };
  const [plain, told] = [await start({ access_tokens }), await start({ access_tokens, audience_at: "/client_id" })];
  const { access_token } = await provider.personsTokens();
  expect(decodeJwt(access_token).aud).toBe("openid read");
  expect(causeOf(await plain.exchange(access_token))).toMatch(/^400 invalid_request.*none of its audiences/);
  expect(await told.seen(access_token)).toMatchObject({ active: true, scope: "read" });
  expect(causeOf(await told.pat(access_token))).toMatch(/^400 invalid_request.*is not an ID token/);
});

test("a program's own token is exchanged only with allow_programs", async () => {
  const [plain, allowing] = [await start(), await start({ allow_programs: true })];
  const { access_token } = await provider.programsTokens({ resource });
  expect(causeOf(await plain.exchange(access_token))).toMatch(/^400 invalid_request.*names no person/);
  expect(await allowing.seen(access_token, { understands: "provider_program" })).toMatchObject({
    active: true,
    sub: `program:${provider.issuer}#job`,
    scope: "read",
  });
});

test("a person's ID token yields a PAT, and is not exchanged as an access token", async () => {
  // Its audience is listed, so that only its kind can be the reason to refuse it.
  const { server, pat, exchange } = await start({ access_tokens: { web: EDGE } });
  const { id_token } = await provider.personsTokens();
  const answer = await pat(id_token);
  expect(causeOf(answer)).toBe("200");
  expect((await server.call("/resources", { bearer: answer.body.access_token })).status).toBe(200);
  expect(causeOf(await exchange(id_token))).toMatch(/^400 invalid_request.*is not a bearer access token/);
});
