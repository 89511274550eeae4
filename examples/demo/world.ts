// Starts everything on loopback, and registers everyone.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { getRequestListener } from "@hono/node-server";
import { generateKey } from "uma-macaroons";
import { type ClientMetadata, type Credentials, register, type ThirdParty } from "uma-macaroons/client";
import type { LogEntry } from "uma-macaroons/server";
import { serve } from "uma-macaroons/server/node";
import { openSqlite } from "uma-macaroons/server/sqlite";
import { type OpenIdProvider, openIdProvider } from "./provider.ts";
import { type PhotoService, photoService, printService, registry } from "./services.ts";

/** The print shop's name at the OpenID provider. */
export const PRINT_API = "api://print";

export interface World {
  /** A short name for each party's URI. */
  names: Map<string, string>;
  /** The authorization server's log. */
  log: LogEntry[];
  app: Credentials;
  thief: Credentials;
  /** An app that acts for no person. */
  frame: Credentials;
  printShop: string;
  photos: PhotoService & { origin: string };
  provider: OpenIdProvider;
  /** The registry, with the friend's login there. */
  registry: ThirdParty;
  close(): Promise<void>;
}

export async function startWorld(): Promise<World> {
  // A service's URI is its origin, so each needs its port before it can register.
  const servers = [0, 1, 2, 3].map(() => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const [printShop, photosOrigin, registryOrigin, providerOrigin] = servers.map(
    (server) => `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
  );

  const appUri = "https://app.example";
  const provider = await openIdProvider(providerOrigin, ["app", "photos"], {
    friend: { email: "friend@example.com", email_verified: true, groups: ["family"] },
  });
  const adminToken = generateKey();
  const log: LogEntry[] = [];
  const server = await serve({
    port: 0,
    store: await openSqlite(":memory:"),
    masterKey: generateKey(),
    adminToken,
    providers: [
      {
        issuer: provider.issuer,
        clients: { app: appUri, photos: photosOrigin },
        access_tokens: { [PRINT_API]: printShop },
        claims: { roles: "/groups" },
      },
    ],
    log: (entry) => log.push(entry),
  });

  const names = new Map([
    [server.issuer, "authorization server"],
    [provider.issuer, "OpenID provider"],
  ]);
  function enrol(name: string, possessor_uri: string, metadata: ClientMetadata = {}): Promise<Credentials> {
    names.set(possessor_uri, name);
    return register(server.issuer, { adminToken, metadata: { possessor_uri, client_name: name, ...metadata } });
  }

  const app = await enrol("app", appUri, { scope: "photos:read photos:print" });
  const shop = await enrol("print shop", printShop, { scope: "photos:read photos:print uma_protection" });
  const printing = await printService(shop, photosOrigin);
  const photos = photoService(await enrol("photo service", photosOrigin, { scope: "uma_protection" }), printShop);
  const login = generateKey();
  const citizens = new Map([[login, { subject: { iss: provider.issuer, sub: "friend" }, birthdate: "1990-01-31" }]]);
  const vouching = registry(await enrol("registry", registryOrigin), citizens, [photosOrigin]);

  const listeners = [
    printing,
    ...[photos.app.fetch, vouching].map((it) => getRequestListener((request) => it(request))),
    provider.listener,
  ];
  for (const [index, listener] of listeners.entries()) servers[index].on("request", listener);

  return {
    names,
    log,
    app,
    thief: await enrol("thief", "https://thief.example"),
    frame: await enrol("picture frame", "https://frame.example"),
    printShop,
    photos: { ...photos, origin: photosOrigin },
    provider,
    registry: { uri: registryOrigin, headers: { "registry-login": login } },
    async close() {
      for (const each of servers) each.close().closeAllConnections();
      await server.close();
    },
  };
}
