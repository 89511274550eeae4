// An MCP server behind a guard. Its tool calls the API in the name of whoever called the tool.
import { createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import type { Credentials } from "uma-macaroons/client";
import { type Access, Guard } from "uma-macaroons/resource";

export async function listNotes(access: Access, api: string) {
  // Whatever else the person allowed, this token only reads, goes no further than the API, and lasts ten seconds.
  const response = await access.fetch(`${api}/notes`, { scope: "notes:read", audience: [], lifetime: 10 });
  return { content: [{ type: "text" as const, text: await response.text() }], isError: !response.ok };
}

function toolsFor(access: Access, api: string): McpServer {
  const server = new McpServer({ name: "notes", version: "1.0.0" });
  server.registerTool("list_notes", { description: "Lists your notes" }, () => listNotes(access, api));
  return server;
}

export function mcpServer(credentials: Credentials, api: string) {
  // The API may take longer than an introspection should.
  const guard = new Guard({ credentials, fetchTimeout: 30 });
  // Each request gets tools of its own, so that no call can use the access of another.
  return guard.protect({ boundBody: true }, (request, access) =>
    createMcpHandler(() => toolsFor(access, api)).fetch(request),
  );
}
