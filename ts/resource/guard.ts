import type { Credentials } from "../client/credentials.ts";
import { OAuthClient, type RotateOptions } from "../client/oauth/oauth-client.ts";
import { bearerOf } from "../protocol/names.ts";
import { optionalFlag, requireObject, requireOptions } from "../token/arguments.ts";
import { type Access, accessFrom } from "./access.ts";
import { bindingFault, type Check, criticalClaimFault, criticalClaimsIn } from "./core/binding.ts";
import { Cors } from "./core/cors.ts";
import { PublicUrls } from "./core/public-urls.ts";
import { type RefusalReporter, safeReporter } from "./core/reporting.ts";
import { RequestMap } from "./core/request-map.ts";
import type { LazyRequest, RequestView } from "./core/request-view.ts";
import { hasPermission, type Requirement, requireRequirement, unmetRequirement } from "./core/requirement.ts";
import { bearerChallenge, GuardRefusal, respond, umaChallenge } from "./core/responses.ts";
import { Scheduler } from "./introspection/scheduler.ts";
import { type Received, TokenReceiver } from "./introspection/token-receiver.ts";
import { Owner, type OwnerIdentity } from "./owner.ts";
import { outageHandler, SERVICE_OPTIONS, type ServiceOptions } from "./service.ts";

/** Options of a `Guard`. Only `credentials` is required. */
export interface GuardOptions extends ServiceOptions {
  /** Behind a proxy: what stands before the request's path in the URL that callers use. */
  publicUrl?: string;
  /** A function for each claim that a block may mark as critical in `crit`. A chain that marks any other is refused. */
  checks?: Record<string, Check>;
  /** Takes chains that began with a bearer grant. */
  allowBearer?: boolean;
  /** Takes people's JWT access tokens too, and begins a chain with each. The server's `access_tokens` must allow that. */
  allowProviderTokens?: boolean;
  /** Is told of each request that the guard does not let through, and why. Default: nobody is. */
  onRefusal?: RefusalReporter;
}

/** A requirement, or a function from the request to one. */
export type Requires<Incoming> = Requirement | ((request: Incoming) => Requirement | Promise<Requirement>);

/** What the checks of one request share. */
interface SharedChecks {
  introspection: Promise<Received | GuardRefusal>;
  access?: Access | Promise<Access | GuardRefusal>;
}

/** A fixed requirement is checked now, so that a mistake in it stops the start. */
export function resolver<Incoming>(
  requires: Requires<Incoming>,
): (request: Incoming) => Requirement | Promise<Requirement> {
  if (typeof requires === "function") return async (request) => requireRequirement(await requires(request));
  requireRequirement(requires);
  return () => requires;
}

