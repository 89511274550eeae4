// Follows a page of the manual as a reader would, in a new project.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { dirname, join } from "node:path";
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

/** Saves the text's blocks that name a file. */
export function saveFiles(cwd, text) {
  for (const { file, code } of blocksOf(text).filter(({ file }) => file)) {
    mkdirSync(dirname(join(cwd, file)), { recursive: true });
    writeFileSync(join(cwd, file), code);
  }
}

export function newProject(cleanup, packages = []) {
  const cwd = cleanup.folder();
  mkdirSync(join(cwd, "node_modules/.bin"), { recursive: true });
  symlinkSync(CLI, join(cwd, "node_modules/.bin/uma-macaroons"));
  writeFileSync(join(cwd, "package.json"), '{ "type": "module" }');
  symlinkSync(ROOT, join(cwd, "node_modules/uma-macaroons"));
  for (const name of ["express", "fastify", "hono", "@hono", "jose", ...packages])
    symlinkSync(join(ROOT, "node_modules", name), join(cwd, "node_modules", name));
  return cwd;
}

/** npx may run only the copy that is installed. */
const NPX_SETTINGS = { npm_config_offline: "true", npm_config_yes: "false", npm_config_update_notifier: "false" };

const PORTS = /\b(8080|840[01]|300\d)\b/g;

/** In a text block, `…` stands for anything within a line. */
const patternOf = (answer) => new RegExp(`^${answer.replace(/[$()*+.?[\\\]^{|}]/g, "\\$&").replaceAll("…", ".*")}$`);

/** The page with the stand-in provider before it, which it tells the reader to start. */
export const withProvider = (text) => sectionOf("docs/providers.md", "A stand-in provider") + text;

function isListening(port) {
  const socket = connect(port, "127.0.0.1");
  return once(socket, "connect").then(
    () => !!socket.destroy(),
    () => false,
  );
}

/** Starts a command, and gives a function that ends it. That throws if the command has already ended by itself. */
function startInBackground(command, options, outputs) {
  const child = spawn("sh", ["-c", command], { ...options, detached: true });
  const exited = once(child, "close");
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => outputs.push(chunk));
  let stopping;
  return () => (stopping ??= process.kill(-child.pid, "SIGKILL") && exited);
}

/**
 * Saves the page's files, runs its commands, and compares what they print with its text blocks. It knows `export`,
 * `kill $!` and `&`. Before it runs a script, it lets every port named so far come up, as a reader does. It gives a
 * function that gives all output so far. Free ports replace the page's, so `variables` get the same change, for programs
 * that have a port as a default.
 */
export async function follow(cleanup, cwd, original, variables = {}) {
  const ports = new Map();
  for (const [port] of [original, ...Object.values(variables)].join(" ").matchAll(PORTS)) {
    ports.set(port, ports.get(port) ?? (await freePort()));
  }
  const withFreePorts = (text) => text.replace(PORTS, (port) => ports.get(port));
  const env = { ...NPX_SETTINGS, PATH: process.env.PATH, HOME: cwd };
  for (const [name, value] of Object.entries(variables)) env[name] = withFreePorts(value);
  const shell = (line) => run([line], { cwd, env, program: ["sh", "-c"] });
  const outputs = [];
  let last = { code: 0 };
  let stopLatest;
  let codeSoFar = "";
  for (const { language, file, code } of blocksOf(withFreePorts(original))) {
    codeSoFar += code;
    if (file) writeFileSync(join(cwd, file), code);
    if (language === "text") expect(last.stdout).toMatch(patternOf(code));
    for (const line of language === "sh" ? code.trim().split("\n") : []) {
      expect(last, `before ${line}`).toMatchObject({ code: 0 });
      const exported = /^export (\w+)=/.exec(line)?.[1];
      if (exported) {
        last = await shell(`${line} && printf %s "$${exported}"`);
        env[exported] = last.stdout;
      } else if (line === "kill $!") {
        await stopLatest();
      } else if (line.endsWith(" &")) {
        stopLatest = startInBackground(line.slice(0, -2), { cwd, env }, outputs);
        cleanup.add(stopLatest);
      } else {
        const awaited = line.startsWith("node ") ? [...ports.values()].filter((it) => codeSoFar.includes(it)) : [];
        for (const port of awaited) await expect.poll(() => isListening(port)).toBe(true);
        last = await shell(line);
        outputs.push(last.stdout);
      }
    }
  }
  return () => outputs.join("");
}

/**
 * Runs the text's commands in one shell, so that they share variables, and compares what each block prints with the
 * text block after it. It gives the number of answers that it compared.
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
    expect(printed[index].trim()).toMatch(patternOf(answer.trim()));
  }
  return steps.filter(({ answer }) => answer).length;
}
