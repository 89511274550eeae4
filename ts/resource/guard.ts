import { Account, type RotateOptions } from "../client/account.ts";
import type { Credentials } from "../client/credentials.ts";
import { OAuthError } from "../client/errors.ts";
import { optionalFlag, requireObject, requireOptions } from "../token/arguments.ts";
import { asRefusal } from "../token/errors.ts";
import { bearerOf } from "../web/protocol.ts";
import { requireWebUrl, targetOf, wellKnown, withoutFinalSlash } from "../web/urls.ts";
import { type Access, accessFrom, type Introspection } from "./access.ts";
import { bindingFault, type Check, passesChecks } from "./binding.ts";
import { Cors } from "./cors.ts";
import { Owner, type OwnerIdentity } from "./owner.ts";
import { hasPermission, type Requirement, requireRequirement, shortfall } from "./requirement.ts";
import { bearerChallenge, Denial, respond, umaChallenge } from "./responses.ts";
import { introspect, outageHandler, SERVICE_OPTIONS, type ServiceOptions } from "./service.ts";

export interface GuardOptions extends ServiceOptions {
  /** Behind a proxy: what stands before the request's path in the URL that callers use. */
  publicUrl?: string;
  /** For each claim that may be listed in `crit`. A chain that lists any other is refused. */
  checks?: Record<string, Check>;
  /** Takes chains that began with a bearer grant. */
  allowBearer?: boolean;
}

/** A requirement, or a function from the request to one. */
export type Requires<Incoming> = Requirement | ((request: Incoming) => Requirement | Promise<Requirement>);

const METADATA = "oauth-protected-resource";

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

function readPublicUrl(publicUrl: string): string {
  const { origin, pathname, href } = requireWebUrl(publicUrl, "publicUrl");
  if (href !== origin + pathname) throw new TypeError("publicUrl must have no query or fragment");
  return withoutFinalSlash(href);
}

/** Lets a request through only with a chain that the authorization server has verified, and that was made for it. */
export class Guard {
  /** @internal */
  readonly cors: Cors;
  readonly #account: Account;
  readonly #publicUrl: string | undefined;
  readonly #checks: Map<string, Check>;
  readonly #allowBearer: boolean;
  readonly #answerOutage: (error: unknown) => Response;
  readonly #self: Owner;
  /** A hand-over is spent by its first introspection, so a second check of one request must not make another. */
  readonly #verdicts = new WeakMap<Request, Promise<Access | Denial>>();

  constructor(options: GuardOptions) {
    const {
      publicUrl,
      checks = {},
      allowBearer,
      corsOrigins,
    } = requireOptions(options, [...SERVICE_OPTIONS, "publicUrl", "checks", "allowBearer"]);
    this.#account = new Account({ ...options, timeout: options.timeout ?? 5 });
    this.#publicUrl = publicUrl === undefined ? undefined : readPublicUrl(publicUrl);
    this.#checks = readChecks(checks);
    this.#allowBearer = optionalFlag(allowBearer, "allowBearer");
    this.#answerOutage = outageHandler(options);
    this.#self = new Owner(this.#account, undefined);
    this.cors = new Cors(corsOrigins);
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
  async check(request: Request, requirement: Requirement = {}): Promise<Access | Response> {
    const { permission } = requireRequirement(requirement);
    const verdict = this.#verdicts.get(request) ?? this.#verify(request);
    this.#verdicts.set(request, verdict);
    try {
      const access = await verdict;
      if (permission && (access instanceof Denial || !hasPermission(access, permission))) {
        return await this.#answerWithTicket(request, permission);
      }
      const outcome = access instanceof Denial ? access : (shortfall(access, requirement) ?? access);
      return outcome instanceof Denial ? this.#challenge(request, outcome) : outcome;
    } catch (error) {
      return this.#answerOutage(error);
    }
  }

  /** The answer to a request that needs no token: for the RFC 9728 metadata, or a CORS preflight. */
  answerPublic(request: Request): Response | undefined {
    const preflight = this.cors.preflight(request);
    if (preflight || !request.url.includes(METADATA) || !["GET", "HEAD"].includes(request.method)) return preflight;
    const resource = this.#baseOf(request);
    const paths = [wellKnown(resource, METADATA).pathname, `/.well-known/${METADATA}`];
    if (!paths.includes(withoutFinalSlash(new URL(request.url).pathname))) return undefined;
    const { server, possessor } = this.#account;
    return respond(200, {
      resource,
      authorization_servers: [server.issuer],
      bearer_methods_supported: ["header"],
      possessor_uri: possessor.uri,
    });
  }

  /** A person as resource owner or, with no argument, this server itself. Keep it: it holds the PAT. */
  owner(...given: [] | [identity: OwnerIdentity]): Owner {
    if (given.length === 0) return this.#self;
    // By the count, so that a missing session does not become the server's own authority.
    const values = Object.values(requireOptions(given[0] as Record<string, unknown>, ["idToken", "refreshToken"]));
    if (values.length === 1 && typeof values[0] === "string") return new Owner(this.#account, { ...given[0] });
    throw new TypeError("an owner is { idToken } or { refreshToken }");
  }

  /** Switches to a new key. Store the credentials that it returns. */
  rotateKey(options?: RotateOptions): Promise<Credentials> {
    return this.#account.rotateKey(options);
  }

  async #verify(request: Request): Promise<Access | Denial> {
    const header = request.headers.get("authorization") ?? "";
    const token = bearerOf(header);
    if (token === undefined) {
      return /^bearer( |$)/i.test(header)
        ? new Denial("invalid_request", "the Authorization header is malformed")
        : new Denial(undefined, "");
    }
    const account = this.#account;
    // Also learns the server's time, by which to date the block.
    await account.server.metadata.get();
    let finished: string;
    try {
      finished = account.possessor.extend(token).finish();
    } catch (error) {
      return new Denial("invalid_token", `the token cannot be used here (${asRefusal(error).code})`);
    }
    const understands = [...this.#checks.keys()].join(" ");
    const answer = await introspect<Introspection>(account, { token: finished, understands });
    if (!answer) return new Denial("invalid_token", "the token is not active");
    if (answer.bearer && !this.#allowBearer) return new Denial("invalid_token", "bearer grants are not accepted here");
    const fault = bindingFault(answer, request.method, this.#publicUrlOf(request));
    if (fault) return new Denial("invalid_token", fault);
    if (await passesChecks(answer.chain, this.#checks, request)) return accessFrom(account, token, answer);
    return new Denial("invalid_token", "a critical claim does not hold");
  }

  async #answerWithTicket(
    request: Request,
    { resource_id, scopes, owner = this.#self }: NonNullable<Requirement["permission"]>,
  ): Promise<Response> {
    try {
      const ticket = await owner.ticket([{ resource_id, resource_scopes: scopes }]);
      return umaChallenge((await this.#account.server.metadata.get()).issuer, ticket);
    } catch (error) {
      if (!(error instanceof OAuthError && error.code === "invalid_resource_id")) throw error;
      return this.#challenge(request, new Denial("insufficient_scope", "the resource is not shared"));
    }
  }

  #challenge(request: Request, denial: Denial): Response {
    return bearerChallenge(denial, wellKnown(this.#baseOf(request), METADATA).href);
  }

  #baseOf(request: Request): string {
    return this.#publicUrl ?? new URL(request.url).origin;
  }

  #publicUrlOf(request: Request): string {
    const target = targetOf(request.url);
    return this.#publicUrl === undefined ? target : this.#publicUrl + target.slice(new URL(target).origin.length);
  }
}
