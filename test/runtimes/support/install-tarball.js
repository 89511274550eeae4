// Packs the package and installs it into an application outside the checkout, as a user would.
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { CHECKOUT, inCheckout, run } from "./tools.js";

export default async function setup({ provide }) {
  const scratch = mkdtempSync(join(tmpdir(), "uma-macaroons-runtimes-"));
  const packed = await run("npm", ["pack", "--ignore-scripts", "--json", "--pack-destination", scratch], {
    cwd: CHECKOUT,
  });
  const tarball = join(scratch, JSON.parse(packed)[0].filename);

  const app = join(scratch, "app");
  cpSync(inCheckout("test/runtimes/app"), app, { recursive: true });
  writeFileSync(join(app, "package.json"), JSON.stringify({ private: true, type: "module" }));
  await run("npm", ["install", "--prefer-offline", tarball], { cwd: app });

  // The runtimes get the questions and not the answers.
  const { issuer, possessors, cases } = JSON.parse(readFileSync(inCheckout("test/fixtures/v1.json"), "utf8"));
  const questions = { issuer, possessors, cases: cases.map(({ expect: _, ...question }) => question) };
  writeFileSync(join(app, "vectors.js"), `export default ${JSON.stringify(questions)};\n`);

  provide("scratch", scratch);
  provide("tarball", tarball);
  provide("app", app);
  return () => rmSync(scratch, { recursive: true, force: true });
}
