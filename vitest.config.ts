import { defineConfig, type TestUserConfig } from "vitest/config";

function project(name: string, settings: TestUserConfig) {
  const test = {
    name,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 30_000 } },
    // Tests run the built package as Node loads it, not a transformed copy.
    server: { deps: { external: [/\/dist\//] } },
    ...settings,
  };
  return { test };
}

const contract = (name: string, stores: { database?: string; spent?: string }) =>
  project(name, { include: ["test/contract/*.test.js"], provide: { stores } });

/** Vitest runs every project that it is given, so `--mode` chooses among them. Its default mode is "test". */
const MODES: Record<string, TestUserConfig> = {
  // This needs Node alone.
  test: {
    projects: [project("node", { include: ["test/**/*.test.js"], exclude: ["test/stores/**", "test/runtimes/**"] })],
  },

  // These need PostgreSQL and Redis to be installed, and start their own.
  stores: {
    globalSetup: "test/support/start-databases.js",
    projects: [
      contract("PostgreSQL", { database: "postgres" }),
      contract("SQLite and Redis", { spent: "redis" }),
      contract("PostgreSQL and Redis Cluster", { database: "postgres", spent: "cluster" }),
      project("faults", { include: ["test/stores/*.test.js"], testTimeout: 120_000 }),
    ],
  },

  // This needs browsers, and the runtimes that test/runtimes/run.sh installs.
  runtimes: {
    globalSetup: "test/runtimes/support/install-tarball.js",
    reporters: "verbose",
    projects: [
      project("runtimes", {
        include: ["test/runtimes/*.test.js"],
        // Each file starts browsers or compilers of its own.
        fileParallelism: false,
        testTimeout: 120_000,
        hookTimeout: 240_000,
        expect: { poll: { timeout: 10_000 } },
      }),
    ],
  },
};

export default defineConfig(({ mode }) => {
  if (!(mode in MODES)) throw new Error(`--mode must be one of: ${Object.keys(MODES).join(", ")}`);
  return { test: MODES[mode] };
});
