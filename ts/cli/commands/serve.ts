import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { type Command, Option } from "commander";
import type { RunningServer, ServeOptions } from "../../server/node.ts";
import { note, printLogEntry, runUntilStopped } from "../daemon.ts";
import {
  createFolder,
  createSecret,
  databaseIn,
  readSecret,
  SECRETS,
  secretsShownToGit,
  splitKeys,
  writeServerNote,
} from "../data-folder.ts";
import { UsageError } from "../exit.ts";
import { readJson } from "../input.ts";
import { command, dataOption, drainOption, issuerOption, seconds, wholeNumber } from "../options.ts";
import { printProblem } from "../output.ts";
import { namesOption } from "../repeated-options.ts";
import { readSecretFile, sourceOfSecret } from "../secret-variables.ts";

type Passed = Omit<ServeOptions, "store" | "masterKey" | "adminToken" | "providers">;

interface Flags extends Passed {
  data: string;
  database?: string;
  redis?: string;
  providers?: string;
  useEnvProxy?: boolean;
  corsOrigin?: string[];
  audit: boolean;
  json?: boolean;
}

export const databaseOption = (description: string): Option =>
  new Option("--database <url>", description).env("UMA_MACAROONS_DATABASE");

/** A store's URL. Its flag overrides both of its variables. */
export async function urlOf(created: Command, name: "database" | "redis"): Promise<string | undefined> {
  const [url, variable] = [created.getOptionValue(name), `UMA_MACAROONS_${name.toUpperCase()}`];
  if (created.getOptionValueSource(name) !== "cli") return (await readSecretFile(variable)) ?? url;
  // Other users of the machine can read a process's arguments.
  if (/:\/\/[^/]*:[^/]+@|password=/.test(url))
    printProblem(`warning: --${name} shows its password to other users; set ${variable} instead`);
  return url;
}

async function openStores({ data, database, redis }: Flags): Promise<Pick<ServeOptions, "store" | "spent">> {
  if (database === undefined) createFolder(data);
  const store = await (database === undefined
    ? (await import("../../server/store/drivers/sqlite.ts")).openSqlite(databaseIn(data))
    : (await import("../../server/store/drivers/postgres.ts")).openPostgres(database));
  try {
    return {
      store,
      spent:
        redis === undefined ? undefined : await (await import("../../server/store/drivers/redis.ts")).openRedis(redis),
    };
  } catch (error) {
    await store.close();
    throw error;
  }
}

/** A key is made only for a new database. For any other, it would open nothing and pass for the real one. */
async function masterKeysFor(folder: string, isNew: boolean): Promise<string[]> {
  const known = await readSecret(folder, "master-key");
  if (known !== undefined || isNew) return splitKeys(known ?? (await createSecret(folder, "master-key")));
  throw new UsageError(
    `the master key is missing: the database is encrypted under one, so set ${SECRETS["master-key"]} to it, ` +
      `or restore ${join(folder, "master-key")}`,
  );
}

/** The server advises setting the variable, which is wrong while its file gives the key. */
function nameKeySource(error: Error): never {
  const variable = SECRETS["master-key"];
  error.message = error.message.replace(`set ${variable} to`, `set ${sourceOfSecret(variable) ?? variable} to`);
  throw error;
}

async function start(flags: Flags): Promise<{ server: RunningServer; isNew: boolean }> {
  const { data, database, redis, providers: providersFile, corsOrigin, audit, json, useEnvProxy, ...passed } = flags;
  if (useEnvProxy) await (await import("../proxy.ts")).useEnvProxy();
  const { serve } = await import("../../server/node.ts");
  const { closeStores } = await import("../../server/server.ts");
  const { isUnused } = await import("../../server/operations/clients/keys.ts");
  const providers =
    providersFile === undefined ? undefined : ((await readJson(providersFile)) as ServeOptions["providers"]);
  const options = {
    ...passed,
    ...(!audit && { auditRetention: 0 }),
    corsOrigins: corsOrigin,
    providers,
    log: printLogEntry,
  };
  const stores = await openStores(flags);
  let secrets: Pick<ServeOptions, "masterKey" | "adminToken">;
  let isNew: boolean;
  try {
    isNew = await isUnused(stores.store.db);
    secrets = {
      masterKey: await masterKeysFor(data, isNew),
      adminToken: (await readSecret(data, "admin-token")) ?? (await createSecret(data, "admin-token")),
    };
  } catch (error) {
    await closeStores(stores);
    throw error;
  }
  return { server: await serve({ ...options, ...secrets, ...stores }).catch(nameKeySource), isNew };
}

