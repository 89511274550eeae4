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

/** The part of a page from the second-level heading `title` to the next. */
export function sectionOf(name, title) {
  const section = page(name)
    .split(/^(?=## )/m)
    .find((it) => it.startsWith(`## ${title}\n`));
  if (!section) throw new Error(`${name} has no section "${title}"`);
  return section;
}

/** Starting npx costs more than most commands do, so only the README's test goes through it. */
export const withoutNpx = (text) => text.replaceAll("npx uma-macaroons", "node_modules/.bin/uma-macaroons");

export function newProject(cleanup) {
  const cwd = cleanup.folder();
  mkdirSync(join(cwd, "node_modules/.bin"), { recursive: true });
  symlinkSync(CLI, join(cwd, "node_modules/.bin/uma-macaroons"));
  writeFileSync(join(cwd, "package.json"), '{ "type": "module" }');
  symlinkSync(ROOT, join(cwd, "node_modules/uma-macaroons"));
  for (const name of ["express", "fastify", "hono", "@hono", "jose"])
    symlinkSync(join(ROOT, "node_modules", name), join(cwd, "node_modules", name));
  return cwd;
}

/** npx may run only the copy that is installed. */
const NPX_SETTINGS = { npm_config_offline: "true", npm_config_yes: "false", npm_config_update_notifier: "false" };

/**
 * Saves the page's files, runs its commands, and compares what they print with its text blocks. Like a shell, it does
 * not wait for a command that ends in `&`. It gives a function that gives all output so far.
 */
export async function follow(cleanup, cwd, original) {
  let text = original;
  const env = { ...NPX_SETTINGS, PATH: process.env.PATH, HOME: cwd };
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
        const child = spawn("sh", ["-c", line.slice(0, -2)], { cwd, env, detached: true });
        const exited = once(child, "close");
        for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => outputs.push(chunk));
        cleanup.add(() => process.kill(-child.pid, "SIGKILL") && exited);
      } else {
        last = await run([line], { cwd, env, program: ["sh", "-c"] });
        outputs.push(last.stdout);
      }
    }
  }
  return () => outputs.join("");
}

/**
 * Runs the text's commands in one shell, so that they share variables, and compares what each block prints with the
 * text block after it. There, `…` stands for anything. It gives the number of answers that it compared.
 */
export async function followInOneShell(cwd, text) {
  const END = "<end of block>";
  const blocks = blocksOf(text);
  const steps = blocks.flatMap(({ language, code }, index) =>
    language === "sh" ? [{ code, answer: blocks[index + 1]?.language === "text" ? blocks[index + 1].code : "" }] : [],
  );
  const script = steps.map(({ code }) => `${code}echo "${END}"\n`).join("");
  const { code, stdout, stderr } = await run([script], { cwd, env: { HOME: cwd }, program: ["sh", "-ec"] });
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  const printed = stdout.split(END);
  for (const [index, { answer }] of steps.entries()) {
    const pattern = answer
      .trim()
      .replace(/[$()*+.?[\\\]^{|}]/g, "\\$&")
      .replaceAll("…", ".*");
    expect(printed[index].trim()).toMatch(new RegExp(`^${pattern}$`));
  }
  return steps.filter(({ answer }) => answer).length;
}
