// What a server keeps beside its database. The environment overrides each secret.
import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { generateKey } from "../token/random.ts";
import { UsageError } from "./exit.ts";
import { fileFault, readText } from "./input.ts";
import { writePrivately } from "./private-files.ts";

export const SECRETS = {
  "admin-token": "UMA_MACAROONS_ADMIN_TOKEN",
  "master-key": "UMA_MACAROONS_MASTER_KEY",
} as const;
type Secret = keyof typeof SECRETS;

export const databaseIn = (folder: string): string => join(folder, "uma-macaroons.db");

export function createFolder(folder: string): void {
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw fileFault("create the folder", folder, error);
  }
}

export async function readSecret(folder: string, name: Secret): Promise<string | undefined> {
  const given = process.env[SECRETS[name]]?.trim();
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

/** Where the server last listened, so that commands beside it need no --issuer. */
export async function readIssuer(folder: string): Promise<string | undefined> {
  return existsSync(join(folder, "issuer")) ? readText(join(folder, "issuer")) : undefined;
}

export async function noteIssuer(folder: string, issuer: string): Promise<void> {
  if (!existsSync(folder) || (await readIssuer(folder)) === issuer) return;
  await writePrivately(join(folder, "issuer"), true, () => `${issuer}\n`);
}
