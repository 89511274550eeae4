// What must change for the server's registrations to match a file.
import { existsSync } from "node:fs";
import { splitScope } from "../../token/narrowing.ts";
import { type Entry, MEMBERS } from "./entries.ts";
import { isUnfinished, stagedFileOf } from "./new-client.ts";
import type { Registered } from "./server-calls.ts";

type Changes = Record<string, { from: unknown; to: unknown }>;

export type Step =
  | { action: "create"; entry: Entry; client?: undefined; changes?: undefined }
  | { action: "recreate"; entry: Entry; client: Registered; changes?: undefined }
  | { action: "finish" | "update" | "unchanged"; entry: Entry; client: Registered; changes: Changes }
  | { action: "unlisted" | "delete"; entry?: undefined; client: Registered; changes?: undefined };

const ORDER: Step["action"][] = ["recreate", "finish", "create", "update", "unchanged", "unlisted", "delete"];

function canonical(member: string, value: unknown): string {
  const listed = member === "scope" && typeof value === "string" ? splitScope(value) : value;
  return JSON.stringify(Array.isArray(listed) ? [...new Set(listed)].sort() : listed);
}

/** A client can give up a privilege and take it back, so the ceiling must match too. */
export function changesOf(client: Registered, { metadata }: Entry): Changes {
  const changes: Changes = {};
  for (const actual of [client, { ...client, ...client.ceiling }] as Registered[]) {
    for (const member of MEMBERS) {
      const [from = null, to = null] = [actual[member], metadata[member]];
      if (canonical(member, from) !== canonical(member, to)) changes[member] = { from, to };
    }
  }
  return changes;
}

function stepFor(entry: Entry, client: Registered | undefined): Step {
  if (!client) return { action: "create", entry };
  if (isUnfinished(client)) return { action: "recreate", entry, client };
  const changes = changesOf(client, entry);
  if (existsSync(stagedFileOf(entry, client.client_id))) return { action: "finish", entry, client, changes };
  return { action: Object.keys(changes).length > 0 ? "update" : "unchanged", entry, client, changes };
}

/** No file can name such a client in advance. All that registered openly are among them. */
const hasUriFromServer = (client: Registered): boolean => client.possessor_uri.endsWith(`/clients/${client.client_id}`);

export function planOf(entries: Entry[], clients: Registered[], prunes: boolean): Step[] {
  const byUri = new Map(clients.map((client) => [client.possessor_uri, client]));
  const steps = entries.map((entry) => stepFor(entry, byUri.get(entry.uri)));
  for (const { uri } of entries) byUri.delete(uri);
  for (const client of byUri.values()) {
    steps.push({ action: prunes && !hasUriFromServer(client) ? "delete" : "unlisted", client });
  }
  return steps.sort((one, other) => ORDER.indexOf(one.action) - ORDER.indexOf(other.action));
}
