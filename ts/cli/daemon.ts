// What the commands that keep running share.
import type { RunningServer } from "../server/node.ts";
import { VERSION } from "../server/support/version.ts";
import { printLines } from "./output.ts";

let isFirstLine = true;

export function printLogEntry(entry: object): void {
  printLines([JSON.stringify(isFirstLine ? { ...entry, version: VERSION } : entry)]);
  isFirstLine = false;
}

export const note = (event: string, details?: object, level = "info"): void =>
  printLogEntry({ time: new Date().toISOString(), level, event, ...details });

const signal = (name: NodeJS.Signals): Promise<unknown> => new Promise((resolve) => process.once(name, resolve));

/** Starts a server, and closes it when the process is told to stop. Ctrl-C does not wait for it to drain. */
export async function runUntilStopped(start: () => Promise<Pick<RunningServer, "drain" | "close">>): Promise<void> {
  // A log that cannot be written, on a full disk or a closed pipe, must not stop the server.
  process.stdout.removeAllListeners("error").on("error", () => {});
  const [terminated, interrupted] = [signal("SIGTERM"), signal("SIGINT")];
  const server = await start();
  await Promise.race([terminated.then(server.drain), interrupted]);
  await server.close();
  note("stopped");
}
