// A running service for each way to guard it, with the processes behind it and requests that it lets through.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { generateKey } from "uma-macaroons";
import { GATEWAYS } from "../../scripts/gateways.ts";
import { freePort, type Scratch } from "../../scripts/scratch.ts";
import { type Child, childrenOf, startChild } from "../server/child.ts";
import type { Deployment } from "../server/deployment.ts";
import type { Peer } from "../server/peer.ts";
import type { Framework } from "./frameworks.ts";
import { ALBUM, albumRequest } from "./job.ts";
import { dpopRequests, jwtRequests, providersJwtRequests } from "./rivals.ts";
import type { ServiceSetup } from "./service.ts";

export interface Target {
  port: number;
  /** The service, with its gateway and sidecar if it has them. */
  servicePids(): number[];
  /** The authorization server and its stores. */
  serverPids(): number[];
  request(): Buffer;
}

async function start(scratch: Scratch, setup: ServiceSetup, request: Target["request"], flags: string[] = []) {
  const args = [...flags, "--import", "tsx", "bench/guarded/service.ts", JSON.stringify(setup)];
  const child = await startChild(scratch, args);
  return { ...child, port: child.ready.port, servicePids: () => [child.pid], serverPids: (): number[] => [], request };
}

const KEY = generateKey();

export const unguarded = (scratch: Scratch, framework: Framework): Promise<Target> =>
  start(scratch, { framework }, albumRequest);

export const withJwt = (scratch: Scratch, framework: Framework): Promise<Target> =>
  start(scratch, { framework, rival: ["jwt", KEY] }, jwtRequests(KEY));

export function withProvidersJwt(scratch: Scratch, framework: Framework): Promise<Target> {
  const { jwk, request } = providersJwtRequests();
  return start(scratch, { framework, rival: ["providersJwt", jwk] }, request);
}

export const withDpop = async (scratch: Scratch, framework: Framework): Promise<Target> =>
  start(scratch, { framework, rival: ["dpop", KEY] }, await dpopRequests(KEY));

export async function withIntrospection(
  scratch: Scratch,
  { framework, viaFetch }: Pick<ServiceSetup, "framework" | "viaFetch">,
  peer: Peer,
): Promise<Target> {
  const check = viaFetch ? "introspectionByFetch" : "introspection";
  const endpoint = `http://127.0.0.1:${peer.port}${peer.path}`;
  const request = (): Buffer => albumRequest({ authorization: `Bearer ${peer.nextToken()}` });
  const service = await start(scratch, { framework, rival: [check, endpoint, peer.authorization] }, request);
  return { ...service, serverPids: () => [peer.pid] };
}

const askingServer = (node: Deployment): Pick<Target, "request" | "serverPids"> => ({
  request: () => albumRequest({ authorization: `Bearer ${node.tokenForService(ALBUM)}` }),
  serverPids: () => [node.pid, ...(node.postgres?.pids() ?? []), ...(node.redis?.pids() ?? [])],
});

/** `flags` are for the service's Node. */
export async function withGuard(
  scratch: Scratch,
  setup: Pick<ServiceSetup, "framework" | "viaFetch">,
  node: Deployment,
  flags: string[] = [],
) {
  const guard = { credentials: node.serviceCredentials, serverUrl: `http://127.0.0.1:${node.port}` };
  const { request, serverPids } = askingServer(node);
  return { ...(await start(scratch, { ...setup, guard, build: node.build }, request, flags)), serverPids };
}

/** The same server, as it is from 20 ms away. */
export async function farAway<Server extends { port: number }>(scratch: Scratch, server: Server): Promise<Server> {
  const relay = await startChild(scratch, ["--import", "tsx", "bench/server/relay.ts", String(server.port), "10"]);
  return { ...server, port: relay.ready.port };
}

/** An unguarded service behind the nginx.conf of the examples. Without a sidecar, its check is switched off. */
export async function behindNginx(scratch: Scratch, framework: Framework, sidecar?: Child): Promise<Target> {
  const service = await unguarded(scratch, framework);
  const ports = {
    gateway: await freePort(),
    sidecar: sidecar?.ready.port ?? (await freePort()),
    service: service.port,
  };
  const { pid } = await GATEWAYS.nginx(scratch, ports, {
    // The load generator does not reconnect, and nginx would close a connection after 1,000 requests.
    "\nhttp {": "\nhttp { keepalive_requests 1000000;",
    ...(!sidecar && { "auth_request /_check;": "auth_request off;" }),
  });
  const servicePids = () => [...service.servicePids(), pid, ...childrenOf(pid), ...(sidecar ? [sidecar.pid] : [])];
  return { ...service, port: ports.gateway, servicePids };
}

export async function withSidecar(scratch: Scratch, framework: Framework, node: Deployment): Promise<Target> {
  const file = join(scratch.folder(), "service.json");
  writeFileSync(file, JSON.stringify(node.serviceCredentials), { mode: 0o600 });
  const urls = ["--public-url", new URL(ALBUM).origin, "--server-url", `http://127.0.0.1:${node.port}`];
  const sidecar = await startChild(scratch, [`${node.build}/cli.js`, "sidecar", "-c", file, "--port", "0", ...urls]);
  return { ...(await behindNginx(scratch, framework, sidecar)), ...askingServer(node) };
}
