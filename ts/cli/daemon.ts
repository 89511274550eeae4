// What the commands that keep running share.
import { VERSION } from "../server/support/version.ts";
import { printLines } from "./output.ts";

let isFirstLine = true;

export function printLogEntry(entry: object): void {
  printLines([JSON.stringify(isFirstLine ? { ...entry, version: VERSION } : entry)]);
  isFirstLine = false;
}

export const note = (event: string, details?: object, level = "info"): void =>
  printLogEntry({ time: new Date().toISOString(), level, event, ...details });

/** Starts a server, and closes it when the process is told to stop. */
export async function runUntilStopped(start: () => Promise<{ close(): Promise<void> }>): Promise<void> {
  // A log that cannot be written, on a full disk or a closed pipe, must not stop the server.
  process.stdout.removeAllListeners("error").on("error", () => {});
  const stopped = new Promise((stop) => process.once("SIGTERM", stop).once("SIGINT", stop));
  const server = await start();
  await stopped;
  await server.close();
  note("stopped");
}
