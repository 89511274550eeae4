// The real nginx, Caddy and Traefik on the files in examples/gateways, for the tests and the benchmarks.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, copyFileSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { eventually, type Scratch } from "./scratch.ts";

export interface Ports {
  gateway: number;
  sidecar: number;
  service: number;
}

export interface Gateway {
  pid: number;
  /** Ends the program, and gives all that it has logged. */
  stop(): Promise<string>;
}

export const example = (name: string): string =>
  fileURLToPath(new URL(`../examples/gateways/${name}`, import.meta.url));

export function locate(program: string): string {
  const installed = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "uma-macaroons/gateways/bin");
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", installed];
  const path = folders.map((folder) => join(folder, program)).find(existsSync);
  if (path === undefined) throw new Error(`${program} is not installed: run scripts/setup-gateways.sh`);
  return path;
}

/** Copies an example into `folder`, with other text in some places. */
function copyWith(name: string, folder: string, changes: Record<string, string>): string {
  let text = readFileSync(example(name), "utf8");
  for (const [from, to] of Object.entries(changes)) {
    if (!text.includes(from)) throw new Error(`${name} does not have "${from}"`);
    text = text.replaceAll(from, to);
  }
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

const address = (port: number): string => `127.0.0.1:${port}`;

async function start(scratch: Scratch, folder: string, ports: Ports, [program, ...args]: string[]): Promise<Gateway> {
  const env = {
    PATH: process.env.PATH,
    HOME: folder,
    GATEWAY_PORT: String(ports.gateway),
    SIDECAR_ADDRESS: address(ports.sidecar),
    SERVICE_ADDRESS: address(ports.service),
  };
  const child = spawn(locate(program), args, { cwd: folder, env, stdio: ["ignore", "pipe", "pipe"] });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  const exited = once(child, "close");
  async function stop(): Promise<string> {
    // SIGKILL would leave nginx's workers running.
    child.kill("SIGTERM");
    await exited;
    const log = join(folder, "access.log");
    return output + (existsSync(log) ? readFileSync(log, "utf8") : "");
  }
  scratch.add(stop);

  // Traefik listens before it has read its routes, and answers 404 until then.
  const hasRoutes = async (): Promise<boolean> => {
    const response = await fetch(`http://${address(ports.gateway)}/profile`, { method: "HEAD" });
    return response.status !== 404 || program !== "traefik";
  };
  const outcome = await eventually(() => child.exitCode !== null || hasRoutes()).catch(() => false);
  if (!outcome || child.exitCode !== null) throw new Error(`${program} did not start: ${await stop()}`);
  return { pid: child.pid ?? 0, stop };
}

/** Only addresses differ from the examples, unless there are `changes`. */
export const GATEWAYS = {
  nginx(scratch: Scratch, ports: Ports, changes: Record<string, string> = {}): Promise<Gateway> {
    const folder = scratch.folder();
    // When root starts nginx, its workers run as another user, and they keep large bodies here. conda-forge's build
    // would ask for the group "nobody", which Debian does not have.
    const settings = process.getuid?.() === 0 ? "daemon off; user daemon;" : "daemon off;";
    chmodSync(folder, 0o755);
    const file = copyWith("nginx.conf", folder, {
      [address(8080)]: address(ports.gateway),
      [address(8401)]: address(ports.sidecar),
      [address(3000)]: address(ports.service),
      ...changes,
    });
    return start(scratch, folder, ports, ["nginx", "-p", folder, "-c", file, "-e", "stderr", "-g", settings]);
  },

  Caddy(scratch: Scratch, ports: Ports, changes: Record<string, string> = {}): Promise<Gateway> {
    const folder = scratch.folder();
    return start(scratch, folder, ports, ["caddy", "run", "--config", copyWith("Caddyfile", folder, changes)]);
  },

  Traefik(scratch: Scratch, ports: Ports): Promise<Gateway> {
    const folder = scratch.folder();
    copyWith("traefik.yml", folder, { [address(8080)]: address(ports.gateway) });
    copyFileSync(example("traefik-routes.yml"), join(folder, "traefik-routes.yml"));
    return start(scratch, folder, ports, ["traefik", "--configFile=traefik.yml"]);
  },
};
