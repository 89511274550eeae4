import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.js"],
    // These need PostgreSQL and Redis: see vitest.stores.config.ts.
    exclude: ["test/stores/**"],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 30_000 } },
    // Tests run the built package as Node loads it, not a transformed copy.
    server: { deps: { external: [/\/dist\//] } },
  },
});
