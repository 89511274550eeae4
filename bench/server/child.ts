// Servers as processes of their own, and what they cost. The figures come from Linux's /proc.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import type { Scratch } from "../../scripts/scratch.ts";

export interface Child {
  pid: number;
  /** The line of JSON with which it announced its port. */
  ready: { port: number; [more: string]: unknown };
  /** The next line of its output that has `part`. */
  nextLine(part: string): Promise<string>;
}

export async function startChild(scratch: Scratch, args: string[], env: Record<string, string> = {}): Promise<Child> {
  // V8 shrinks the heap of a process that waits for its turn, which doubles the cost of `fetch` in the next one.
  const child = spawn(process.execPath, ["--no-memory-reducer", ...args], { env, stdio: ["ignore", "pipe", "pipe"] });
  const exited = once(child, "close");
  scratch.add(() => child.kill("SIGKILL") && exited);
  const complaints = child.stderr.toArray();
  const lines = createInterface(child.stdout);
  const nextLine = (part: string): Promise<string> =>
    new Promise((resolve, reject) => {
      const look = (line: string) => line.includes(part) && lines.off("line", look) && resolve(line);
      lines.on("line", look);
      exited.then(async () => reject(new Error(`a server has ended: ${(await complaints).join("")}`)));
    });
  return { pid: child.pid ?? 0, ready: JSON.parse(await nextLine('"port"')), nextLine };
}

function proc(pid: number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8");
  } catch {
    return "";
  }
}

const sum = (pids: number[], read: (pid: number) => number): number =>
  pids.reduce((total, pid) => total + read(pid), 0);
const field = (text: string, name: string): number =>
  Number(new RegExp(`^${name}:\\s+(\\d+)`, "m").exec(text)?.[1] ?? 0);

/** The time of its threads, to the nanosecond, and that of its children which have ended, in ticks of 10 ms. */
function cpuOf(pid: number): number {
  const threads = existsSync(`/proc/${pid}`) ? readdirSync(`/proc/${pid}/task`).map(Number) : [];
  const nanoseconds = sum(threads, (thread) => Number(proc(pid, `task/${thread}/schedstat`).split(" ")[0]));
  const ticks = sum(proc(pid, "stat").split(") ").at(-1)?.split(" ").slice(13, 15).map(Number) ?? [], Number);
  return nanoseconds / 1000 + 10_000 * ticks;
}

export const cpuMicroseconds = (pids: number[]): number => sum(pids, cpuOf);

export const childrenOf = (pid: number): number[] =>
  readdirSync("/proc")
    .map(Number)
    .filter((it) => it > 0 && field(proc(it, "status"), "PPid") === pid);

export const bytesWritten = (pids: number[]): number => sum(pids, (pid) => field(proc(pid, "io"), "write_bytes"));

export const residentBytes = (pid: number): number => 1024 * field(proc(pid, "status"), "VmRSS");
