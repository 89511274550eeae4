// Options that several commands share.
import { join } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { SECRETS } from "./data-folder.ts";
import type { Format } from "./output.ts";
import { sourceOfSecret } from "./secret-variables.ts";

export function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be a whole number.");
}

const UNITS: Record<string, number> = { "": 1, s: 1, m: 60, h: 3600, d: 86_400 };

export function seconds(text: string): number {
  const [, count, unit] = /^(\d{1,10})([smhd]?)$/.exec(text) ?? [];
  if (count) return Number(count) * UNITS[unit];
  throw new InvalidArgumentError("It must be seconds, or a number with m, h or d.");
}

export const dataOption = (): Option =>
  new Option("--data <dir>", "the server's folder").default("uma-macaroons-data").env("UMA_MACAROONS_DATA");

export const issuerOption = (description: string): Option =>
  new Option("--issuer <url>", description).env("UMA_MACAROONS_ISSUER");

export const drainOption = (): Option =>
  new Option("--drain <time>", "how long to go on after SIGTERM if /readyz is being checked (default: 3)").argParser(
    seconds,
  );

export const credentialsOption = (): Option =>
  new Option("-c, --credentials <file>", "the credentials file of the client to act as");

export interface Remote extends Format {
  allowHttp?: boolean;
  serverUrl?: string;
  /** `--issuer`, if it was typed and did not come from the environment. */
  issuerArgument?: string;
}

/** How a command that acts as a client reaches the server that its credentials name. */
export const reachOf = ({ allowHttp, serverUrl, issuerArgument }: Remote): Pick<Remote, "allowHttp" | "serverUrl"> => ({
  allowHttp,
  serverUrl: serverUrl ?? issuerArgument,
});

export function command(
  parent: Command,
  usage: string,
  description: string,
  examples: string[],
  isDefault = false,
): Command {
  const lines = examples.map((example) => `  ${example.replaceAll("$ ", "uma-macaroons ")}`);
  const created = parent.command(usage, { isDefault }).description(description).option("--json", "print JSON");
  return created.addHelpText("after", `\nExamples:\n${lines.join("\n")}`);
}

export const allowHttpOption = (): Option =>
  new Option("--allow-http", "allow plain HTTP to other hosts than loopback");

export const remote = (created: Command): Command =>
  created.option("--server-url <url>", "where to reach the server, if not at its issuer").addOption(allowHttpOption());

export interface AdminOptions extends Remote {
  issuer?: string;
  data: string;
  wait: number;
}

export const asAdmin = (created: Command): Command =>
  remote(created)
    .addOption(issuerOption("the server, by its issuer or an inner address (default: the one in --data)"))
    .addOption(dataOption())
    .addOption(
      new Option("--wait <time>", "how long to wait for a server that is starting").default(10).argParser(seconds),
    )
    .hook("preAction", () => {
      if (created.getOptionValueSource("issuer") === "cli")
        created.setOptionValue("issuerArgument", created.opts().issuer);
    });

export interface Paged {
  limit?: number;
  cursor?: string;
}

export const paged = (created: Command): Command =>
  created
    .option("--limit <n>", "items on a page (default: 100)", wholeNumber)
    .option("--cursor <next>", "continue a list");

const SECRET_FILES: Record<string, keyof typeof SECRETS> = { masterKey: "master-key", adminToken: "admin-token" };

/** The flag, variable or file from which a command takes an option of the library. */
export function sourceOf(option: string, running: Command | undefined): string {
  const file = SECRET_FILES[option];
  if (file) return sourceOfSecret(SECRETS[file]) ?? join(running?.opts().data, file);
  if (option === "serverUrl" && running?.opts().serverUrl === undefined) return "--issuer";
  // A flag that may be repeated is named in the singular.
  return running?.options.find((it) => [it.attributeName(), `${it.attributeName()}s`].includes(option))?.long ?? option;
}
