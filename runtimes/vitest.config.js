import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["*.test.js"],
    globalSetup: "support/install-tarball.js",
    // Each file starts browsers or compilers of its own.
    fileParallelism: false,
    reporters: "verbose",
    testTimeout: 120_000,
    hookTimeout: 240_000,
    expect: { poll: { timeout: 10_000 } },
    server: { deps: { external: [/\/dist\//] } },
  },
});
