import { statSync } from "node:fs";
import type { Command } from "commander";
import type { RunningSidecar } from "../../sidecar/sidecar.ts";
import { note, printLogEntry, runUntilStopped } from "../daemon.ts";
import { UsageError } from "../exit.ts";
import { loadCredentials } from "../input.ts";
import { allowHttpOption, command, credentialsOption, drainOption, type Remote, wholeNumber } from "../options.ts";
import { namesOption } from "../repeated-options.ts";
import { readSecretVariable, sourceOfSecret } from "../secret-variables.ts";

interface Flags extends Omit<Remote, "serverUrl"> {
  serverUrl?: string[];
  drain?: number;
  credentials: string;
  port: number;
  host: string;
  publicUrl?: string;
  allowBearer?: boolean;
  allowProviderTokens?: boolean;
  allowPrograms?: boolean;
  decodedQuery?: boolean;
  ingressNginx?: boolean;
  corsOrigin?: string[];
}

const REREAD_MS = 1100;

function originOf(possessorUri: string): string {
  if (/^https?:\/\//.test(possessorUri) && URL.canParse(possessorUri)) return new URL(possessorUri).origin;
  throw new UsageError("the possessor's URI is not an http or https URL, so --public-url must say where it is called");
}

/** An empty variable is how a container's settings often leave one out. */
async function secretIn(variable: string): Promise<string | undefined> {
  const secret = (await readSecretVariable(variable)) || undefined;
  if (secret === undefined || /^[!-~]{16,512}$/.test(secret)) return secret;
  throw new UsageError(
    `${sourceOfSecret(variable)} must be 16 to 512 printable ASCII characters without spaces, chosen at random`,
  );
}

async function start(flags: Flags): Promise<RunningSidecar> {
  const { startSidecar } = await import("../../sidecar/sidecar.ts");
  const { SECRET_VARIABLE } = await import("../../sidecar/service-calls.ts");
  const { createLog } = await import("../../server/support/log.ts");
  const credentials = await loadCredentials(flags.credentials);
  const { port, host, publicUrl = originOf(credentials.possessor_uri), allowBearer, allowProviderTokens } = flags;
  const corsOrigins = flags.corsOrigin;
  const secret = await secretIn(SECRET_VARIABLE);
  const log = createLog(printLogEntry, Date.now);
  const options = { port, host, publicUrl, allowBearer, allowProviderTokens, corsOrigins, secret, log };
  const { serverUrl, allowHttp, allowPrograms, decodedQuery, ingressNginx, drain, credentials: path } = flags;
  // A pipe can be read only once.
  const isFile = path !== "-" && statSync(path).isFile();
  const source = isFile ? () => loadCredentials(path) : credentials;
  const sidecar = await startSidecar({
    ...options,
    serverUrl,
    allowHttp,
    allowPrograms,
    decodedQuery,
    ingressNginx,
    drain,
    credentials: source,
  });
  // The path is read anew, because a watch would stay with the old file when Kubernetes switches a link above it.
  setInterval(async () => {
    const failure = await sidecar.rereadCredentials();
    const cause = (failure?.cause as Error | undefined)?.message;
    if (cause) log.seldom(cause, "credentials_not_reloaded", { cause });
  }, REREAD_MS).unref();
  const extend = secret === undefined ? "off" : "on";
  note("listening", { possessor: credentials.possessor_uri, public_url: publicUrl, host, port: sidecar.port, extend });
  return sidecar;
}

export function addSidecar(program: Command): void {
  const created = command(program, "sidecar", "check and extend chains for a service in another language", [
    "$ sidecar -c service.json --port 8401",
    "$ sidecar -c edge.json --port 8401 --public-url https://edge.example --allow-provider-tokens",
  ]);
  created
    .addOption(namesOption("--server-url <url>", "where to reach the server, if not at its issuer"))
    .addOption(allowHttpOption())
    .addOption(credentialsOption().makeOptionMandatory())
    .option("--port <n>", "the port; 0 takes a free one", wholeNumber, 8401)
    .option("--host <address>", "where to listen", "127.0.0.1")
    .option("--public-url <url>", "where callers reach the service (default: the origin of its possessor URI)")
    .option("--allow-bearer", "take chains that began with a bearer grant")
    .option("--allow-provider-tokens", "take providers' access tokens, and begin a chain with each")
    .option("--allow-programs", "take chains that began with a program's own token from a provider")
    .option("--decoded-query", "compare a query's decoded values, behind a proxy that respells it")
    .option("--ingress-nginx", "read the request from X-Original-Method and X-Original-URL")
    .addOption(namesOption("--cors-origin <origin>", "let this origin's pages call the service"))
    .addOption(drainOption())
    .addHelpText("after", "\n/extend, /defer, /resume and /finish are off unless UMA_MACAROONS_SIDECAR_SECRET is set.")
    .action((flags: Flags) => runUntilStopped(() => start(flags)));
}
