import { defineConfig } from "vitest/config";
import base from "./vitest.config.ts";

const contract = (name: string, stores: { database?: string; spent?: string }) => ({
  test: { ...base.test, name, include: ["test/contract/*.test.js"], provide: { stores } },
});

// These need PostgreSQL and Redis to be installed, and start their own.
export default defineConfig({
  test: {
    globalSetup: "test/support/start-databases.js",
    projects: [
      contract("PostgreSQL", { database: "postgres" }),
      contract("SQLite and Redis", { spent: "redis" }),
      contract("PostgreSQL and Redis Cluster", { database: "postgres", spent: "cluster" }),
      { test: { ...base.test, name: "faults", include: ["test/stores/*.test.js"], exclude: [], testTimeout: 120_000 } },
    ],
  },
});
