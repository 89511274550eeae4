// Vitest's global set-up for the store tests.
import { startPostgres, startRedis, startRedisCluster } from "../../scripts/databases.ts";
import { Cleanup } from "./deployment.js";

export default async function setup(project) {
  const cleanup = new Cleanup();
  try {
    project.provide("urls", {
      postgres: (await startPostgres(cleanup)).url,
      redis: (await startRedis(cleanup)).url,
      cluster: (await startRedisCluster(cleanup)).url,
    });
  } catch (error) {
    await cleanup.run();
    throw error;
  }
  return cleanup.run;
}
