// Files as people really save and paste them.
import { createReadStream } from "node:fs";
import { type Credentials, readCredentials } from "../client/credentials.ts";
import { decodeText } from "../client/support/file-text.ts";
import { lineOfJsonError, lineOfRepeatedName, lineOfUnsafeNumber } from "../client/support/json-faults.ts";
import { isUnsafeNumber, keepingNumbers } from "../client/support/json-text.ts";
import { bareToken } from "../protocol/pasted-text.ts";
import { isObject } from "../token/restrictions.ts";
import { UsageError } from "./exit.ts";

const MAX_FILE_BYTES = 2 ** 20;
const FILE_FAULTS: Record<string, string> = {
  ENOENT: "there is no such file or folder",
  EISDIR: "it is a folder",
  ENOTDIR: "part of its path is not a folder",
  EACCES: "permission is denied",
  ENAMETOOLONG: "its name is too long",
  EEXIST: "it exists already",
  EROFS: "the disk is read-only",
  ENOSPC: "the disk is full",
};

export function fileFault(verb: string, path: string, error: unknown): UsageError {
  const { code = "" } = error as NodeJS.ErrnoException;
  return new UsageError(`cannot ${verb} ${path}: ${FILE_FAULTS[code] ?? code}`);
}

export const nameOf = (path: string): string => (path === "-" ? "standard input" : path);

let hasReadInput = false;

/** "-" is standard input. */
async function readUntrimmed(path: string): Promise<string> {
  if (path === "-" && hasReadInput) throw new UsageError("standard input can stand for one file only");
  if (path === "-" && process.stdin.isTTY) process.stderr.write("Paste it, then press Enter and Ctrl-D.\n");
  hasReadInput ||= path === "-";
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of path === "-" ? process.stdin : createReadStream(path)) {
      chunks.push(chunk);
      length += chunk.length;
      if (length > MAX_FILE_BYTES) break;
    }
  } catch (error) {
    throw fileFault("read", nameOf(path), error);
  }
  if (length > MAX_FILE_BYTES) throw new UsageError(`${nameOf(path)} is larger than 1 MiB`);
  const text = decodeText(Buffer.concat(chunks));
  if (text === undefined) throw new UsageError(`${nameOf(path)} is not text in UTF-8 or UTF-16`);
  if (text.trim() === "") throw new UsageError(`${nameOf(path)} is empty`);
  return text;
}

export const readText = async (path: string): Promise<string> => (await readUntrimmed(path)).trim();

const QUOTES = /^["'`\u2018\u201c]([\s\S]*)["'`\u2019\u201d][,;]?$/;

const unquoted = (text: string): string => (QUOTES.exec(text.trim())?.[1] ?? text).trim();

/** Quotes around it all are what `echo` leaves on Windows. */
function parse(file: string, path: string): unknown {
  const text = unquoted(file);
  try {
    return JSON.parse(text, keepingNumbers);
  } catch (error) {
    if (isUnsafeNumber(error))
      throw new UsageError(
        `${nameOf(path)} has a number beyond 2^53${lineOfUnsafeNumber(text, file)}; write it as a string`,
      );
    throw new UsageError(`${nameOf(path)} is not JSON${lineOfJsonError(text, file)}`);
  }
}

export const readJson = async (path: string): Promise<unknown> => parse(await readUntrimmed(path), path);

/** Refuses a name that an object has twice, as a careless merge leaves it. */
export async function readUnambiguousJson(path: string): Promise<unknown> {
  const file = await readUntrimmed(path);
  const [value, line] = [parse(file, path), lineOfRepeatedName(unquoted(file), file)];
  if (line) throw new UsageError(`${nameOf(path)} has a member twice in one object${line}`);
  return value;
}

export async function readObject(path: string): Promise<Record<string, unknown>> {
  const value = await readJson(path);
  if (!isObject(value)) throw new UsageError(`${nameOf(path)} must hold a JSON object`);
  return value;
}

/** Takes a header line and a token endpoint's answer too. */
export async function readToken(path = "-"): Promise<string> {
  const file = await readUntrimmed(path);
  const text = unquoted(file);
  if (!text.startsWith("{")) return bareToken(text);
  const { access_token, token = access_token } = parse(file, path) as Record<string, unknown>;
  if (typeof token !== "string") throw new UsageError(`${nameOf(path)} is JSON without an access_token`);
  return bareToken(token);
}

export async function loadCredentials(path: string): Promise<Credentials> {
  const value = await readObject(path);
  try {
    return readCredentials(value as unknown as Credentials);
  } catch (error) {
    throw new UsageError(`${nameOf(path)} is not a credentials file: ${(error as Error).message}`);
  }
}
