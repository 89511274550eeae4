// Which server a command talks to. The admin token goes only to an address that the user has named, or to the server
// that runs on the data folder.
import { networkInterfaces } from "node:os";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { OAuthError } from "../client/errors.ts";
import { fetchMetadata, type ServerMetadata } from "../client/oauth/discovery.ts";
import { type ExpectedShape, type JsonRequest, requireSuccess, Transport } from "../client/oauth/transport.ts";
import { bearer, serverAt } from "../client/registration.ts";
import { withoutFinalSlash } from "../protocol/urls.ts";
import { readSecret, readServerNote, SECRETS } from "./data-folder.ts";
import { UsageError } from "./exit.ts";
import type { AdminOptions } from "./options.ts";
import { printProblem } from "./output.ts";
import { sourceOfSecret } from "./secret-variables.ts";

export interface FoundServer {
  issuer: string;
  /** The options with which a client reaches it. */
  reach: { serverUrl: string | undefined; allowHttp: boolean | undefined };
}

const QUIET_SECONDS = 3;
const DEFAULT_AFTER_SECONDS = 2;

/** Where a server may be. `isMeant` judges the metadata of whichever one answers there. */
interface Place {
  url: string;
  allowHttp?: boolean;
  isMeant?(metadata: ServerMetadata): boolean;
}

export const isSameUrl = (one: string, other: string): boolean => withoutFinalSlash(one) === withoutFinalSlash(other);

function isOfThisMachine(url: string): boolean {
  const host = new URL(url).hostname.replace(/^\[|\]$/g, "");
  return Object.values(networkInterfaces()).some((all) => all?.some(({ address }) => address === host));
}

/** In the order in which they are tried. */
async function placesOf(options: AdminOptions, defaultUrl: string | undefined): Promise<Place[]> {
  const { issuer, issuerArgument, serverUrl, data } = options;
  if (serverUrl !== undefined)
    return [{ url: serverUrl, isMeant: (it) => isSameUrl(it.issuer, issuerArgument ?? it.issuer) }];
  const note = await readServerNote(data);
  if (!note || !isSameUrl(note.issuer, issuer ?? note.issuer)) {
    const url = issuer ?? defaultUrl;
    return url === undefined ? [] : [{ url }];
  }
  const { address = note.issuer } = note;
  // A server that has an id also notes it, so none in the note means that the server must have none either.
  const isNoted: Place["isMeant"] = (it) =>
    isSameUrl(it.issuer, note.issuer) && it.deployment_id === note.deployment_id;
  const atIssuer = { url: note.issuer, isMeant: issuer === undefined ? isNoted : undefined };
  if (isSameUrl(address, note.issuer)) return [atIssuer];
  // A proxy at the issuer may hide /admin. It is the fallback because the node that wrote the note may have stopped.
  return [{ url: address, allowHttp: isOfThisMachine(address), isMeant: isNoted }, atIssuer];
}

async function findAt({ url, isMeant }: Place, allowHttp: boolean | undefined): Promise<FoundServer> {
  const transport = new Transport({ allowHttp });
  transport.secureUrl(url, "the server's address");
  const metadata = await fetchMetadata((it) => transport.send(it, {}), url, undefined);
  if (isMeant?.(metadata) === false) {
    throw new UsageError(`another server answers at ${url} than the one that --data or --issuer names`);
  }
  const { issuer } = metadata;
  return { issuer, reach: { serverUrl: isSameUrl(issuer, url) ? undefined : url, allowHttp } };
}

async function findNow(options: AdminOptions, defaultUrl: string | undefined): Promise<FoundServer> {
  const failures: unknown[] = [];
  for (const place of await placesOf(options, defaultUrl)) {
    const found = await findAt(place, options.allowHttp || place.allowHttp).catch((error) => void failures.push(error));
    if (found) return found;
  }
  const advice = 'start one with "serve", or name its folder with --data or its address with --issuer';
  throw failures[0] ?? new UsageError(`no server has run in ${resolve(options.data)}: ${advice}`);
}

/** Unless an address was typed, this waits for a server that is starting. `defaultUrl` is for commands without a secret. */
export async function findServer(options: AdminOptions, defaultUrl?: string): Promise<FoundServer> {
  if ((options.serverUrl ?? options.issuerArgument) !== undefined) return findNow(options, undefined);
  const began = Date.now();
  const hasWaited = (seconds: number): boolean => Date.now() - began >= 1000 * seconds;
  const notice = setTimeout(printProblem, 1000 * QUIET_SECONDS, "waiting for the server to start");
  try {
    for (; ; await sleep(100)) {
      try {
        return await findNow(
          options,
          hasWaited(Math.min(DEFAULT_AFTER_SECONDS, options.wait / 2)) ? defaultUrl : undefined,
        );
      } catch (error) {
        if (hasWaited(options.wait) || !(error instanceof UsageError || error instanceof OAuthError)) throw error;
      }
    }
  } finally {
    clearTimeout(notice);
  }
}

/** Call it after `findServer`: a server that is starting may not have made the token yet. */
export async function adminTokenOf({ data }: AdminOptions): Promise<string> {
  const token = await readSecret(data, "admin-token");
  if (token) return token;
  throw new UsageError(
    `there is no admin token: set ${SECRETS["admin-token"]}, or name the server's folder with --data`,
  );
}

type AdminCall = <Body>(
  path: string,
  expected: ExpectedShape,
  request?: JsonRequest,
  endpoint?: string,
) => Promise<Body>;

export type Admin = AdminCall & { issuer: string };

export async function connectAsAdmin(options: AdminOptions): Promise<Admin> {
  const { issuer, reach } = await findServer(options);
  const headers = bearer(await adminTokenOf(options), sourceOfSecret(SECRETS["admin-token"]) ?? "the admin token");
  const server = serverAt(issuer, reach);
  const call: AdminCall = async (path, expected, request = {}, endpoint = "admin_endpoint") =>
    requireSuccess(await server.call(endpoint, { ...request, headers }, path), expected).body as never;
  return Object.assign(call, { issuer });
}

export const askAsAdmin = async <Body>(options: AdminOptions, ...call: Parameters<AdminCall>): Promise<Body> =>
  (await connectAsAdmin(options))<Body>(...call);
