// Registers a client in steps, after any of which the run may die:
//
// 1. The server registers it with a mark.
// 2. Its credentials go to a staged file.
// 3. The server takes the mark off.
// 4. The staged file becomes the credentials file.
//
// So nobody has been given the key of a marked client, and a later run on any machine may register it anew. Once the
// mark is off, the key is on disk. A note on disk alone would be lost with a CI job, and could not tell a file that was
// never written from one that has been moved to a secret store.
import { existsSync, readdirSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { segment } from "../../resource/owner.ts";
import { UNFINISHED } from "../../server/operations/clients/metadata.ts";
import { UsageError } from "../exit.ts";
import type { Admin } from "../find-server.ts";
import { moveWithoutReplacing, writePrivately } from "../private-files.ts";
import type { Entry } from "./entries.ts";
import { deleteClient, type Registered, registerClient, replaceClient } from "./server-calls.ts";

/** A run gives out a key only if the mark came off within this time. Other runs leave a mark alone for as long. */
export const MARK_MS = 5000;

export const isUnfinished = (client: Registered): boolean => client.software_id === UNFINISHED;

/** It is hidden so that `*.json` does not take it to a secret store. */
export const stagedFileOf = ({ file }: Entry, id: string): string =>
  join(dirname(file), `.staged.${segment(id).slice(1)}.json`);

export async function createClient(admin: Admin, entry: Entry): Promise<Registered> {
  const began = performance.now();
  const answer = await registerClient(admin, { ...entry.metadata, possessor_uri: entry.uri, software_id: UNFINISHED });
  const credentials = { ...answer, software_id: entry.metadata.software_id, issuer: admin.issuer };
  const staged = stagedFileOf(entry, answer.client_id);
  await writePrivately(staged, false, () => `${JSON.stringify(credentials, null, 2)}\n`);
  const client = await replaceClient(admin, answer, entry).catch((error) => {
    error.message += `; keep ${staged}, and run this again`;
    throw error;
  });
  if (performance.now() - began >= MARK_MS) {
    throw new UsageError(`it took so long that another run may have taken over; keep ${staged}, and run this again`);
  }
  moveWithoutReplacing(staged, entry.file);
  return client;
}

export async function recreateClient(admin: Admin, entry: Entry, unfinished: Registered): Promise<Registered> {
  await deleteClient(admin, unfinished);
  const [folder, staged] = [dirname(entry.file), basename(stagedFileOf(entry, unfinished.client_id))];
  // A run that died while writing has left a temporary file, whose name begins alike.
  for (const name of existsSync(folder) ? readdirSync(folder) : []) {
    if (name.startsWith(staged)) rmSync(join(folder, name), { force: true });
  }
  return createClient(admin, entry);
}
