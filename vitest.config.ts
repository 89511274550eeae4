import { availableParallelism } from "node:os";
import { defineConfig, type TestUserConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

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

/** At any time about two workers wait for a time-out, a shutdown or the disk. */
const maxWorkers = availableParallelism() + 2;

const contract = (name: string, stores: { database?: string; spent?: string }) =>
  project(name, { include: ["test/contract/*.test.js"], provide: { stores }, maxWorkers });

/** These rewrite the WebAssembly module with binaryen. */
const INSTRUMENTED = ["constant-time", "fuzzing", "trap"].map((name) => `test/wasm/${name}.test.js`);

/** These change globals, force collections, or must be the first to use the library, so each needs a new process. */
const ISOLATED = [
  "test/client/like-fetch.test.js",
  "test/resource/global-fetch.test.js",
  "test/resource/hono-globals.test.js",
  "test/token/verifier.test.js",
  "test/wasm/memory.test.js",
  "test/wasm/wiping.test.js",
];

/** These take long or mostly wait, the longest first. If one began late, a core would stand idle until it ended. */
const LONG = [
  "test/cli/commands.",
  "test/docs/",
  "test/cli/finding-the-server.",
  "test/server/http.",
  "test/contract/model.",
  "test/server/sqlite-lock.",
  "test/cli/",
  "test/contract/",
];

function rankOf({ project, moduleId }: TestSpecification): number {
  // Files with a process of their own go first, because each would end a shared worker if it came later.
  if (project.config.isolate) return -1;
  const rank = LONG.findIndex((part) => moduleId.includes(part));
  return rank < 0 ? LONG.length : rank;
}

class LongFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    return (await super.sort(files)).sort((a, b) => rankOf(a) - rankOf(b));
  }
}

/** Vitest runs every project that it is given, so `--mode` chooses among them. Its default mode is "test". */
const MODES: Record<string, TestUserConfig> = {
  // This needs Node alone.
  test: {
    maxWorkers,
    sequence: { sequencer: LongFirst },
    projects: [
      project("isolated", { include: ISOLATED }),
      // Optimising binaryen, itself WebAssembly, takes longer than the little work that it does here.
      project("instrumented", { include: INSTRUMENTED, execArgv: ["--liftoff-only"] }),
      // The other files share their workers, so that the server and the frameworks are loaded and compiled once in each.
      project("shared", {
        include: ["test/**/*.test.js"],
        exclude: [
          ...ISOLATED,
          ...INSTRUMENTED,
          "test/stores/**",
          "test/runtimes/**",
          "test/gateways/**",
          "test/image/**",
          "test/proof/**",
        ],
        isolate: false,
      }),
    ],
  },

  // These need PostgreSQL and Redis to be installed, and start their own.
  stores: {
    globalSetup: "test/support/start-databases.js",
    projects: [
      contract("PostgreSQL", { database: "postgres" }),
      contract("SQLite and Redis", { spent: "redis" }),
      contract("PostgreSQL and Redis Cluster", { database: "postgres", spent: "cluster" }),
      // These put servers under load, so they come afterwards, with fewer workers.
      project("faults", { include: ["test/stores/*.test.js"], testTimeout: 120_000, sequence: { groupOrder: 1 } }),
    ],
  },

  // These need Python, and the nginx, Caddy and Traefik that scripts/setup-gateways.sh installs.
  gateways: { projects: [project("gateways", { include: ["test/gateways/*.test.js"] })] },

  // This needs Linux, root, Buildah, PostgreSQL, Redis and npm's registry.
  image: { projects: [project("image", { include: ["test/image/*.test.js"], hookTimeout: 600_000 })] },

  // This needs Lean, which scripts/with-lean.sh installs.
  proof: {
    reporters: "verbose",
    projects: [project("proof", { include: ["test/proof/*.test.js"], testTimeout: 300_000, hookTimeout: 300_000 })],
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
