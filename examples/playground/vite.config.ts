import { defineConfig } from "vite";

export default defineConfig({
  // Relative links, so that the built page works from any folder of any static host.
  base: "./",
  server: { host: "127.0.0.1" },
  preview: { host: "127.0.0.1" },
  worker: { format: "es" },
  // Found only once the speed test starts, these would make the dev server reload the page in the middle of it.
  optimizeDeps: { entries: ["index.html", "src/speed-worker.ts"] },
});
