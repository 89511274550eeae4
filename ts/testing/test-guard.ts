import { abortable } from "../client/support/timeout.ts";
import { bearerOf } from "../protocol/names.ts";
import { withHttpScheme } from "../protocol/normal-url.ts";
import { requireWebUrl, targetOf, withoutFinalSlash } from "../protocol/urls.ts";
import type { Access } from "../resource/access.ts";
import type { GuardOptions } from "../resource/core/guard-core.ts";
import { Guard } from "../resource/guard.ts";
import { optionalFunction, requireMembers, requireUri } from "../token/arguments.ts";
import { decode } from "../token/decode.ts";
import { type Caller, tokenFrom } from "./caller.ts";
import { type Deployment, ISSUER, startDeployment } from "./deployment.ts";

/** A guard's options, without those that would lead it to another server. */
export type LocalGuardOptions = Omit<GuardOptions, (typeof FIXED)[number]>;

/** Options of `testGuard`. */
export interface TestGuardOptions extends LocalGuardOptions {
  /** The service's URI, and its `publicUrl` unless that is given. Default: `https://service.test`. */
  uri?: string;
  /** Answers the calls of `access.fetch` in the next service's place. Default: `{}` as JSON. */
  nextService?: (request: Request, access: Access) => Response | Promise<Response>;
}

/** A call of `access.fetch`. */
export interface PassedOn {
  method: string;
  url: string;
  /** What the next service's guard found, or `undefined` if it refused the call. */
  access: Access | undefined;
}

/** A real guard, whose server is in memory. */
export interface TestGuard {
  guard: Guard;
  /** An `Authorization` value that is good for one request. The `path` has any query too. */
  authorization(method: string, path: string, caller?: Caller): Promise<string>;
  /** Every call of `access.fetch` so far. None leaves the process. */
  passedOn: PassedOn[];
  /** Moves the server's clock ahead, which its guards follow. `Date` stays as it is. */
  advance(seconds: number): void;
  /** The guard of another service on the same server, such as a job's worker. */
  guardFor(uri: string, options?: LocalGuardOptions): Promise<Guard>;
  /** Frees the server. An open one does not keep the process alive. */
  close(): Promise<void>;
}

const FIXED = ["credentials", "serverUrl", "fetch"] as const;

/** A stand-in for another service takes every critical claim, since only the real one could judge it. */
function checksFor(token: string): GuardOptions["checks"] {
  const names = decode(token).blocks.flatMap(({ claims }) => claims.flatMap(({ crit = [] }) => crit as string[]));
  return Object.fromEntries(names.map((name) => [name, () => true]));
}

async function testGuardOn(deployment: Deployment, given: TestGuardOptions): Promise<TestGuard> {
  const { uri = "https://service.test", nextService, ...options } = requireMembers(given, "options");
  const { publicUrl = requireUri(uri, "uri") } = options;
  const answer = optionalFunction(nextService, "nextService") ?? (() => Response.json({}));
  const passedOn: PassedOn[] = [];
  const guards: Guard[] = [];

  async function guardFor(possessor: string, own: LocalGuardOptions = {}): Promise<Guard> {
    const fixed = FIXED.find((name) => name in own);
    if (fixed) throw new TypeError(`a test guard has its own ${fixed}, and reaches no other server`);
    const guard = new Guard({ ...own, credentials: await deployment.credentialsOf(possessor), fetch });
    guards.push(guard);
    return guard;
  }

  async function fetch(url: string, init: RequestInit): Promise<Response> {
    if (url.startsWith(`${ISSUER}/`)) return deployment.fetch(url, init);
    const request = new Request(url, init);
    const token = bearerOf(request.headers.get("authorization") ?? "");
    if (token === undefined) throw new TypeError("a test guard sends nothing but hand-overs");
    const call: PassedOn = { method: request.method, url, access: undefined };
    passedOn.push(call);
    const next = await guardFor(decode(token).blocks.at(-1)?.to as string, { checks: checksFor(token) });
    const checked = await next.check(request);
    if (!("chain" in checked)) return checked;
    call.access = checked;
    return abortable(Promise.resolve(answer(request, checked)), init.signal);
  }

  return {
    // With a publicUrl, the port that a test happens to listen on does not matter.
    guard: await guardFor(uri, { ...options, publicUrl }),
    async authorization(method, path, caller = {}) {
      if (typeof method !== "string" || typeof path !== "string")
        throw new TypeError(
          'authorization takes a method, a path and a caller, as in ("GET", "/me", { sub: "alice" })',
        );
      const url = path.startsWith("/") ? withoutFinalSlash(publicUrl) + path : withHttpScheme(path);
      const request = {
        htm: method.toUpperCase(),
        htu: targetOf(requireWebUrl(url, "a path that does not begin with /")),
      };
      return `Bearer ${await tokenFrom(deployment, caller, { ...request, recipient: uri })}`;
    },
    passedOn,
    advance(seconds) {
      deployment.advance(seconds);
      // A guard would learn the time only from the server's next answer, too late for an access that is in use.
      for (const { core } of guards) core.oauth.server.offset = deployment.now() - Date.now();
    },
    guardFor,
    close: deployment.close,
  };
}

/**
 * Makes a real guard for a test, on a server of its own that needs no port and no file.
 * @throws {TypeError} If an option is not valid.
 * @example
 * ```js
 * const { guard, authorization } = await testGuard();
 * const headers = { authorization: await authorization("GET", "/me", { sub: "alice", scope: "read" }) };
 * const response = await appWith(guard).inject({ url: "/me", headers });
 * ```
 */
export async function testGuard(options: TestGuardOptions = {}): Promise<TestGuard> {
  const deployment = await startDeployment();
  try {
    return await testGuardOn(deployment, options);
  } catch (error) {
    await deployment.close();
    throw error;
  }
}
