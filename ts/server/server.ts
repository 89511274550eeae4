import { readBody } from "../web/body.ts";
import { withoutFinalSlash } from "../web/urls.ts";
import { AuditRecord } from "./chains/audit.ts";
import { Ledger } from "./chains/ledger.ts";
import { ChainReader } from "./chains/reader.ts";
import { SettingError, Unavailable } from "./errors.ts";
import { type Incoming, invalidRequest, type Reply } from "./http/call.ts";
import { Pipeline } from "./http/pipeline.ts";
import { RateLimit } from "./http/rate-limit.ts";
import { createLog } from "./log.ts";
import { Metrics } from "./metrics.ts";
import { Directory } from "./parties/directory.ts";
import { unlockStore } from "./parties/keys.ts";
import { routesOf } from "./routes.ts";
import { deriveId } from "./secrets.ts";
import type { Services } from "./services.ts";
import { readSettings, type ServerOptions, type Settings } from "./settings.ts";
import { chooseSpentStore } from "./store/spent.ts";
import { WriteCheck } from "./store/write-check.ts";
import { IdTokens } from "./uma/id-tokens.ts";
import { Vault } from "./uma/vault.ts";
import { Upkeep } from "./upkeep.ts";

export interface AuthorizationServer {
  readonly issuer: string;
  /** @internal */
  readonly deploymentId: string;
  /** Without the peer's `address`, all senders share one rate limit. */
  fetch(request: Request, connection?: { address?: string }): Promise<Response>;
  /** @internal */
  handle(request: Incoming): Promise<Reply>;
  /** Answers the requests in progress, then closes the stores. */
  close(): Promise<void>;
}

async function startServices(settings: Settings): Promise<Services> {
  const { store, spent, clock, issuer } = settings;
  const log = createLog(settings.log, clock);
  const metrics = new Metrics();
  metrics.observe("store_statements_total", "SQL statements run.", () => store.statements);
  // In this order, so that a node with the wrong master key changes nothing.
  const directory = new Directory(settings, await unlockStore(settings), metrics, log);
  await chooseSpentStore(store, spent, clock);
  await directory.fresh();
  const audit = new AuditRecord(settings);
  return {
    settings,
    store,
    writeCheck: new WriteCheck(store),
    log,
    metrics,
    directory,
    audit,
    reader: new ChainReader(directory),
    ledger: new Ledger(settings, directory, audit, metrics),
    vault: new Vault(settings, directory),
    idTokens: new IdTokens(settings),
    registrations: new RateLimit(settings, "registrations"),
    failedAuthentications: new RateLimit(settings, "failed authentications"),
    deploymentId: deriveId(directory.recordsKey, "deployment id"),
    urlOf: (path) => withoutFinalSlash(issuer) + path,
  };
}

function incomingOf(request: Request, address: unknown): Incoming {
  const { pathname, search } = new URL(request.url);
  return {
    method: request.method,
    path: pathname,
    query: search.slice(1),
    address: typeof address === "string" ? address : "",
    header: (name) => request.headers.get(name) ?? undefined,
    readBody: (limit) => readBody(request, limit).catch(() => Promise.reject(invalidRequest("the body broke off"))),
  };
}

export const closeStores = async (options: Partial<ServerOptions> | undefined): Promise<void> =>
  void (await Promise.all([options?.store?.close?.(), options?.spent?.close?.()]));

/** The authorization server, as a function from Request to Response. A wrong setting is a `SettingError`. */
export async function createAuthorizationServer(options: ServerOptions): Promise<AuthorizationServer> {
  let services: Services;
  try {
    services = await startServices(readSettings(options));
  } catch (error) {
    await closeStores(options);
    throw error instanceof Unavailable ? new SettingError(`the store cannot be used: ${error.message}`) : error;
  }
  const { settings } = services;
  const pipeline = new Pipeline(services, routesOf(settings.issuer));
  const upkeep = new Upkeep(services);
  let closing: Promise<void> | undefined;
  return {
    issuer: settings.issuer,
    deploymentId: services.deploymentId,
    handle: (request) => pipeline.handle(request),
    async fetch(request, connection) {
      const { status, headers, body } = await pipeline.handle(incomingOf(request, connection?.address));
      const date = new Date(settings.clock()).toUTCString();
      return new Response(request.method === "HEAD" ? null : body, { status, headers: { ...headers, date } });
    },
    close() {
      closing ??= Promise.all([pipeline.drain(), upkeep.stop()]).then(() => closeStores(settings));
      return closing;
    },
  };
}
