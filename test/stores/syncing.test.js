// A power cut loses what has not been synced. strace shows whether each answer waited for that.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { describe, expect, test } from "vitest";
import { query, startPgBouncer, startPostgres } from "../../scripts/databases.ts";
import { eventually } from "../../scripts/scratch.ts";
import { CLI, startProcess } from "../support/cli.js";
import { cleanupAfterEach, enrol } from "../support/stores.js";
import { ownerAt, redeem } from "../support/uma.js";

const cleanup = cleanupAfterEach();
const ROUNDS = 10;

/** A copy of the build, with one piece of text replaced. */
function buildWith(text, replacement) {
  const root = cleanup.folder();
  cpSync(dirname(CLI), join(root, "dist"), { recursive: true });
  for (const name of ["node_modules", "package.json"]) symlinkSync(resolve(name), join(root, name));
  const files = readdirSync(root.concat("/dist"), { recursive: true }).map((name) => join(root, "dist", name));
  const changed = files.filter((file) => file.endsWith(".js") && readFileSync(file, "utf8").includes(text));
  for (const file of changed) writeFileSync(file, readFileSync(file, "utf8").replaceAll(text, replacement));
  expect(changed).not.toEqual([]);
  return join(root, "dist/cli.js");
}

async function traceOf(pids, work) {
  const file = join(cleanup.folder(), "trace");
  const calls = "trace=read,write,writev,pwrite64,fsync,fdatasync";
  const strace = spawn("strace", ["-f", "-y", "-e", calls, "-o", file, ...pids.flatMap((pid) => ["-p", pid])]);
  const exited = once(strace, "close");
  cleanup.add(() => strace.kill("SIGKILL"));
  let said = "";
  strace.stderr.on("data", (chunk) => (said += chunk));
  await eventually(() => said.includes(`Process ${pids.at(-1)} attached`));
  await work();
  strace.kill("SIGINT");
  await exited;
  return readFileSync(file, "utf8").split("\n");
}

/** For each answer, whether the database's log was written after its request, and then synced to the end. */
function answersIn(trace) {
  const [answers, syncing] = [[], new Set()];
  let step = "idle";
  for (const line of trace) {
    const [thread] = line.split(" ");
    const isOnLog = /<[^>]*(-wal|pg_wal\/\w+)>/.test(line);
    if (/"(POST|DELETE) \//.test(line)) {
      step = "asked";
      syncing.clear();
    } else if (line.includes('"HTTP/1.1 2')) answers.push(step === "synced");
    else if (isOnLog && line.includes("pwrite64(") && step === "asked") step = "written";
    else if (isOnLog && /sync\(/.test(line) && step === "written") syncing.add(thread);
    if (/sync.* = 0$/.test(line) && syncing.delete(thread)) step = "synced";
  }
  return answers;
}

async function unsyncedDatabase(isPooled) {
  const postgres = await startPostgres(cleanup);
  await query(postgres.url, "alter database postgres set synchronous_commit = off");
  const { url } = isPooled ? await startPgBouncer(cleanup, postgres.url) : postgres;
  return { args: ["--database", url], pids: postgres.pids };
}

const FORCING = ["'off'), 'on')", "'off'), 'off')"];

describe.each([
  ["SQLite", async () => ({ args: [], pids: () => [] }), ["synchronous = full", "synchronous = normal"]],
  ["PostgreSQL", () => unsyncedDatabase(false), FORCING],
  ["PgBouncer", () => unsyncedDatabase(true), FORCING],
])("on %s", (_, startStore, withoutSync) => {
  async function answersOf(cli) {
    const { args, pids } = await startStore();
    const node = await startProcess(cleanup, ["--port", "0", ...args], { cwd: cleanup.folder(), cli });
    const { client, rs1, send } = await enrol(node);
    const owner = await ownerAt(node, rs1);
    const trace = await traceOf([...pids(), node.pid], async () => {
      for (let round = 0; round < ROUNDS; round++) {
        await node.receive(rs1, send());
        await node.expecting(200, "/revoke", { as: client, form: { token: send() } });
        await node.admin(`/register/${(await node.register()).client_id}`, { method: "DELETE" });
        const resource = await owner.resource();
        await owner.allow(resource, { anyone: true });
        await redeem(node, client, await owner.ticket(resource));
      }
    });
    const answers = answersIn(trace);
    expect(answers).toHaveLength(8 * ROUNDS);
    return answers;
  }

  test("no answer leaves before its write has been synced", async () => {
    expect(await answersOf(CLI)).not.toContain(false);
  });

  test("a build that does not sync fails that check", async () => {
    expect(await answersOf(buildWith(...withoutSync))).toContain(false);
  });
});
