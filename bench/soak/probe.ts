// Loaded into a process under the soak. At SIGUSR2 it collects its garbage, and prints how much memory is left.
import { getHeapStatistics } from "node:v8";

/** In bytes. */
export interface Memory {
  /** Live JavaScript objects, and the buffers that they hold. */
  live: number;
  /** What is resident outside V8's heap: SQLite's cache, native objects, and the program itself. */
  native: number;
}

process.on("SIGUSR2", async () => {
  // Native objects are freed by finalizers, which run after a collection.
  for (let round = 0; round < 2; round++) await new Promise((resolve) => setTimeout(resolve, 10, globalThis.gc?.()));
  globalThis.gc?.();
  const { heapUsed, arrayBuffers, rss } = process.memoryUsage();
  const memory: Memory = { live: heapUsed + arrayBuffers, native: rss - getHeapStatistics().total_physical_size };
  console.log(JSON.stringify({ memory }));
});
