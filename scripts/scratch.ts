// Folders, ports and waiting, for the tests and the benchmarks.
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/** Things to close, last opened first. */
export class Scratch {
  readonly #steps: (() => unknown)[] = [];

  add(step: () => unknown): void {
    this.#steps.unshift(step);
  }

  folder(): string {
    const path = mkdtempSync(join(tmpdir(), "uma-macaroons-"));
    this.add(() => rmSync(path, { recursive: true, force: true, maxRetries: 5 }));
    return path;
  }

  /** A step that fails does not leave the others' processes behind. */
  readonly run = async (): Promise<void> => {
    const step = this.#steps.shift();
    if (!step) return;
    try {
      await step();
    } finally {
      await this.run();
    }
  };
}

const portsGiven = new Set<number>();

/**
 * A port that stays free until its taker binds it. It is never the same one twice, each of Vitest's workers has its own
 * share, and it lies below the range from which the system serves port 0.
 */
export async function freePort(): Promise<number> {
  const port = 20_000 + 16 * randomInt(798) + (Number(process.env.VITEST_POOL_ID ?? 0) % 16);
  if (portsGiven.has(port)) return freePort();
  portsGiven.add(port);
  const server = createServer().listen(port, "127.0.0.1");
  try {
    await once(server, "listening");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EADDRINUSE") return freePort();
    throw error;
  }
  await once(server.close(), "close");
  return port;
}

/** Tries until `attempt` resolves to something truthy. */
export async function eventually<Value>(attempt: () => Value | Promise<Value>, seconds = 30): Promise<Value> {
  const deadline = Date.now() + 1000 * seconds;
  for (let failure: unknown; ; await sleep(50)) {
    try {
      const result = await attempt();
      if (result) return result;
    } catch (error) {
      failure = error;
    }
    if (Date.now() > deadline) throw new Error(`not within ${seconds} s: ${attempt}`, { cause: failure });
  }
}
