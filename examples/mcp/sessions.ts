// An MCP server that keeps sessions. A session holds no access: anyone who learnt its id could otherwise act as the
// person who began it.
import { McpServer, WebStandardStreamableHTTPServerTransport as Transport } from "@modelcontextprotocol/server";
import type { Credentials } from "uma-macaroons/client";
import { type Access, Guard } from "uma-macaroons/resource";
import { listNotes } from "./server.ts";

/** A real server also ends the sessions that are idle, and limits their number. */
export function statefulMcpServer(credentials: Credentials, api: string) {
  const sessions = new Map<string, { transport: Transport; owner: string }>();

  async function begin(owner: string): Promise<Transport> {
    const transport: Transport = new Transport({
      sessionIdGenerator: () => crypto.randomUUID(),
      onsessioninitialized: (id) => void sessions.set(id, { transport, owner }),
      onsessionclosed: (id) => void sessions.delete(id),
    });
    const server = new McpServer({ name: "notes", version: "1.0.0" });
    // The tool takes the access of the request that calls it.
    server.registerTool("list_notes", { description: "Lists your notes" }, ({ http }) =>
      listNotes(http?.authInfo?.extra?.access as Access, api),
    );
    await server.connect(transport);
    return transport;
  }

  return new Guard({ credentials, fetchTimeout: 30 }).protect({ boundBody: true }, async (request, access) => {
    const [id, owner] = [
      request.headers.get("mcp-session-id"),
      JSON.stringify([access.sub_iss, access.sub, access.client_id]),
    ];
    const session = id === null ? { transport: await begin(owner), owner } : sessions.get(id);
    // Another caller's session is answered like one that does not exist.
    if (session?.owner !== owner) return new Response("there is no such session", { status: 404 });
    const authInfo = { token: "", clientId: access.client_id ?? "", scopes: access.scope, extra: { access } };
    return session.transport.handleRequest(request, { authInfo });
  });
}
