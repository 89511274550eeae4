// The guarded service, as a process of its own. Its one argument is a ServiceSetup in JSON.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { pathToFileURL } from "node:url";
import type { GuardOptions } from "uma-macaroons/resource";
import { FRAMEWORKS, type Framework, type Protection } from "./frameworks.ts";
import { CHECKS } from "./rivals.ts";

export interface ServiceSetup {
  framework: Framework;
  guard?: GuardOptions;
  /** The dist folder that the guard comes from. */
  build?: string;
  /** Gives the guard the `fetch` option. */
  viaFetch?: boolean;
  rival?: [name: keyof typeof CHECKS, first: string, second?: string];
}

async function protectionOf({ guard, build, viaFetch, rival }: ServiceSetup): Promise<Protection> {
  if (!guard) return rival && CHECKS[rival[0]](rival[1], rival[2] ?? "");
  const resource = await import(pathToFileURL(`${build}/resource.js`).href);
  return { ...resource, guard: new resource.Guard({ ...guard, fetch: viaFetch ? fetch : undefined }) };
}

const setup: ServiceSetup = JSON.parse(process.argv[2]);
const server = createServer(await FRAMEWORKS[setup.framework](await protectionOf(setup))).listen(0, "127.0.0.1");
await once(server, "listening");
console.log(JSON.stringify({ port: (server.address() as AddressInfo).port }));
