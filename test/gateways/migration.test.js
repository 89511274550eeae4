// docs/migrating.md from its first step to its last. test/docs follows the steps that need Node alone.
import { symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect, test } from "vitest";
import { locate } from "../../scripts/gateways.ts";
import { follow, newProject, page, withoutNpx, withProvider } from "../support/manual.js";
import { cleanupAfterEach } from "../support/stores.js";

const cleanup = cleanupAfterEach();

test("the migration works, through the gateway and the Python service", async () => {
  const programs = cleanup.folder();
  symlinkSync(locate("caddy"), join(programs, "caddy"));
  const text = page("docs/migrating.md");
  const output = await follow(
    cleanup,
    newProject(cleanup),
    withoutNpx(withProvider(text.slice(text.indexOf("## 1. ")))),
    {
      PATH: programs + delimiter + process.env.PATH,
      // These are the defaults of the Caddyfile and of service.py.
      GATEWAY_PORT: "8080",
      SIDECAR_ADDRESS: "127.0.0.1:8401",
      SERVICE_ADDRESS: "127.0.0.1:3000",
    },
  );
  expect(output()).toMatch(/"next": "bob, photos:read, bearer: true, \S+( → \S+){3}"/);
});
