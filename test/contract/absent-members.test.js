// Many JSON libraries write a member that is not set as null, or as an empty string.
import { describe, expect, test } from "vitest";
import { cleanupAfterAll, deploy, enrol } from "../support/stores.js";
import { outcomeOf, ownerAt } from "../support/uma.js";

const providers = [{ issuer: "https://login.example", jwks_uri: "", clients: null, allow_http: null }];
const server = await deploy(cleanupAfterAll(), { providers });
const { client, rs1, send } = await enrol(server);
const owner = await ownerAt(server, rs1);

describe.each([null, ""])("an optional member that is %j is absent", (unset) => {
  test("in a resource's description", async () => {
    const json = { resource_scopes: ["view"], name: unset, description: unset, type: unset, icon_uri: unset };
    const { _id } = (await owner.call("/resources", { json })).body;
    expect(outcomeOf(await owner.call(`/resources/${_id}`, { method: "PUT", json }))).toBe("200 ok");
    expect((await owner.call(`/resources/${_id}`)).body).toEqual({ _id, resource_scopes: ["view"] });
    expect((await owner.call("/resources", { json: { resource_scopes: unset } })).text).toContain("is missing");
  });

  test("at the admin's endpoints, and in a rotation", async () => {
    const verified = await server.admin("/admin/verify", {
      json: { token: send(), caller: unset, understands: unset },
    });
    expect(verified.body.active).toBe(true);
    const json = { token: await server.grant(client), grant: unset };
    expect(outcomeOf(await server.admin("/admin/revoke", { json }))).toBe("200 ok");
    expect((await server.admin("/admin/issuer-key", { json: { grace: unset } })).body).toEqual({ grace: 86_400 });
    const rotated = await server.admin(`/register/${client.client_id}/key`, { json: { grace: unset } });
    expect(outcomeOf(rotated)).toBe("200 ok");
  });

  test("in a policy, unless that could give access to more than were meant", async () => {
    const base = { resource_id: await owner.resource(), scopes: ["view"] };
    const add = (terms) => owner.call("/policies", { json: { ...base, ...terms } });
    const clients = [client.uri];
    const condition = { name: "email", issuers: ["https://login.example"], present: true };
    expect((await add({ clients, anyone: unset })).body).toEqual({ id: expect.any(String), ...base, clients });
    for (const [terms, name] of [
      [{ anyone: true, clients: unset }, "clients"],
      [{ clients, claims: unset }, "claims"],
      [{ clients: unset, claims: [condition] }, "clients"],
      [{ clients, on_request: unset }, "on_request"],
      [{ claims: [{ ...condition, equals: unset }] }, "claims[0].equals"],
    ]) {
      const { status, body } = await add(terms);
      expect([status, body.error_description]).toEqual([400, expect.stringContaining(`${name} must be left out`)]);
    }
  });
});
