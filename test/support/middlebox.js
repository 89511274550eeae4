// A guard that reaches a real server through a proxy, which a test can make hold, change or drop what passes.
import { Guard } from "uma-macaroons/resource";
import { deploy, enrol } from "./stores.js";

/** Set `box.intercept` to take over each introspection. It gets the call, and a function that passes it on. */
export async function startMiddlebox(cleanup, { server: serverOptions, ...options } = {}) {
  const server = await deploy(cleanup, serverOptions);
  const { rs1, send } = await enrol(server);
  const box = { server, rs1, calls: [], errors: [], sockets: new Set() };
  box.origin = await cleanup.listen(async (request, response) => {
    const { url, method, headers, socket } = request;
    box.sockets.add(socket);
    const body = String(Buffer.concat(await request.toArray()));
    const tokens = url.endsWith("/batch") ? JSON.parse(body).tokens : undefined;
    const members = tokens ? { json: JSON.parse(body) } : method === "POST" ? { form: body } : {};
    const pass = (changed = members) => server.call(url, changed);
    const call = { tokens, members, headers, socket, response };
    if (method === "POST") box.calls.push(call);
    const answer = await (method === "POST" && box.intercept ? box.intercept(call, pass) : pass());
    if (!answer) return;
    if (method === "GET") box.editMetadata?.(answer.body);
    response.writeHead(answer.status ?? 200, { "content-type": "application/json" }).end(JSON.stringify(answer.body));
  });
  const onError = (error) => box.errors.push(error);
  box.guard = new Guard({ credentials: rs1.credentials, serverUrl: box.origin, onError, ...options });
  const htu = `${rs1.uri}/`;
  box.token = (claims) => send({ htm: "GET", htu, ...claims });
  box.check = (token = box.token()) =>
    box.guard.check(new Request(htu, { headers: { authorization: `Bearer ${token}` } }));
  box.statusOf = async (token) => (await box.check(token)).status ?? 200;
  box.sizes = () => box.calls.map(({ tokens }) => tokens?.length ?? "alone");
  return box;
}
