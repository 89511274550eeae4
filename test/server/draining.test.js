// What a signal does to a node, and to a sidecar.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { startProcess } from "../support/cli.js";
import { startServer } from "../support/deployment.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();

describe.each(["serve", "sidecar"])("%s", (command) => {
  async function startChecked(checks, drain) {
    const [cwd, args] = [cleanup.folder(), ["--port", "0", "--drain", drain]];
    if (command === "sidecar") {
      writeFileSync(join(cwd, "own.json"), JSON.stringify((await (await startServer(cleanup)).register()).credentials));
      args.push("-c", "own.json");
    }
    const node = await startProcess(cleanup, args, { cwd, command });
    for (let check = 0; check < checks; check++) await node.expecting(200, "/readyz");
    return node;
  }

  test("fails /readyz after SIGTERM if that is being checked, and answers the rest until Ctrl-C", async () => {
    const node = await startChecked(2, "1h");
    const stopped = node.stop("SIGTERM");
    await expect.poll(async () => (await node.call("/readyz")).status).toBe(503);
    await new Promise((resolve) => setTimeout(resolve, 300));
    const { status, headers } = await node.call("/healthz");
    expect([status, headers.get("connection")]).toEqual([200, "close"]);
    expect([await node.stop("SIGINT"), await stopped]).toEqual([0, 0]);
  });

  // A node that drained for an hour would outlast the test.
  test.each([
    ["when its time is up", 2, "1", "SIGTERM"],
    ["at once if only a script has waited for its start", 1, "1h", "SIGTERM"],
    ["at once on Ctrl-C", 2, "1h", "SIGINT"],
  ])("stops %s", async (_, checks, drain, signal) => {
    expect(await (await startChecked(checks, drain)).stop(signal)).toBe(0);
  });
});
