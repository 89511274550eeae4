import { expect, test } from "vitest";
import { startProcess } from "../support/cli.js";
import { startLoad } from "../support/history.js";
import { cleanupAfterEach, ISSUER } from "../support/stores.js";

const cleanup = cleanupAfterEach();

test("kill -9 under load loses no registration or revocation, and lets no hand-over through twice", async () => {
  const cwd = cleanup.folder();
  const start = () => startProcess(cleanup, ["--port", "0", "--issuer", ISSUER], { cwd });
  const nodes = [await start()];
  const load = await startLoad(nodes);
  cleanup.add(load.stop);
  for (let round = 0; round < 3; round++) {
    await nodes[0].stop("SIGKILL");
    nodes[0] = await start();
    await load.progress();
  }
  await load.check({ failures: ["no answer"] });
  expect(await nodes[0].stop("SIGTERM")).toBe(0);
  expect(nodes[0].lines.map((line) => JSON.parse(line).event).at(-1)).toBe("stopped");
});
