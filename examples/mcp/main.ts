// Two people each have an agent call a tool, and the API says what it saw.
import { Client } from "uma-macaroons/client";
import type { Access } from "uma-macaroons/resource";
import { connectFor } from "./agent.ts";
import { startWorld } from "./world.ts";

const nameOf = (uri?: string) => Object.entries(world.uris).find(([, it]) => it === uri)?.[0];

function show({ sub, sub_iss, chain, scope, expiresAt }: Access): void {
  console.log(`  The API saw
    person   ${sub}, known to the ${nameOf(sub_iss)}
    chain    ${chain.map(({ uri }) => nameOf(uri)).join(" → ")}
    scope    ${scope.join(" ")}, of the granted ${chain[0].claims[0].scope}
    expires  in ${Math.ceil((expiresAt - Date.now()) / 1000)} seconds`);
}

const world = await startWorld(show);
try {
  // Every call is a POST to one URL, so only its body tells a token for one tool from a token for another.
  // A tool sends no headers until it has its answer, so the agent waits as long as the SDK does.
  const agent = new Client({ credentials: world.agentCredentials, bindBodies: true, fetchTimeout: 60 });
  for (const person of ["alice", "bob"]) {
    console.log(`\nThe agent calls list_notes for ${person}`);
    const mcp = await connectFor(agent, await world.signIn(person), world.mcpUrl);
    const { content, isError } = await mcp.callTool({ name: "list_notes" });
    await mcp.close();
    const text = content.map((part) => (part.type === "text" ? part.text : "")).join("");
    if (isError) throw new Error(`the tool failed: ${text}`);
    console.log(`  The tool answered ${text}`);
  }
} finally {
  await world.close();
}
