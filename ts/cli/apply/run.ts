// Makes the plan, checks that it can be carried out, and carries it out.
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { warnUnlessOrigin } from "../commands/clients.ts";
import { UsageError } from "../exit.ts";
import { type Admin, connectAsAdmin, isSameUrl } from "../find-server.ts";
import { nameOf } from "../input.ts";
import type { AdminOptions } from "../options.ts";
import { print, printLines, printProblem } from "../output.ts";
import { isCopyOf, moveWithoutReplacing, requireCreatable } from "../private-files.ts";
import { readEntries } from "./entries.ts";
import { hideFromGit, requireHideable } from "./git-ignore.ts";
import { createClient, isUnfinished, MARK_MS, recreateClient, stagedFileOf } from "./new-client.ts";
import { changesOf, planOf, type Step } from "./plan.ts";
import { deleteClient, listClients, type Registered, replaceClient } from "./server-calls.ts";

export interface ApplyFlags extends AdminOptions {
  dryRun?: boolean;
  prune?: boolean;
}

/** A client that is to be registered anew may be in the hands of a run that is still alive, so that gets its time. */
async function withoutRivals(plan: () => Promise<Step[]>): Promise<Step[]> {
  const unfinishedIn = (steps: Step[]) =>
    steps.flatMap(({ entry, client }) => (entry && client && isUnfinished(client) ? [client.client_id] : []));
  const first = await plan();
  const seen = unfinishedIn(first);
  if (seen.length === 0) return first;
  printProblem("a client is unfinished; waiting in case another run is still at work");
  await sleep(MARK_MS);
  const second = await plan();
  if (unfinishedIn(second).every((id) => seen.includes(id))) return second;
  throw new UsageError("another run is registering these clients; try again when it has ended");
}

const writesFile = ({ action }: Step): boolean => action === "create" || action === "recreate" || action === "finish";

function check(step: Step, issuer: string): void {
  if (!step.entry || !writesFile(step)) return;
  const { uri, file } = step.entry;
  if (isSameUrl(uri, issuer)) throw new UsageError(`${uri}: possessor_uri is the issuer's`);
  if (step.action !== "finish" && existsSync(file)) {
    throw new UsageError(
      `${uri} is new to ${issuer}, but ${file} exists already. Check that this is the right server. ` +
        "Then give the entry another credentials_file, or move that one away if its client has been deleted",
    );
  }
  const isInPlace = step.action === "finish" && isCopyOf(stagedFileOf(step.entry, step.client.client_id), file);
  if (!isInPlace) requireCreatable(file);
  requireHideable(file);
}

/** Gives the client as the server then has it. */
async function carryOut(admin: Admin, step: Step): Promise<Registered> {
  const { action, entry, client, changes } = step;
  if (entry && writesFile(step)) hideFromGit(entry.file);
  if (action === "create") return createClient(admin, entry);
  if (action === "recreate") return recreateClient(admin, entry, client);
  if (action === "delete") await deleteClient(admin, client);
  if (action === "finish") moveWithoutReplacing(stagedFileOf(entry, client.client_id), entry.file);
  return changes && Object.keys(changes).length > 0 ? replaceClient(admin, client, entry) : client;
}

const uriOf = ({ entry, client }: Step): string => (entry ? entry.uri : client.possessor_uri);

const reportOf = (step: Step, client = step.client) => ({
  action: step.action,
  possessor_uri: uriOf(step),
  client_id: client?.client_id,
  file: writesFile(step) ? step.entry?.file : undefined,
  changes: step.changes,
});

type Report = ReturnType<typeof reportOf>;

const linesOf = ({ action, possessor_uri, file, changes = {} }: Report): string[] => [
  `${action.padEnd(9)}  ${possessor_uri}${file ? `  ${file}` : ""}`,
  ...Object.entries(changes).map(
    ([member, { from, to }]) => `${" ".repeat(11)}${member}: ${JSON.stringify(from)} → ${JSON.stringify(to)}`,
  ),
];

/** A server ignores a member that is newer than its release. */
function requireMatch({ entry }: Step, client: Registered): void {
  const ignored = entry ? Object.keys(changesOf(client, entry)).join(", ") : "";
  if (ignored) throw new UsageError(`the server did not take ${ignored}; upgrade it, or take that out of the file`);
}

export async function apply(path: string, flags: ApplyFlags): Promise<void> {
  const { dryRun = false, prune = false } = flags;
  const entries = await readEntries(path);
  if (prune && entries.length === 0) throw new UsageError(`${nameOf(path)} lists no client, so --prune is refused`);
  const admin = await connectAsAdmin(flags);
  const plan = async (): Promise<Step[]> => planOf(entries, await listClients(admin), prune);
  const steps = await (dryRun ? plan() : withoutRivals(plan));
  for (const step of steps) check(step, admin.issuer);
  const reports: Report[] = [];
  try {
    for (const step of steps) {
      try {
        const client = dryRun ? undefined : await carryOut(admin, step);
        const report = reportOf(step, client);
        reports.push(report);
        if (!flags.json) printLines(linesOf(report));
        if (step.action === "create") warnUnlessOrigin(step.entry.uri, "possessor_uri");
        if (client) requireMatch(step, client);
      } catch (error) {
        (error as Error).message = `${uriOf(step)}: ${(error as Error).message}`;
        throw error;
      }
    }
  } finally {
    // After a failure too, a script must learn which credentials files there are to store.
    print(flags, { dry_run: dryRun, clients: reports }, () => (dryRun ? ["This was a dry run: nothing changed."] : []));
  }
}
