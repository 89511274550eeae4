import type { Credentials } from "../client/credentials.ts";
import { OAuthClient, type RotateOptions } from "../client/oauth-client.ts";
import { bearerOf } from "../protocol/names.ts";
import { optionalFlag, requireObject, requireOptions } from "../token/arguments.ts";
import { type Access, accessFrom, type Introspection } from "./access.ts";
import { bindingFault, type Check, criticalClaimFault } from "./binding.ts";
import { Cors } from "./cors.ts";
import { receiveToken } from "./introspecting.ts";
import { Owner, type OwnerIdentity } from "./owner.ts";
import { PublicUrls } from "./public-urls.ts";
import { type RefusalReporter, safeReporter } from "./reporting.ts";
import { hasPermission, type Requirement, requireRequirement, unmetRequirement } from "./requirement.ts";
import { bearerChallenge, Refusal, respond, umaChallenge } from "./responses.ts";
import { outageHandler, SERVICE_OPTIONS, type ServiceOptions } from "./service.ts";

export interface GuardOptions extends ServiceOptions {
  /** Behind a proxy: what stands before the request's path in the URL that callers use. */
  publicUrl?: string;
  /** For each claim that may be listed in `crit`. A chain that lists any other is refused. */
  checks?: Record<string, Check>;
  /** Takes chains that began with a bearer grant. */
  allowBearer?: boolean;
  /** Is told of each request that the guard does not let through, and why. Default: nobody is. */
  onRefusal?: RefusalReporter;
}

/** A requirement, or a function from the request to one. */
export type Requires<Incoming> = Requirement | ((request: Incoming) => Requirement | Promise<Requirement>);

/** What the checks of one request share. */
interface Verification {
  token: string;
  introspection: Promise<Introspection | Refusal>;
  access?: Promise<Access | Refusal>;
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

/** Lets a request through only with a chain that the authorization server has verified, and that was made for it. */
export class Guard {
  /** @internal */
  readonly cors: Cors;
  /** @internal */
  readonly report: RefusalReporter | undefined;
  readonly #account: OAuthClient;
  readonly #urls: PublicUrls;
  readonly #checks: Map<string, Check>;
  readonly #allowBearer: boolean;
  readonly #answerOutage: (error: unknown) => Response;
  readonly #self: Owner;
  /** A hand-over is spent by its first introspection, so a second check of one request must not make another. */
  readonly #verifications = new WeakMap<object, Verification>();

  constructor(options: GuardOptions) {
    const {
      publicUrl,
      checks = {},
      allowBearer,
      corsOrigins,
      onRefusal,
    } = requireOptions(options, [...SERVICE_OPTIONS, "publicUrl", "checks", "allowBearer", "onRefusal"]);
    this.#account = new OAuthClient({ ...options, timeout: options.timeout ?? 5 });
    this.#urls = new PublicUrls(publicUrl);
    this.#checks = readChecks(checks);
    this.#allowBearer = optionalFlag(allowBearer, "allowBearer");
    this.#answerOutage = outageHandler(options);
    this.#self = new Owner(this.#account, undefined);
    this.cors = new Cors(corsOrigins);
    this.report = safeReporter(onRefusal);
  }

  /** Wraps a handler. The result also serves the metadata and CORS, and passes on any further arguments. */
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

  /** The access, or the Response that refuses the request. It leaves the body unread. */
  check(request: Request, requirement: Requirement = {}): Promise<Access | Response> {
    return this.checkCopy(request, request, requirement);
  }

  /**
   * `check` for a framework's own request, `original`, of which `request` shows the present state.
   * @internal
   */
  readonly checkCopy = async (
    original: object,
    request: Request,
    requirement: Requirement,
  ): Promise<Access | Response> => {
    const { permission } = requireRequirement(requirement);
    try {
      const access = await this.#verify(original, request);
      if (permission && (access instanceof Refusal || !hasPermission(access, permission))) {
        return await this.#answerWithTicket(request, permission, access);
      }
      const outcome = access instanceof Refusal ? access : (unmetRequirement(access, requirement) ?? access);
      return outcome instanceof Refusal ? this.#challenge(request, outcome) : outcome;
    } catch (error) {
      const response = this.#answerOutage(error);
      return this.#reported(request, response, "temporarily_unavailable", (error as Error).message);
    }
  };

