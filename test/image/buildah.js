// Builds the Dockerfile and runs its image. Buildah does both without an engine, in a store of the test's own.
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { fillBase, registrySettings } from "./base.js";

const CHROOT = ["--isolation", "chroot"];

/** The first process below Buildah's own, which an engine would make PID 1. */
function entryProcessBelow(pid) {
  if (!/buildah/.test(basename(readlinkSync(`/proc/${pid}/exe`)))) return pid;
  return entryProcessBelow(Number(execFileSync("pgrep", ["-P", String(pid)], { encoding: "utf8" })));
}

function buildahIn(cleanup) {
  if (process.getuid?.() !== 0) throw new Error("this needs Linux, and root for Buildah");
  const folder = cleanup.folder();
  const store = ["--storage-driver", "vfs", "--root", join(folder, "root"), "--runroot", join(folder, "run")];
  const buildah = async (...args) => (await promisify(execFile)("buildah", [...store, ...args])).stdout.trim();
  return { folder, store, buildah };
}

/** The folder that `COPY .` makes of a context. */
export async function copyOfContext(cleanup, context) {
  const { buildah } = buildahIn(cleanup);
  const container = await buildah("from", "scratch");
  await buildah("copy", "--contextdir", context, container, context, "/");
  return buildah("mount", container);
}

export async function buildImage(cleanup, context) {
  const { folder, store, buildah } = buildahIn(cleanup);
  const base = await buildah("from", "scratch");
  fillBase(await buildah("mount", base));
  await buildah("config", "--env", "PATH=/usr/local/bin:/usr/bin", base);
  await buildah("commit", "--rm", base, "localhost/base");

  const npmrc = join(folder, "npmrc");
  writeFileSync(npmrc, registrySettings());
  const settings = ["--build-arg", "BASE=localhost/base", "--secret", `id=npmrc,src=${npmrc}`];
  await buildah("build", ...CHROOT, "--pull-never", ...settings, "--tag", "localhost/image", context);
  const { config } = JSON.parse(await buildah("inspect", "--type", "image", "localhost/image")).OCIv1;
  const root = await buildah("mount", await buildah("from", "--pull-never", "localhost/image"));
  return { config, root, newContainer: (options) => newContainer(cleanup, { store, buildah, config }, options) };
}

/** Its user, its variables and its data volume are the image's own. `secrets` is a folder to mount at /run/secrets. */
async function newContainer(cleanup, { store, buildah, config }, { env = {}, secrets } = {}) {
  const container = await buildah("from", "--pull-never", "localhost/image");
  const running = (command) => [
    ...["run", ...CHROOT],
    ...Object.entries(env).flatMap(([name, value]) => ["--env", `${name}=${value}`]),
    ...(secrets ? ["--volume", `${secrets}:/run/secrets:ro`] : []),
    ...[container, "--", ...command],
  ];

  /** As `docker run` does it. It resolves once the program listens. */
  async function start(...args) {
    const child = spawn("buildah", [...store, ...running([...config.Entrypoint, ...args])]);
    const exited = once(child, "close");
    cleanup.add(() => child.kill("SIGKILL"));
    const lines = [];
    child.stderr.on("data", (chunk) => lines.push(String(chunk)));
    const listening = await new Promise((resolve, reject) => {
      createInterface(child.stdout).on("line", (line) => {
        lines.push(line);
        if (line.includes('"event":"listening"')) resolve(JSON.parse(line));
      });
      exited.then(() => reject(new Error(`the container did not start: ${lines.join("\n")}`)));
    });
    const pid = entryProcessBelow(child.pid);
    async function stop(signal) {
      if (child.exitCode === null) process.kill(pid, signal);
      return (await exited)[0];
    }
    cleanup.add(() => stop("SIGKILL"));
    return { ...listening, lines, pid, stop };
  }

  return { start, exec: (...command) => buildah(...running(command)) };
}
