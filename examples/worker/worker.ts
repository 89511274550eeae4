// A resource server as a Cloudflare Worker. docs/runtimes.md says how to run it.
import { Guard } from "uma-macaroons/resource";

interface Environment {
  /** A secret: the contents of the file that `uma-macaroons register` wrote. */
  CREDENTIALS: string;
}

function createService({ CREDENTIALS }: Environment): (request: Request) => Promise<Response> {
  const guard = new Guard({ credentials: CREDENTIALS });
  return guard.protect({ scope: "photos:read" }, (_request, { sub, scope, chain }) =>
    Response.json({ sub, scope, heldBy: chain.map((block) => block.uri) }),
  );
}

// Kept between requests, so that the server's metadata is fetched once.
let service: ReturnType<typeof createService> | undefined;

export default {
  fetch(request: Request, environment: Environment): Promise<Response> {
    service ??= createService(environment);
    return service(request);
  },
};
