// A service's calls about jobs, which carry a chain's authority through a queue.
import { OAuthError } from "../client/errors.ts";
import { type OAuthClient, tokenLease } from "../client/oauth/oauth-client.ts";
import { requireSuccess } from "../client/oauth/transport.ts";
import { joinScope } from "../client/requests/hand-over.ts";
import { digestOf } from "../protocol/digest.ts";
import { JOB_ENDPOINT } from "../protocol/jobs.ts";
import { isStringArray, optionalSeconds, requireOptions, requireUri } from "../token/arguments.ts";
import { isObject } from "../token/restrictions.ts";

/** Options of `access.defer`. */
export interface DeferOptions {
  /** The worker's URI, which may be the service's own. */
  to: string;
  /** Default: all that the chain has left. */
  scope?: string | string[];
  /** Seconds for which the job can be resumed. Default: as long as it may. */
  lifetime?: number;
  /** A buffer, or anything that JSON carries. The worker must give `resume` the same. */
  data?: unknown;
}

export const neverAgain = (cause: string): OAuthError =>
  new OAuthError("invalid_grant", `the job cannot be resumed: ${cause}`);

const notData = (): TypeError => new TypeError("data must be a buffer, or something that JSON carries whole");

/** A queue may give an object's members back in another order. */
function inOrder(_: string, value: unknown): unknown {
  if (!isObject(value)) return value;
  // JSON writes every Map, Set and Blob as {}, which would bind nothing.
  if (Object.prototype.toString.call(value) !== "[object Object]") throw notData();
  return Object.fromEntries(Object.entries(value).sort(([one], [other]) => (one < other ? -1 : 1)));
}

/** No JSON begins with a zero byte, so bytes never pass for it. */
async function hashOfData(data: unknown): Promise<string | undefined> {
  if (data === undefined) return undefined;
  const isBytes = ArrayBuffer.isView(data) || data instanceof ArrayBuffer;
  const parts = isBytes ? ["\0", data as BufferSource] : [JSON.stringify(data, inOrder)];
  if (parts[0] === undefined) throw notData();
  return digestOf(await new Blob(parts).arrayBuffer());
}

export async function defer(oauth: OAuthClient, token: string, options: DeferOptions): Promise<string> {
  const { to, scope, lifetime, data } = requireOptions(options, ["to", "scope", "lifetime", "data"]);
  // The server takes an empty scope for none given, which means all.
  if (scope !== undefined && !(isStringArray([scope].flat()) && joinScope(scope)?.trim()))
    throw new TypeError("scope must name at least one scope; leave it out to keep all");
  const terms = {
    to: requireUri(to, "to"),
    scope: joinScope(scope),
    lifetime: lifetime === undefined ? undefined : String(optionalSeconds(lifetime, "lifetime", 0, "positive")),
    data_hash: await hashOfData(data),
  };
  await oauth.metadata();
  const answer = await oauth.post(JOB_ENDPOINT, { ...terms, token: oauth.possessor.extend(token).finish() });
  return requireSuccess(answer, { job: "string" }).body.job as string;
}

/** A queue's message may hold anything. */
const isJob = (job: unknown): job is string => typeof job === "string" && /^job_[\w-]{43}$/.test(job);

/** A new grant for the job, addressed to this worker. */
export async function grantForJob(oauth: OAuthClient, job: unknown, data: unknown): Promise<string> {
  if (!isJob(job)) throw neverAgain("this is not a job");
  const form = { job, data_hash: await hashOfData(data) };
  return tokenLease(await oauth.post(JOB_ENDPOINT, form, undefined, "/resume")).value;
}

export async function finish(oauth: OAuthClient, job: string): Promise<void> {
  if (!isJob(job)) throw new TypeError("job must be what defer gave");
  requireSuccess(await oauth.post(JOB_ENDPOINT, { job }, undefined, "/finish"), "empty object");
}
