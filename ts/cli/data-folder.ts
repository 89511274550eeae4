// What a server keeps beside its database. The environment overrides each secret.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { generateKey } from "../token/random.ts";
import { UsageError } from "./exit.ts";
import { fileFault, readObject, readText } from "./input.ts";
import { writePrivately } from "./private-files.ts";
import { readSecretVariable } from "./secret-variables.ts";

export const SECRETS = {
  "admin-token": "UMA_MACAROONS_ADMIN_TOKEN",
  "master-key": "UMA_MACAROONS_MASTER_KEY",
} as const;
type Secret = keyof typeof SECRETS;

const NOTE_FILE = "uma-macaroons-server.json";
const DATABASE_FILES = ["", "-wal", "-shm", "-journal"].map((suffix) => `uma-macaroons.db${suffix}`);
const PRIVATE_FILES = [...Object.keys(SECRETS), "issuer", NOTE_FILE];

export const databaseIn = (folder: string): string => join(folder, "uma-macaroons.db");

/** In a folder that holds other things too, only the server's files are named. A .gitignore that exists is left alone. */
function hideFromGit(folder: string): void {
  try {
    const own = [...DATABASE_FILES, ...PRIVATE_FILES];
    const isShared = readdirSync(folder).some((name) => !own.includes(name));
    const patterns = isShared ? [...own, ...PRIVATE_FILES.map((name) => `${name}.*.tmp`)].map((it) => `/${it}`) : ["*"];
    writeFileSync(join(folder, ".gitignore"), `${patterns.join("\n")}\n`, { flag: "wx", mode: 0o600 });
  } catch {
    // There is one already, or the folder is read-only and gets no new secret.
  }
}

/** The secrets in the folder that its own .gitignore, if it has one, does not name. */
export function secretsShownToGit(folder: string): string[] {
  try {
    const lines = readFileSync(join(folder, ".gitignore"), "utf8").split(/\s*\n/);
    const matches = (line: string, name: string): boolean => {
      const pattern = line.replace(/^!?(\*\*\/|\/)?/, "");
      return pattern.endsWith("*") ? name.startsWith(pattern.replace(/\*+$/, "")) : name === pattern;
    };
    // As in git, the last line that matches decides.
    const isNamed = (name: string): boolean => lines.findLast((line) => matches(line, name))?.startsWith("!") === false;
    return [...DATABASE_FILES, ...Object.keys(SECRETS)].filter(
      (name) => existsSync(join(folder, name)) && !isNamed(name),
    );
  } catch {
    return [];
  }
}

export function createFolder(folder: string): void {
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw fileFault("create the folder", folder, error);
  }
  hideFromGit(folder);
}

export async function readSecret(folder: string, name: Secret): Promise<string | undefined> {
  const given = await readSecretVariable(SECRETS[name], { isList: name === "master-key" });
  // Most likely a secret that failed to mount: making a new one would hide that.
  if (given === "") throw new UsageError(`${SECRETS[name]} is set but empty`);
  return given ?? (existsSync(join(folder, name)) ? readText(join(folder, name)) : undefined);
}

export async function createSecret(folder: string, name: Secret): Promise<string> {
  const secret = generateKey();
  createFolder(folder);
  await writePrivately(join(folder, name), false, () => `${secret}\n`);
  return secret;
}

export const splitKeys = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean);

/** The server that last ran on the folder, so that commands beside it need no address. */
export interface ServerNote {
  issuer: string;
  /** Where it listens. Release 0.1 notes only the issuer. */
  address?: string;
  /** Tells it from another server that has since taken that address. */
  deployment_id?: string;
}

export async function readServerNote(folder: string): Promise<ServerNote | undefined> {
  const [issuerFile, noteFile] = [join(folder, "issuer"), join(folder, NOTE_FILE)];
  if (!existsSync(issuerFile)) return undefined;
  const issuer = await readText(issuerFile);
  const note = existsSync(noteFile) ? await readObject(noteFile) : undefined;
  return note?.issuer === issuer ? { ...note, issuer } : { issuer };
}

export async function writeServerNote(folder: string, note: Required<ServerNote>): Promise<void> {
  createFolder(folder);
  await writePrivately(join(folder, NOTE_FILE), true, () => `${JSON.stringify(note)}\n`);
  // Last, since readers look for it first. The commands of release 0.1 read only this file.
  await writePrivately(join(folder, "issuer"), true, () => `${note.issuer}\n`);
}
