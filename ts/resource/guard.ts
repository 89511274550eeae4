import type { Credentials } from "../client/credentials.ts";
import type { RotateOptions } from "../client/oauth/oauth-client.ts";
import { requireOptions } from "../token/arguments.ts";
import type { Access } from "./access.ts";
import { GuardCore, type GuardOptions, type ResumeOptions } from "./core/guard-core.ts";
import { viewOfRequest } from "./core/request-view.ts";
import { type Requires, resolver } from "./core/requirement.ts";
import { unavailable } from "./core/responses.ts";
import { finish } from "./jobs.ts";
import { Owner, type OwnerIdentity } from "./owner.ts";

/** Reads what `check` gives. Some frameworks replace the global Response, so `instanceof` would not do here. */
const isAccess = (checked: Access | Response): checked is Access => "chain" in checked;

/** It goes by shape, since an application may have loaded two copies of the package. */
export function requireGuard(guard: Guard): void {
  if (!guard?.core?.cors)
    throw new TypeError("guard must be a Guard; for a test, uma-macaroons/testing makes a real one");
}

/** Older versions of Nest silently skip a guard that has no `canActivate`, which would leave every route open. */
export function refuseAsNestGuard(): never {
  throw new TypeError("this is no Nest guard: use @Protect() as a decorator, or nestGuard(guard)");
}

/**
 * Protects a service. It lets a request through only with a chain that was made for that request, and that the
 * authorization server has verified.
 * @throws {TypeError} From the constructor, if the credentials or an option are not valid.
 * @example
 * ```js
 * const guard = new Guard({ credentials: readFileSync("photos.json") });
 * export default { fetch: guard.protect({ scope: "photos:read" }, (request, access) => new Response(access.sub)) };
 * ```
 */
export class Guard {
  /** @internal */
  readonly core: GuardCore;

  constructor(options: GuardOptions) {
    this.core = new GuardCore(options);
  }

  /**
   * Wraps a handler, so that it runs only for requests that meet the requirement. The result also serves the metadata
   * and CORS, and passes any further arguments on to the handler.
   * @throws {TypeError} If the requirement is not valid.
   */
  protect<Rest extends unknown[]>(
    requires: Requires<Request>,
    handler: (request: Request, access: Access, ...rest: Rest) => Response | Promise<Response>,
  ): (request: Request, ...rest: Rest) => Promise<Response> {
    const requirementOf = resolver(requires);
    if (typeof handler !== "function") throw new TypeError("handler must be a function");
    return async (request, ...rest) => {
      const outcome = await (this.core.answerPublic(viewOfRequest(request)) ??
        this.check(request, await requirementOf(request)));
      return this.core.cors.apply(request, isAccess(outcome) ? await handler(request, outcome, ...rest) : outcome);
    };
  }

  /**
   * Resolves to what the token allows, or to the Response that refuses the request. That is a 503 if the server cannot
   * be asked. The request's body can still be read afterwards.
   * @throws {TypeError} If the requirement is not valid. An error from one of `checks` is thrown too.
   * @example
   * ```js
   * const access = await guard.check(request, { scope: "photos:read" });
   * if (access instanceof Response) return access;
   * ```
   */
  async check(request: Request, requires: Requires<Request> = {}): Promise<Access | Response> {
    const requirement = typeof requires === "function" ? await requires(request) : requires;
    const { access, refusal } = await this.core.check(viewOfRequest(request), requirement);
    return access ?? refusal;
  }

  /**
   * Answers a request for the service's metadata (RFC 9728) or a CORS preflight, and gives `undefined` for any other.
   * It cannot wait, so the metadata is a 503 until an asynchronous `credentials` function has given them.
   */
  answerPublic(request: Request): Response | undefined {
    const answer = this.core.answerPublic(viewOfRequest(request));
    if (!(answer instanceof Promise)) return answer;
    answer.catch(() => {});
    return unavailable({});
  }

  /**
   * Gives the access of a job from `access.defer`. Call it once for each attempt.
   * @throws {OAuthError} With the code `invalid_grant` if no later attempt can succeed. After any other, try later.
   * @example
   * ```js
   * const access = await guard.resume(job, { data, scope: "photos:read" });
   * await access.fetch("https://photos.example/albums/42");
   * await guard.finish(job);
   * ```
   */
  async resume(job: string, options: ResumeOptions = {}): Promise<Access> {
    return (await this.core.resume(job, options)).access;
  }

  /**
   * Ends a job and its accesses, but not the jobs that they have deferred. The service that deferred it may too.
   * @throws {OAuthError} If the server refuses or cannot be reached.
   */
  finish(job: string): Promise<void> {
    return finish(this.core.oauth, job);
  }

  /**
   * Gives a person as a resource owner or, with no argument, this service itself. An ID token is exchanged at once.
   * Keep the result, because it holds the protection API token (PAT).
   * @throws {TypeError} If the argument is not `{ idToken }` or `{ refreshToken }`.
   * @example
   * ```js
   * const owner = guard.owner({ idToken });
   * const album = await owner.addResource({ name: "Holiday", resource_scopes: ["view"] });
   * await owner.addPolicy({ resource_id: album, scopes: ["view"], clients: ["https://app.example"] });
   * ```
   */
  owner(...given: [] | [identity: OwnerIdentity]): Owner {
    if (given.length === 0) return this.core.self;
    // Arguments are counted, so that `owner(undefined)` from a missing session does not get the service's own authority.
    const values = Object.values(requireOptions(given[0] as Record<string, unknown>, ["idToken", "refreshToken"]));
    if (values.length === 1 && typeof values[0] === "string")
      return new Owner(this.core.oauth, { ...given[0] }, this.core.answerOutage);
    throw new TypeError("an owner is { idToken } or { refreshToken }");
  }

  /**
   * Switches to a new possessor key. Store the credentials that it gives: the server does not show them again.
   * @throws {OAuthError} If the server refuses or cannot be reached.
   */
  rotateKey(options?: RotateOptions): Promise<Credentials> {
    return this.core.oauth.rotateKey(options);
  }

  /**
   * Switches to a new client secret and registration token. Store the credentials that it gives.
   * @throws {OAuthError} If the server refuses or cannot be reached.
   */
  rotateSecret(options?: RotateOptions): Promise<Credentials> {
    return this.core.oauth.rotateSecret(options);
  }

  /** @internal */
  canActivate(): never {
    return refuseAsNestGuard();
  }

  /** @internal */
  static canActivate(): never {
    return refuseAsNestGuard();
  }
}
