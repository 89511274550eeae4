// All that a guard decides. `Guard`, the adapters and the sidecar each give it a view of their own kind of request.

import { OAuthError } from "../../client/errors.ts";
import type { Identity } from "../../client/oauth/identity.ts";
import { type FetchOptions, OAuthClient } from "../../client/oauth/oauth-client.ts";
import { PROGRAM_CLAIM } from "../../protocol/exchange.ts";
import { bearerOf } from "../../protocol/names.ts";
import { optionalFlag, requireOptions } from "../../token/arguments.ts";
import { type Access, accessFrom } from "../access.ts";
import { type AllowedTokens, type Received, TokenReceiver } from "../introspection/token-receiver.ts";
import { type DeferOptions, grantForJob, neverAgain } from "../jobs.ts";
import { Owner } from "../owner.ts";
import { outageHandler, SERVICE_OPTIONS, type ServiceOptions } from "../service.ts";
import { bindingFault } from "./binding.ts";
import { bodyFault, DEFAULT_MAX_BODY_BYTES } from "./bound-body.ts";
import { Cors } from "./cors.ts";
import { type Check, criticalClaimFault, readChecks } from "./critical-claims.ts";
import { ServiceMetadata } from "./metadata.ts";
import { PublicUrls } from "./public-urls.ts";
import { type ReportingOptions, reporterOf, type VerdictReport } from "./reporting.ts";
import { requestMap } from "./request-map.ts";
import type { RequestView, Unreadable } from "./request-view.ts";
import { hasPermission, type Requirement, requireRequirement, scopesOf, unmetRequirement } from "./requirement.ts";
import { bearerChallenge, GuardRefusal, refuse, umaChallenge } from "./responses.ts";

/** Options of a `Guard`. Only `credentials` is required. */
export interface GuardOptions extends ServiceOptions, AllowedTokens, FetchOptions, ReportingOptions {
  /** Behind a proxy: what stands before the request's path in the URL that callers use. */
  publicUrl?: string;
  /** A function for each claim that a block may mark as critical in `crit`. A chain that marks any other is refused. */
  checks?: Record<string, Check>;
  /** Takes chains that began with a program's own token from a provider. `access.program` then names it. */
  allowPrograms?: boolean;
  /** The longest body that a route with `boundBody` takes. Default: 1 MiB. */
  maxBodyBytes?: number;
  /** Compares a query's decoded values, for a platform that respells it. Default: only under Next.js. */
  decodedQuery?: boolean;
}

const OPTIONS = [
  ...SERVICE_OPTIONS,
  "publicUrl",
  "checks",
  "allowBearer",
  "allowProviderTokens",
  "allowPrograms",
  "bindBodies",
  "fetchTimeout",
  "decodedQuery",
  "maxBodyBytes",
  "onRefusal",
  "onVerdict",
] as const;

/** Options of `guard.resume`: the job's `data`, and what the job must have. `via` is the way before the queue. */
export type ResumeOptions = Pick<DeferOptions, "data"> & Pick<Requirement, "scope" | "claims" | "via" | "permission">;

export type Outcome =
  | { access: Access; refusal?: undefined; error?: undefined; reason?: undefined }
  | { access?: undefined; refusal: Response; error: string | undefined; reason: string };