function readChecks(checks: Record<string, Check>): Map<string, Check> {
  const entries = Object.entries(requireObject(checks, "checks"));
  if (entries.every(([name, check]) => /^[^ ]+$/.test(name) && typeof check === "function")) return new Map(entries);
  throw new TypeError("checks must map claim names without spaces to functions");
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
  readonly cors: Cors;
  /** @internal */
  readonly report: RefusalReporter | undefined;
  /** @internal */
  readonly tokens: TokenReceiver;
  readonly #oauth: OAuthClient;
  readonly #urls: PublicUrls;
  readonly #checks: Map<string, Check>;
  readonly #answerOutage: (error: unknown) => Response;
  readonly #self: Owner;
  /** A hand-over is spent by its first introspection, so a second check of one request must not make another. */
  readonly #verifications = new RequestMap<SharedChecks>();

  constructor(options: GuardOptions) {
    requireOptions(options, [
      ...SERVICE_OPTIONS,
      "publicUrl",
      "checks",
      "allowBearer",
      "allowProviderTokens",
      "onRefusal",
    ]);
    const { publicUrl, checks = {}, allowBearer, allowProviderTokens, corsOrigins, onRefusal } = options;
    this.#oauth = new OAuthClient({ ...options, timeout: options.timeout ?? 5 });
    this.#urls = new PublicUrls(publicUrl);
    this.#checks = readChecks(checks);
    this.tokens = new TokenReceiver(this.#oauth, new Scheduler(this.#oauth, [...this.#checks.keys()]), {
      bearerGrants: optionalFlag(allowBearer, "allowBearer"),
      providerTokens: optionalFlag(allowProviderTokens, "allowProviderTokens"),
    });
    this.#answerOutage = outageHandler(options);
    this.#self = new Owner(this.#oauth, undefined);
    this.cors = new Cors(corsOrigins);
    this.report = safeReporter(onRefusal);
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
      const outcome = this.answerPublic(request) ?? (await this.check(request, await requirementOf(request)));
      return this.cors.apply(request, "chain" in outcome ? await handler(request, outcome, ...rest) : outcome);
    };
  }

  /**
   * Resolves to what the token allows, or to the Response that refuses the request. That is a 503 if the server cannot
   * be asked. The request's body is left unread.
   * @throws {TypeError} If the requirement is not valid. An error from one of `checks` is thrown too.
   * @example
   * ```js
   * const access = await guard.check(request, { scope: "photos:read" });
   * if (access instanceof Response) return access;
   * ```
   */
  async check(request: Request, requires: Requires<Request> = {}): Promise<Access | Response> {
    return this.checkCopy(request, request, typeof requires === "function" ? await requires(request) : requires);
  }

  /**
   * `check` for a framework's own request, `original`, of which `request` shows the present state.
   * @internal
   */
  readonly checkCopy = async (
    original: object,
    request: Request | LazyRequest,
    requirement: Requirement,
  ): Promise<Access | Response> => {
    const { permission } = requireRequirement(requirement);
    try {
      const access = await this.#verify(original, request);
      // A ticket would have the client send a replayed request once more.
      if (permission && (access instanceof GuardRefusal ? !access.isReplay : !hasPermission(access, permission))) {
        return await this.#answerWithTicket(request, permission, access);
      }
      const outcome = access instanceof GuardRefusal ? access : (unmetRequirement(access, requirement) ?? access);
      return outcome instanceof GuardRefusal ? this.#challenge(request, outcome) : outcome;
    } catch (error) {
      const response = this.#answerOutage(error);
      return this.#reported(request, response, "temporarily_unavailable", (error as Error).message);
    }
  };

  /**
   * Answers a request for the service's metadata (RFC 9728) or a CORS preflight, and gives `undefined` for any other.
   */
  answerPublic(request: Request): Response | undefined {
    return this.answerPublicView(request);
  }

  /** @internal */
  readonly answerPublicView = (request: RequestView): Response | undefined => {
    const preflight = this.cors.preflight(request);
    const resource = this.#urls.resourceAskedAbout(request);
    if (resource === undefined) return preflight;
    const { server, possessor } = this.#oauth;
    return respond(200, {
      resource,
      authorization_servers: [server.issuer],
      bearer_methods_supported: ["header"],
      possessor_uri: possessor.uri,
    });
  };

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
    if (given.length === 0) return this.#self;
    // Arguments are counted, so that `owner(undefined)` from a missing session does not get the service's own authority.
    const values = Object.values(requireOptions(given[0] as Record<string, unknown>, ["idToken", "refreshToken"]));
    if (values.length === 1 && typeof values[0] === "string")
      return new Owner(this.#oauth, { ...given[0] }, this.#answerOutage);
    throw new TypeError("an owner is { idToken } or { refreshToken }");
  }

  /**
   * Switches to a new possessor key. Store the credentials that it gives: the server does not show them again.
   * @throws {OAuthError} If the server refuses or cannot be reached.
   */
  rotateKey(options?: RotateOptions): Promise<Credentials> {
    return this.#oauth.rotateKey(options);
  }

  /**
   * Switches to a new client secret and registration token. Store the credentials that it gives.
   * @throws {OAuthError} If the server refuses or cannot be reached.
   */
  rotateSecret(options?: RotateOptions): Promise<Credentials> {
    return this.#oauth.rotateSecret(options);
  }

  async #verify(original: object, request: Request | LazyRequest): Promise<Access | GuardRefusal> {
    const verification = this.#verifications.get(original) ?? this.#beginVerification(original, request);
    if (verification instanceof GuardRefusal) return verification;
    const received = await verification.introspection;
    if (received instanceof GuardRefusal) return received;
    // Every check compares these anew, because middleware may have changed the method in between.
    const fault = bindingFault(received.answer, request.method, this.#urls.calledAs(request));
    if (fault) return fault;
    verification.access ??= this.#admit(received, request);
    return verification.access;
  }

  #admit({ token, answer }: Received, request: Request | LazyRequest): Access | Promise<Access | GuardRefusal> {
    const access = accessFrom(this.#oauth, token, answer);
    const critical = criticalClaimsIn(answer.chain);
    if (critical.length === 0) return access;
    return criticalClaimFault(critical, this.#checks, request).then((refusal) => refusal ?? access);
  }

  #beginVerification(original: object, { headers }: RequestView): SharedChecks | GuardRefusal {
    const header = headers.get("authorization") ?? "";
    const token = bearerOf(header);
    if (token !== undefined) return this.#verifications.add(original, { introspection: this.tokens.receive(token) });
    return /^bearer( |$)/i.test(header)
      ? new GuardRefusal("invalid_request", "the Authorization header is malformed")
      : new GuardRefusal(undefined, "the request has no bearer token");
  }

  async #answerWithTicket(
    request: RequestView,
    { resource_id, scopes, owner = this.#self }: NonNullable<Requirement["permission"]>,
    access: Access | GuardRefusal,
  ): Promise<Response> {
    const ticket = await owner.ticketIfRegistered({ resource_id, resource_scopes: scopes });
    const named = `"${scopes.join(" ")}"`;
    if (ticket === undefined) {
      const reason = `the owner has no resource ${resource_id} with the scopes ${named}`;
      const refusal = new GuardRefusal("insufficient_scope", "the resource is not shared, or lacks this scope", {
        reason,
      });
      return this.#challenge(request, refusal);
    }
    const { issuer } = await this.#oauth.server.metadata.get();
    const reason =
      access instanceof GuardRefusal ? access.reason : `the token lacks the permission ${named} on ${resource_id}`;
    return this.#reported(request, umaChallenge(issuer, ticket), undefined, reason);
  }

  #challenge(request: RequestView, refusal: GuardRefusal): Response {
    const response = bearerChallenge(refusal, request.method, this.#urls.metadataUrlOf(request));
    return this.#reported(request, response, refusal.error, refusal.reason);
  }

  #reported({ method, url }: RequestView, response: Response, error: string | undefined, reason: string): Response {
    this.report?.({ status: response.status, error, reason, method, path: new URL(url).pathname });
    return response;
  }
}
