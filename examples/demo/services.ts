// Three services: photos, a print shop that fetches them, and a registry that vouches for birth dates.
import express, { type Express } from "express";
import { Hono } from "hono";
import type { Credentials } from "uma-macaroons/client";
import {
  accessOf,
  claimsHandler,
  expressGuard,
  Guard,
  honoGuard,
  type Owner,
  sendExpress,
} from "uma-macaroons/resource";

export interface PhotoService {
  app: Hono;
  guard: Guard;
  /** The owner of each shared album, by its resource id. */
  owners: Map<string, Owner>;
  /** From now on, takes every visitor for this owner. A real service has a login, and a session for each person. */
  signIn(owner: Owner): void;
}

export function photoService(credentials: Credentials, printShop: string): PhotoService {
  const app = new Hono();
  const guard = new Guard({ credentials });
  const protect = honoGuard(guard, app);
  const owners = new Map<string, Owner>();

  // By scope, and only by way of the print shop.
  app.get("/albums/:id", protect({ scope: "photos:read", via: [printShop] }), (context) => {
    const { sub, bearer, scope, chain } = accessOf(context);
    return context.json({ photos: 24, sub, bearer, scope, chain });
  });

  // By a role, which the server copied from the provider's token into the grant.
  app.get("/albums/family/:id", protect({ scope: "photos:read", claims: { roles: "family" } }), (context) =>
    context.json({ photos: 6, claims: accessOf(context).claims }),
  );

  // By the owner's policy (UMA).
  const canView = protect((context) => {
    const resource_id = context.req.param("id") ?? "";
    return { permission: { resource_id, scopes: ["view"], owner: owners.get(resource_id) } };
  });
  app.get("/shared/:id", canView, (context) => {
    const { sub, permissions, chain } = accessOf(context);
    return context.json({ photos: 12, sub, permissions, chain });
  });

  let signedIn: Owner | undefined;
  app.get("/", (context) =>
    context.html('<title>Photos</title><h1>Photos</h1><a href="/sharing">Sharing settings</a>'),
  );
  app.get("/sharing", async (context) => {
    if (!signedIn) return context.text("Nobody is signed in.", 403);
    return context.redirect(
      await signedIn.pageUrl({ returnUrl: `${credentials.possessor_uri}/`, ownerName: "owner@example.com" }),
      303,
    );
  });

  const signIn = (owner: Owner): void => {
    signedIn = owner;
  };
  return { app, guard, owners, signIn };
}

export async function printService(credentials: Credentials, photos: string): Promise<Express> {
  const app = express();
  // The shop is also the edge, which front ends call with their provider's tokens.
  const guard = new Guard({ credentials, allowProviderTokens: true });
  const protect = expressGuard(guard, app);

  app.post("/print/:id", protect({ scope: "photos:print" }), async (request, response) => {
    const album = `${photos}/albums/${encodeURIComponent(request.params.id)}`;
    // The photo service gets no more scope than it needs, and may pass the token to nobody.
    const answer = await accessOf(request).fetch(album, { scope: "photos:read", audience: [] });
    response.status(answer.ok ? 200 : 502).json(await answer.json());
  });

  app.post("/print/family/:id", protect({ scope: "photos:print" }), async (request, response) => {
    const answer = await accessOf(request).fetch(`${photos}/albums/family/${encodeURIComponent(request.params.id)}`);
    response.status(answer.status).json(await answer.json());
  });

  // An RPT may go only to servers whose resources it covers, so the shop has a resource of its own.
  const press = await guard.owner().addResource({ name: "The press", resource_scopes: ["print"] });
  await guard.owner().addPolicy({ resource_id: press, scopes: ["print"], anyone: true });
  const canPrint = protect({ permission: { resource_id: press, scopes: ["print"] } });
  app.post("/print-shared/:id", canPrint, async (request, response) => {
    const access = accessOf(request);
    const answer = await access.fetch(`${photos}/shared/${encodeURIComponent(request.params.id)}`);
    const challenge = access.relay(answer);
    if (challenge) await sendExpress(response, challenge);
    else response.status(answer.ok ? 200 : 502).json(await answer.json());
  });

  return app;
}

export interface Citizen {
  subject: { iss: string; sub: string };
  birthdate: string;
}

/** `citizens`: by the login that each has at the registry. */
export function registry(
  credentials: Credentials,
  citizens: Map<string, Citizen>,
  readers: string[],
): (request: Request) => Promise<Response> {
  return claimsHandler({
    credentials,
    vouch({ request }) {
      const citizen = citizens.get(request.headers.get("registry-login") ?? "");
      return citizen && { subject: citizen.subject, sealed: { birthdate: citizen.birthdate }, readers };
    },
  });
}
