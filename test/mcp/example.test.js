// The example in examples/mcp: a person's identity goes from an agent through an MCP server to an API.
import { Client } from "uma-macaroons/client";
import { Guard } from "uma-macaroons/resource";
import { afterAll, beforeEach, expect, test } from "vitest";
import { connectFor } from "../../examples/mcp/agent.ts";
import { statefulMcpServer } from "../../examples/mcp/sessions.ts";
import { startWorld } from "../../examples/mcp/world.ts";
import { run } from "../support/cli.js";
import { resultOf, SDKS } from "../support/mcp.js";
import { cleanupAfterEach } from "../support/stores.js";

const NOTES = { alice: ["Water the plants"], bob: ["Book the dentist", "Return the ladder"] };

const cleanup = cleanupAfterEach();
const seen = [];
const world = await startWorld((access) => seen.push(access));
const { uris, mcpUrl, agentCredentials: credentials } = world;
const agent = new Client({ credentials, bindBodies: true });
afterAll(world.close);
beforeEach(() => void seen.splice(0));

async function connect(person, scope) {
  const client = await connectFor(agent, await world.signIn(person, scope), mcpUrl);
  cleanup.add(() => client.close());
  return client;
}

test.each(Object.keys(SDKS))("with %s, the API sees the person, the agent and the MCP server", async (name) => {
  const { fetch } = agent.forParty({ accessToken: await world.signIn("alice") });
  expect(await resultOf(await SDKS[name].connect(cleanup, mcpUrl, { fetch }), "list_notes")).toEqual(NOTES.alice);
  expect(seen).toMatchObject([{ sub: "alice", sub_iss: uris.provider }]);
  const way = [uris["authorization server"], uris.agent, uris["MCP server"], uris.API];
  expect(seen[0].chain.map(({ uri }) => uri)).toEqual(way);
});

test("the tool narrows the scope, the lifetime and the audience", async () => {
  await resultOf(await connect("alice"), "list_notes");
  const [access] = seen;
  expect([access.chain[0].claims[0].scope, access.scope]).toEqual(["notes:read notes:delete", ["notes:read"]]);
  expect(access.expiresAt).toBeLessThanOrEqual(Date.now() + 10_000);

  const other = await cleanup.service();
  other.handler = new Guard({ credentials: await world.enrol(other.origin) }).protect({}, () => new Response("ok"));
  const statusesFor = async ({ fetch }) => [
    (await fetch(`${uris.API}/notes`, { method: "DELETE" })).status,
    (await fetch(other.origin)).status,
  ];
  expect(await statusesFor(access)).toEqual([403, 401]);
  // A chain that no tool has narrowed may do both.
  expect(await statusesFor(agent.forParty({ accessToken: await world.signIn("carol") }))).toEqual([200, 200]);
});

test("the agent may name the MCP server's URL among its resources, and must then name the API too", async () => {
  const accessToken = await world.signIn("alice");
  async function failsWith(resources) {
    const { fetch } = new Client({ credentials, resources, bindBodies: true }).forParty({ accessToken });
    const client = await SDKS["SDK 2"].connect(cleanup, mcpUrl, { fetch });
    return (await client.callTool({ name: "list_notes" })).isError;
  }
  expect([await failsWith([mcpUrl]), await failsWith([mcpUrl, uris.API])]).toEqual([true, false]);
  expect(seen.map(({ chain }) => chain[0].claims[0].aud)).toEqual([[uris["MCP server"], uris.API]]);
});

test("the tool cannot pass on a scope that the person did not give", async () => {
  const { isError, content } = await (await connect("alice", "notes:delete")).callTool({ name: "list_notes" });
  expect([isError, JSON.parse(content[0].text).error, seen]).toEqual([true, "insufficient_scope", []]);
});

test("two people's concurrent calls never get each other's access", async () => {
  const clients = { alice: await connect("alice"), bob: await connect("bob") };
  const people = Array.from({ length: 20 }, (_, index) => (index % 2 ? "alice" : "bob"));
  const answers = await Promise.all(people.map((person) => resultOf(clients[person], "list_notes")));
  expect(answers).toEqual(people.map((person) => NOTES[person]));
});

test("a stateful server's session is its owner's alone, and each call has its own access", async () => {
  const service = await cleanup.service();
  service.handler = statefulMcpServer(await world.enrol(service.origin), uris.API);
  const fetchFor = async (person, scope) => agent.forParty({ accessToken: await world.signIn(person, scope) }).fetch;
  let current = await fetchFor("alice");
  const client = await SDKS["SDK 2"].connect(cleanup, service.origin, { fetch: (...request) => current(...request) });
  expect([client.transport.sessionId, await resultOf(client, "list_notes")]).toEqual([expect.any(String), NOTES.alice]);
  current = await fetchFor("alice", "notes:delete");
  expect((await resultOf(client, "list_notes")).error).toBe("insufficient_scope");
  current = await fetchFor("bob");
  await expect(resultOf(client, "list_notes")).rejects.toThrow("no such session");
  await expect(client.transport.terminateSession()).rejects.toThrow();
  current = await fetchFor("alice");
  expect(await resultOf(client, "list_notes")).toEqual(NOTES.alice);
  expect(seen.map(({ sub }) => sub)).toEqual(["alice", "alice"]);
});

test("the example prints what the API saw, and exits", async () => {
  const program = [process.execPath, "--import", "tsx"];
  const { code, stdout, stderr } = await run(["examples/mcp/main.ts"], { program });
  expect([code, stderr]).toEqual([0, ""]);
  const story = ["alice, known", "agent → MCP server → API", "notes:read, of", "Water the plants", "bob, known"];
  expect(stdout).toMatch(new RegExp(story.join("[\\s\\S]+")));
});
