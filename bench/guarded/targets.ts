// A running service for each way to guard it, with the processes behind it and requests that it lets through.
import { generateKey } from "uma-macaroons";
import type { Scratch } from "../../scripts/scratch.ts";
import { startChild } from "../server/child.ts";
import type { Deployment } from "../server/deployment.ts";
import type { Peer } from "../server/peer.ts";
import type { Framework } from "./frameworks.ts";
import { ALBUM, albumRequest } from "./job.ts";
import { dpopRequests, jwtRequests } from "./rivals.ts";
import type { ServiceSetup } from "./service.ts";

export interface Target {
  port: number;
  pid: number;
  /** The authorization server and its stores. */
  serverPids(): number[];
  request(): Buffer;
}

async function start(scratch: Scratch, setup: ServiceSetup, request: Target["request"], flags: string[] = []) {
  const args = [...flags, "--import", "tsx", "bench/guarded/service.ts", JSON.stringify(setup)];
  const child = await startChild(scratch, args);
  return { ...child, port: child.ready.port, serverPids: (): number[] => [], request };
}

const KEY = generateKey();

export const unguarded = (scratch: Scratch, framework: Framework): Promise<Target> =>
  start(scratch, { framework }, albumRequest);

export const withJwt = (scratch: Scratch, framework: Framework): Promise<Target> =>
  start(scratch, { framework, rival: ["jwt", KEY] }, jwtRequests(KEY));

export const withDpop = async (scratch: Scratch, framework: Framework): Promise<Target> =>
  start(scratch, { framework, rival: ["dpop", KEY] }, await dpopRequests(KEY));

export async function withIntrospection(scratch: Scratch, framework: Framework, peer: Peer): Promise<Target> {
  const endpoint = `http://127.0.0.1:${peer.port}${peer.path}`;
  const request = (): Buffer => albumRequest({ authorization: `Bearer ${peer.nextToken()}` });
  const service = await start(scratch, { framework, rival: ["introspection", endpoint, peer.authorization] }, request);
  return { ...service, serverPids: () => [peer.pid] };
}

/** `flags` are for the service's Node. */
export async function withGuard(
  scratch: Scratch,
  setup: Pick<ServiceSetup, "framework" | "viaFetch">,
  node: Deployment,
  flags: string[] = [],
) {
  const guard = { credentials: node.serviceCredentials, serverUrl: `http://127.0.0.1:${node.port}` };
  const request = (): Buffer => albumRequest({ authorization: `Bearer ${node.tokenForService(ALBUM)}` });
  const service = await start(scratch, { ...setup, guard }, request, flags);
  return { ...service, serverPids: () => [node.pid, ...(node.postgres?.pids() ?? []), ...(node.redis?.pids() ?? [])] };
}
