// Where the server listens when an image sets its default.
import { expect, test } from "vitest";
import { SECRETS, startProcess } from "../support/cli.js";
import { cleanupAfterAll } from "../support/stores.js";

const cleanup = cleanupAfterAll();

test.each([
  ["localhost", [], "localhost"],
  ["", [], "127.0.0.1"],
  ["localhost", ["--host", "127.0.0.1"], "127.0.0.1"],
])("with UMA_MACAROONS_SERVE_HOST=%j and %j, the server listens on %s", async (given, flags, host) => {
  const env = { ...SECRETS, UMA_MACAROONS_SERVE_HOST: given };
  const { lines } = await startProcess(cleanup, ["--port", "0", ...flags], { cwd: cleanup.folder(), env });
  expect(JSON.parse(lines.find((line) => line.includes('"listening"'))).host).toBe(host);
});
