// Follows a page of the manual as a reader would, in a new project.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";
import { CLI, freePort, run } from "./cli.js";

const ROOT = fileURLToPath(new URL("../../", import.meta.url));

export const page = (name) => readFileSync(join(ROOT, name), "utf8");

export const blocksOf = (text) =>
  [...text.matchAll(/(?:`(\S+)`:\n\n)?^```(\w+)\n(?:\/\/ (\S+\.js)\n)?(.*?)^```/gms)].map(
    ([, named, language, titled, code]) => ({
      language,
      file: titled ?? named,
      code,
    }),
  );

export function newProject(cleanup) {
  const cwd = cleanup.folder();
  mkdirSync(join(cwd, "node_modules"));
  writeFileSync(join(cwd, "package.json"), '{ "type": "module" }');
  symlinkSync(ROOT, join(cwd, "node_modules/uma-macaroons"));
  for (const name of ["express", "fastify", "hono", "@hono"])
    symlinkSync(join(ROOT, "node_modules", name), join(cwd, "node_modules", name));
  return cwd;
}

/** Saves the page's files, runs its commands, and compares what they print with its text blocks. Gives all output. */
export async function follow(cleanup, cwd, original) {
  let text = original.replaceAll("npx uma-macaroons", `node "${CLI}"`);
  const ports = new Map();
  for (const [port] of text.matchAll(/\b(8400|300\d)\b/g)) ports.set(port, ports.get(port) ?? (await freePort()));
  text = text.replace(/\b(8400|300\d)\b/g, (port) => ports.get(port));
  const outputs = [];
  let last = { code: 0 };
  for (const { language, file, code } of blocksOf(text)) {
    if (file) writeFileSync(join(cwd, file), code);
    if (language === "text") expect(last.stdout).toBe(code);
    for (const line of language === "sh" ? code.trim().split("\n") : []) {
      expect(last, `before ${line}`).toMatchObject({ code: 0 });
      if (line.endsWith(" &")) {
        const child = spawn("sh", ["-c", `exec ${line.slice(0, -2)}`], { cwd, stdio: ["ignore", "pipe", "inherit"] });
        const exited = once(child, "close");
        cleanup.add(() => child.kill("SIGKILL") && exited);
        await Promise.race([once(child.stdout, "data"), exited]);
      } else {
        last = await run([line], { cwd, program: ["sh", "-c"] });
        outputs.push(last.stdout);
      }
    }
  }
  return outputs.join("");
}