  /** The answer to a request that needs no token: for the RFC 9728 metadata, or a CORS preflight. */
  answerPublic(request: Request): Response | undefined {
    const preflight = this.cors.preflight(request);
    if (preflight || !this.#urls.asksForMetadata(request)) return preflight;
    const { server, possessor } = this.#account;
    return respond(200, {
      resource: this.#urls.baseOf(request),
      authorization_servers: [server.issuer],
      bearer_methods_supported: ["header"],
      possessor_uri: possessor.uri,
    });
  }

  /**
   * A person as resource owner or, with no argument, this server itself. Keep it: it holds the PAT. An ID token is
   * exchanged at once.
   */
  owner(...given: [] | [identity: OwnerIdentity]): Owner {
    if (given.length === 0) return this.#self;
    // By the count, so that a missing session does not become the server's own authority.
    const values = Object.values(requireOptions(given[0] as Record<string, unknown>, ["idToken", "refreshToken"]));
    if (values.length === 1 && typeof values[0] === "string")
      return new Owner(this.#account, { ...given[0] }, this.#answerOutage);
    throw new TypeError("an owner is { idToken } or { refreshToken }");
  }

  /** Switches to a new key. Store the credentials that it returns. */
  rotateKey(options?: RotateOptions): Promise<Credentials> {
    return this.#account.rotateKey(options);
  }

  /** Switches to a new client secret and registration token. Store the credentials that it returns. */
  rotateSecret(options?: RotateOptions): Promise<Credentials> {
    return this.#account.rotateSecret(options);
  }

  async #verify(original: object, request: Request): Promise<Access | Refusal> {
    const verification = this.#verifications.get(original) ?? this.#beginVerification(request);
    if (verification instanceof Refusal) return verification;
    this.#verifications.set(original, verification);
    const answer = await verification.introspection;
    if (answer instanceof Refusal) return answer;
    // At every check, since middleware may have changed the method since the last.
    const fault = bindingFault(answer, request.method, this.#urls.calledAs(request));
    if (fault) return fault;
    verification.access ??= criticalClaimFault(answer.chain, this.#checks, request).then(
      (denial) => denial ?? accessFrom(this.#account, verification.token, answer),
    );
    return verification.access;
  }

  #beginVerification({ headers }: Request): Verification | Refusal {
    const header = headers.get("authorization") ?? "";
    const token = bearerOf(header);
    if (token !== undefined) return { token, introspection: this.#introspect(token) };
    return /^bearer( |$)/i.test(header)
      ? new Refusal("invalid_request", "the Authorization header is malformed")
      : new Refusal(undefined, "the request has no bearer token");
  }

  async #introspect(token: string): Promise<Introspection | Refusal> {
    const answer = await receiveToken(this.#account, token, [...this.#checks.keys()]);
    if (answer instanceof Refusal || !answer.bearer || this.#allowBearer) return answer;
    return new Refusal("invalid_token", "bearer grants are not accepted here");
  }

  async #answerWithTicket(
    request: Request,
    { resource_id, scopes, owner = this.#self }: NonNullable<Requirement["permission"]>,
    access: Access | Refusal,
  ): Promise<Response> {
    const ticket = await owner.ticketIfRegistered({ resource_id, resource_scopes: scopes });
    const named = `"${scopes.join(" ")}"`;
    if (ticket === undefined) {
      const reason = `the owner has no resource ${resource_id} with the scopes ${named}`;
      const denial = new Refusal("insufficient_scope", "the resource is not shared, or lacks this scope", { reason });
      return this.#challenge(request, denial);
    }
    const { issuer } = await this.#account.server.metadata.get();
    const reason =
      access instanceof Refusal ? access.reason : `the token lacks the permission ${named} on ${resource_id}`;
    return this.#reported(request, umaChallenge(issuer, ticket), undefined, reason);
  }

  #challenge(request: Request, denial: Refusal): Response {
    const response = bearerChallenge(denial, this.#urls.metadataUrlOf(request).href);
    return this.#reported(request, response, denial.error, denial.reason);
  }

  #reported({ method, url }: Request, response: Response, error: string | undefined, reason: string): Response {
    this.report?.({ status: response.status, error, reason, method, path: new URL(url).pathname });
    return response;
  }
}
