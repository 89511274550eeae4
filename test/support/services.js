// Guarded services on loopback, registered under their origins.
import { connect } from "node:net";
import { Client } from "uma-macaroons/client";
import { Guard } from "uma-macaroons/resource";

export const echo = async (request, access) =>
  Response.json({ ...access, method: request.method, url: request.url, body: await request.text() });

/** `route(guard)` gives the service's handler. By default it echoes what the guard found. */
export async function startService(
  cleanup,
  server,
  { route = (guard) => guard.protect({}, echo), metadata, ...options } = {},
) {
  const service = await cleanup.service();
  const party = await server.register({ possessor_uri: service.origin, scope: "uma_protection", ...metadata });
  const errors = [];
  const guard = new Guard({ credentials: party.credentials, onError: (error) => errors.push(error), ...options });
  const handler = await route(guard, party);
  const seen = [];
  service.handler = (request) => {
    seen.push({
      url: request.url,
      method: request.method,
      authorization: request.headers.get("authorization"),
      cookie: request.headers.get("cookie"),
    });
    return handler(request);
  };
  return { origin: service.origin, party, guard, seen, errors };
}

export async function newClient(server, { metadata, ...options } = {}) {
  const party = await server.register({ scope: "read print", ...metadata });
  return Object.assign(new Client({ credentials: party.credentials, ...options }), { party });
}

export const withToken = (url, token, init) =>
  fetch(url, { ...init, headers: { authorization: `Bearer ${token}`, ...init?.headers } });

/** Sends a request line and headers exactly as given, which `fetch` would not. */
export async function sendRaw(origin, line, headers = {}) {
  const { host, hostname, port } = new URL(origin);
  const socket = connect(port, hostname);
  const fields = Object.entries({ host, connection: "close", ...headers }).map((field) => `${field.join(": ")}\r\n`);
  socket.write(`${line} HTTP/1.1\r\n${fields.join("")}\r\n`);
  const text = Buffer.concat(await socket.toArray()).toString();
  return { status: Number(text.slice(9, 12)), text };
}
