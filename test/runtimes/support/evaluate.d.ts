export type Runtime = "Chromium" | "Firefox" | "workerd" | "Bun";

/** Where Bun is, once `installRuntimes` has run. */
export const BUN: string;
export function installRuntimes(): void;

/** Bundles `file`, and calls its default export in a new process of the runtime. The values travel as JSON. */
export function evaluate<Value>(
  runtime: Runtime,
  file: string,
  argument: unknown,
): Promise<{ version: string; value: Value }>;