async function announce(
  { issuer, address, port, deploymentId }: RunningServer,
  isNew: boolean,
  flags: Flags,
): Promise<void> {
  const data = resolve(flags.data);
  await writeServerNote(data, { issuer, address, deployment_id: deploymentId }).catch((error) => {
    // With PostgreSQL and the secrets in the environment, the server needs no folder and may be unable to make one.
    if (existsSync(data)) printProblem(`warning: ${error.message}`);
  });
  if (isNew) {
    const [place, flag] = flags.database === undefined ? [data, "--data"] : ["PostgreSQL", "--database"];
    const message = `the database in ${place} is new and empty; if you meant one that exists, check ${flag}`;
    note("new_database", { message }, "warn");
  }
  const shown = secretsShownToGit(data);
  if (shown.length > 0) {
    note("not_ignored_by_git", { message: `add ${shown.join(", ")} to ${join(data, ".gitignore")}` }, "warn");
  }
  note("listening", { issuer, host: flags.host, port, data });
}

export function addServe(program: Command): void {
  command(program, "serve", "run the authorization server", [
    "$ serve",
    "$ serve --host 0.0.0.0 --issuer https://as.example --data /var/lib/uma-macaroons",
    "$ serve --database postgres://uma@db.internal/uma --redis redis://cache.internal",
  ])
    .option("--port <n>", "the port; 0 takes a free one", wholeNumber, 8400)
    .option("--host <address>", "where to listen", process.env.UMA_MACAROONS_SERVE_HOST || "127.0.0.1")
    .addOption(dataOption())
    .addOption(issuerOption("the public URL (default: http://127.0.0.1:<port>)"))
    .addOption(databaseOption("use PostgreSQL, not SQLite"))
    .addOption(new Option("--redis <url>", "keep spent hand-overs in Redis").env("UMA_MACAROONS_REDIS"))
    .option("--open-registration", "let anyone register, with no scope")
    .addOption(namesOption("--cors-origin <origin>", "let this origin's pages call the server"))
    .option("--providers <file>", "the OpenID providers to trust, as a JSON array")
    .option("--use-env-proxy", "call providers as HTTPS_PROXY, HTTP_PROXY and NO_PROXY say")
    .option("--token-lifetime <time>", "how long a grant lasts (default: 1h)", seconds)
    .option("--clock-skew <time>", "how far a clock may be ahead (default: 60)", seconds)
    .option("--audit-retention <time>", "how long the audit record keeps a chain (default: 7d)", seconds)
    .option("--no-audit", "keep no audit record")
    .option("--max-pending <n>", "requests in progress before 503 (default: 1024)", wholeNumber)
    .option("--storage-limit <megabytes>", "how much one client may have stored (default: 4096)", wholeNumber)
    .addOption(drainOption())
    .option("--cache-size <n>", "clients kept in memory (default: 100000)", wholeNumber)
    .option(
      "--rate-limit <n>",
      "open registrations, and failed logins, per address and minute (default: 30)",
      wholeNumber,
    )
    .option("--trust-proxy <n>", "how many proxies in front add to X-Forwarded-For (default: 0)", wholeNumber)
    .option("--explain", "tell callers why a token is not active (for development)")
    .action(async (given: Flags, created: Command) => {
      const flags = { ...given, database: await urlOf(created, "database"), redis: await urlOf(created, "redis") };
      await runUntilStopped(async () => {
        const { server, isNew } = await start(flags);
        await announce(server, isNew, flags);
        return server;
      });
    });
}
