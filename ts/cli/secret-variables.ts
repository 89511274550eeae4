// A secret comes from the variable NAME, or from the file that NAME_FILE names, as containers mount secrets.
import { resolve } from "node:path";
import { UsageError } from "./exit.ts";
import { readText } from "./input.ts";

/** What to call the place that a secret comes from, or `undefined` if neither variable is set. */
export function sourceOfSecret(variable: string): string | undefined {
  if (process.env[`${variable}_FILE`] !== undefined) return `the file in ${variable}_FILE`;
  return process.env[variable] === undefined ? undefined : variable;
}

/** The text of NAME_FILE's file, which is never empty, or `undefined` if that variable is not set. */
export async function readSecretFile(variable: string, { isList = false } = {}): Promise<string | undefined> {
  const given = process.env[`${variable}_FILE`]?.trim();
  if (given === undefined) return undefined;
  if (process.env[variable]?.trim()) throw new UsageError(`set ${variable} or ${variable}_FILE, not both`);
  if (given === "") throw new UsageError(`${variable}_FILE is set but empty`);
  const [path, source] = [resolve(given), `the file in ${variable}_FILE`];
  const text = await readText(path).catch((error: Error) => {
    // The path is not shown, because it may be the secret itself, put in the wrong variable.
    throw new UsageError(error.message.replace(path, source));
  });
  // A URL's parser would join the lines without a word.
  if (!isList && /[\r\n]/.test(text)) throw new UsageError(`${source} must have only one line`);
  return text;
}

export const readSecretVariable = async (
  variable: string,
  options?: { isList: boolean },
): Promise<string | undefined> => (await readSecretFile(variable, options)) ?? process.env[variable]?.trim();