const pathOf = (request: RequestView | Unreadable): string =>
  "fault" in request ? request.target.split(/[?#]/)[0] : new URL(request.url).pathname;

/** What the checks of one request share. */
interface Verification {
  introspection: Promise<Received | GuardRefusal>;
  access?: Access | Promise<Access | GuardRefusal>;
  bodyFault?: Promise<GuardRefusal | undefined>;
}

export class GuardCore {
  readonly oauth: OAuthClient;
  readonly cors: Cors;
  readonly tokens: TokenReceiver;
  /** The service as the owner of its own resources. */
  readonly self: Owner;
  readonly answerOutage: (error: unknown) => Response;
  readonly report: ((report: VerdictReport) => void) | undefined;
  readonly #urls: PublicUrls;
  readonly #metadata: ServiceMetadata;
  readonly #maxBodyBytes: number;
  readonly #decodedQuery: boolean | undefined;
  readonly #checks: Map<string, Check>;
  /** A hand-over is spent by its first introspection, so a second check of one request must not make another. */
  readonly #verifications = requestMap<Verification>();

  constructor(options: GuardOptions) {
    const { publicUrl, checks = {}, timeout, maxBodyBytes = DEFAULT_MAX_BODY_BYTES } = requireOptions(options, OPTIONS);
    if (!(Number.isSafeInteger(maxBodyBytes) && maxBodyBytes >= 0))
      throw new TypeError("maxBodyBytes must be a whole number");
    this.#maxBodyBytes = maxBodyBytes;
    if (options.decodedQuery !== undefined) this.#decodedQuery = optionalFlag(options.decodedQuery, "decodedQuery");
    this.oauth = new OAuthClient({ ...options, timeout: timeout ?? 5 });
    this.#urls = new PublicUrls(publicUrl);
    this.#checks = readChecks(checks);
    if (optionalFlag(options.allowPrograms, "allowPrograms")) this.#checks.set(PROGRAM_CLAIM, () => true);
    this.tokens = new TokenReceiver(this.oauth, [...this.#checks.keys()], options);
    this.#metadata = new ServiceMetadata(this.oauth, options);
    this.answerOutage = outageHandler(options);
    this.self = new Owner(this.oauth, undefined);
    this.cors = new Cors(options.corsOrigins);
    this.report = reporterOf(options);
  }

  check(request: RequestView | Unreadable, requirement: Requirement): Promise<Outcome> {
    const { report } = this;
    if (!report) return this.#decide(request, requirement);
    const began = performance.now();
    // This callback has the request's own context, whichever request sent the batch.
    return this.#decide(request, requirement).then((outcome) => {
      const { refusal, error, reason = "" } = outcome;
      const duration = (performance.now() - began) / 1000;
      report({
        status: refusal?.status ?? 200,
        error,
        reason,
        method: request.method,
        path: pathOf(request),
        duration,
      });
      return outcome;
    });
  }

  async #decide(request: RequestView | Unreadable, requirement: Requirement): Promise<Outcome> {
    const { permission, boundBody } = requireRequirement(requirement);
    if ("fault" in request) {
      return {
        refusal: refuse(400, "invalid_request", request.fault),
        error: "invalid_request",
        reason: request.fault,
      };
    }
    try {
      const access = await this.#verify(request);
      // A ticket would have the client send a replayed request once more.
      if (permission && (access instanceof GuardRefusal ? !access.isReplay : !hasPermission(access, permission))) {
        return await this.#refuseWithTicket(request, permission, access);
      }
      if (access instanceof GuardRefusal) {
        // A client that signs a person in asks the provider for this scope.
        const scope = this.#metadata.leadsToProvider ? scopesOf(requirement).join(" ") : "";
        return this.#challenge(request, access, scope || undefined);
      }
      const unmet = unmetRequirement(access, requirement) ?? (boundBody && (await this.#checkBody(access, request)));
      return unmet ? this.#challenge(request, unmet) : { access };
    } catch (error) {
      return { refusal: this.answerOutage(error), error: "temporarily_unavailable", reason: (error as Error).message };
    }
  }

  /** The job's grant is introspected like any chain, so each attempt is in the audit record. */
  async resume(job: string, options: ResumeOptions): Promise<{ token: string; access: Access }> {
    const { data, ...requirement } = requireOptions(options, ["data", "scope", "claims", "via", "permission"]);
    requireRequirement(requirement);
    const received = await this.tokens.receive(await grantForJob(this.oauth, job, data));
    // The server has just found the job live, so the fault may be this worker's, and may be mended.
    if (received instanceof GuardRefusal)
      throw new OAuthError("temporarily_unavailable", `the job cannot be resumed now: ${received.reason}`);
    const { token, answer } = received;
    // Onward calls extend the grant, and not the worker's closing block, which lasts only five minutes.
    const access = accessFrom(this.oauth, token, { ...answer, exp: answer.chain[0].claims[0].exp as number });
    const unmet = unmetRequirement(access, requirement, access.deferred?.via);
    if (unmet) throw neverAgain(unmet.reason);
    if (requirement.permission && !hasPermission(access, requirement.permission))
      throw neverAgain("it lacks the permission");
    return { token, access };
  }

  /**
   * Answers a request for the service's metadata or a CORS preflight, and gives `undefined` for any other. The answer is
   * a promise only while the credentials have yet to come.
   */
  answerPublic(request: RequestView | Unreadable): Response | Promise<Response> | undefined {
    if ("fault" in request) return undefined;
    const resource = this.#urls.resourceAskedAbout(request);
    if (resource === undefined) return this.cors.preflight(request);
    const describe = (identity: Identity): Response => this.#metadata.describe(resource, identity);
    const { identity } = this.oauth;
    return identity.current ? describe(identity.loaded) : identity.load().then(describe, this.answerOutage);
  }

  async #verify(request: RequestView): Promise<Access | GuardRefusal> {
    const verification = this.#verifications.get(request.original) ?? this.#beginVerification(request);
    if (verification instanceof GuardRefusal) return verification;
    const received = await verification.introspection;
    if (received instanceof GuardRefusal) return received;
    const decodedQuery = this.#decodedQuery ?? request.isQueryRespelt === true;
    // Every check compares these anew, because middleware may have changed the method in between.
    const fault = bindingFault(received.answer, request.method, this.#urls.calledAs(request), decodedQuery);
    if (fault) return fault;
    verification.access ??= this.#admit(received, request);
    return verification.access;
  }

  #checkBody(access: Access, request: RequestView): Promise<GuardRefusal | undefined> {
    const verification = this.#verifications.get(request.original) as Verification;
    verification.bodyFault ??= bodyFault(access, request, this.#maxBodyBytes);
    return verification.bodyFault;
  }

  #beginVerification({ original, headers }: RequestView): Verification | GuardRefusal {
    const header = headers.get("authorization") ?? "";
    const token = bearerOf(header);
    if (token !== undefined) return this.#verifications.add(original, { introspection: this.tokens.receive(token) });
    return /^bearer( |$)/i.test(header)
      ? new GuardRefusal("invalid_request", "the Authorization header is malformed")
      : new GuardRefusal(undefined, "the request has no bearer token");
  }

  #admit({ token, answer }: Received, request: RequestView): Access | Promise<Access | GuardRefusal> {
    const access = accessFrom(this.oauth, token, answer);
    return criticalClaimFault(answer.chain, this.#checks, request)?.then((refusal) => refusal ?? access) ?? access;
  }

  async #refuseWithTicket(
    request: RequestView,
    { resource_id, scopes, owner = this.self }: NonNullable<Requirement["permission"]>,
    access: Access | GuardRefusal,
  ): Promise<Outcome> {
    const ticket = await owner.ticketIfRegistered({ resource_id, resource_scopes: scopes });
    const named = `"${scopes.join(" ")}"`;
    if (ticket === undefined) {
      const reason = `the owner has no resource ${resource_id} with the scopes ${named}`;
      const description = "the resource is not shared, or lacks this scope";
      return this.#challenge(request, new GuardRefusal("insufficient_scope", description, { reason }));
    }
    const { issuer } = await this.oauth.metadata();
    const reason =
      access instanceof GuardRefusal ? access.reason : `the token lacks the permission ${named} on ${resource_id}`;
    return { refusal: umaChallenge(issuer, ticket), error: undefined, reason };
  }

  #challenge(request: RequestView, refusal: GuardRefusal, routeScope?: string): Outcome {
    const response = bearerChallenge(refusal, request.method, this.#urls.metadataUrlOf(request), routeScope);
    return { refusal: response, error: refusal.error, reason: refusal.reason };
  }
}
