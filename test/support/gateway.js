import { request as forward } from "node:http";

/** A reverse proxy. It passes on the paths that `passes` allows, once `gateway.upstream` is set, and `answer`s the rest. */
export async function startGateway(cleanup, passes, answer = (response) => response.writeHead(404).end("Not here")) {
  const gateway = { seen: [] };
  gateway.origin = await cleanup.listen((request, response) => {
    const { url, method, headers } = request;
    gateway.seen.push(`${method} ${url}`);
    if (!passes(url)) return answer(response);
    const onward = forward(gateway.upstream + url, { method, headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    request.pipe(onward.on("error", () => response.writeHead(502).end()));
  });
  return gateway;
}
