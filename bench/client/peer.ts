// A server that does next to nothing. It gives out one grant, and answers every other request that has a token.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

const server = createServer(({ url = "", headers }, response) => {
  response.setHeader("content-type", "application/json");
  if (url.startsWith("/.well-known/")) {
    response.end(JSON.stringify({ issuer: origin, token_endpoint: `${origin}/token` }));
  } else if (url === "/token") {
    response.end(JSON.stringify({ access_token: process.env.GRANT, expires_in: 3600 }));
  } else {
    response.statusCode = headers.authorization?.startsWith("Bearer um_") ? 200 : 401;
    response.end('{"id":42}');
  }
});
await once(server.listen(0, "127.0.0.1"), "listening");
const { port } = server.address() as AddressInfo;
const origin = `http://127.0.0.1:${port}`;
console.log(JSON.stringify({ port }));
