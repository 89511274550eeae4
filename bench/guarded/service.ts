// The guarded service, as a process of its own. Its one argument is a ServiceSetup in JSON.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { Guard, type GuardOptions } from "uma-macaroons/resource";
import { FRAMEWORKS, type Framework, type Protection } from "./frameworks.ts";
import { CHECKS } from "./rivals.ts";

export interface ServiceSetup {
  framework: Framework;
  guard?: GuardOptions;
  /** Gives the guard the `fetch` option. */
  viaFetch?: boolean;
  rival?: [name: keyof typeof CHECKS, first: string, second?: string];
}

function protectionOf({ guard, viaFetch, rival }: ServiceSetup): Protection {
  if (guard) return new Guard({ ...guard, fetch: viaFetch ? fetch : undefined });
  return rival && CHECKS[rival[0]](rival[1], rival[2] ?? "");
}

const setup: ServiceSetup = JSON.parse(process.argv[2]);
const server = createServer(await FRAMEWORKS[setup.framework](protectionOf(setup))).listen(0, "127.0.0.1");
await once(server, "listening");
console.log(JSON.stringify({ port: (server.address() as AddressInfo).port }));
