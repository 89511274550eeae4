// A guarded service on Node, for clients on other runtimes to call.
import { expect } from "vitest";
import { Guard } from "../../../dist/resource.js";

/** Returns the service's origin. */
export async function startPhotos(cleanup, server, corsOrigins) {
  const elsewhere = await cleanup.service(({ headers }) =>
    Response.json(
      { authorization: headers.get("authorization") },
      // It would take a token, if one came.
      { headers: { "access-control-allow-origin": "*", "access-control-allow-headers": "authorization" } },
    ),
  );
  const service = await cleanup.service();
  const { credentials } = await server.register({ possessor_uri: service.origin });
  const redirects = { "/moved": `${service.origin}/albums`, "/elsewhere": elsewhere.origin };
  const handled = [];
  service.handler = new Guard({ credentials, corsOrigins }).protect(
    ({ url }) => (url.endsWith("/admin") ? { scope: "admin" } : { boundBody: url.endsWith("/bound") }),
    async (request, { chain }) => {
      handled.push(new URL(request.url).pathname);
      if (request.url.endsWith("/handled")) return Response.json(handled);
      if (request.url.endsWith("/renamed")) {
        return new Response(null, { status: 302, headers: { location: Buffer.from("/café").toString("latin1") } });
      }
      const location = redirects[new URL(request.url).pathname];
      if (location) return Response.redirect(location, 307);
      const [{ htm, htu }] = chain.at(-2).claims;
      return Response.json({
        heldBy: chain.map(({ uri }) => uri),
        madeFor: `${htm} ${htu}`,
        sent: await request.text(),
      });
    },
  );
  return service.origin;
}

/** Judges what app/client-round.js reported from a runtime. */
export function expectClientRound({ failure, uri, got, posted, forbidden, moved, left, ...more }, { issuer, service }) {
  expect(failure).toBeUndefined();
  const heldBy = [issuer, uri, service];
  expect(got.body).toEqual({ heldBy, madeFor: `GET ${service}/albums?page=2`, sent: "" });
  expect(posted.body).toEqual({ heldBy, madeFor: `POST ${service}/albums`, sent: "Zürich" });
  expect([more.spelt.status, more.large.body.sent.length]).toEqual([200, 200_000]);
  expect(more.bound).toEqual([200, 200, 200, 200, 401]);
  if (more.streamed !== "not tried") expect(more.streamed.body.sent).toBe("Bern");
  expect(more.renamed).toEqual({ status: 200, url: `${service}/caf%C3%A9`, redirected: true });
  expect(forbidden).toMatchObject({ status: 403, challenge: expect.stringContaining('error="insufficient_scope"') });
  expect(moved.body).toEqual({ heldBy, madeFor: `GET ${service}/albums`, sent: "" });
  expect(left.body).toEqual({ authorization: null });
  // No handler has run twice for one call.
  expect(more.handled.body.slice(-6)).toEqual([
    "/renamed",
    "/caf%C3%A9",
    "/moved",
    "/albums",
    "/elsewhere",
    "/handled",
  ]);
}
